// SPDX-License-Identifier: GPL-3.0-or-later
// Soft output: the forward-backward algorithm on the branches that a pruned search tried.
#pragma once

#include "kernels/fading/metric.h"

namespace gr::mlse::fading
{

class lattice
{
public:
    static constexpr std::int32_t pruned = -1;

    struct branch {
        float cost;          ///< Nats behind the best of its symbol.
        std::int32_t target; ///< The survivor whose state it ends in, or `pruned`.
        std::uint8_t symbol;
    };

    explicit lattice(const configuration& config);

    /// Makes room for this many survivors, of all symbols together.
    void reserve(std::size_t survivors);
    /// Adds a symbol. Its branches are every digit after each survivor of the last, in turn.
    void add(std::span<const branch> tried, std::span<const survivor> kept);
    /// Keeps only so many of the oldest symbols.
    void truncate(std::size_t symbols);
    /// Forgets so many of the oldest symbols.
    void release(std::size_t symbols);

    /// ln P(1)/P(0) for each bit of each symbol's label. `newest` are the last survivors.
    void llrs(std::span<const survivor> newest, std::span<const std::uint8_t> labels,
              std::vector<float>& out);

private:
    struct edge {
        /// Its share of the probability of its target. If pruned, its probability at that time.
        float share;
        std::int32_t target;
        std::uint8_t symbol;
    };
    /// Where a symbol's survivors and edges end.
    struct extent {
        std::size_t nodes, edges;
    };

    std::size_t first_node(std::size_t step) const
    {
        return step == 0 ? 0 : d_extents[step - 1].nodes;
    }

    const configuration& d_config;
    std::vector<extent> d_extents; ///< The first is of the survivors before the oldest symbol.
    /// For each survivor: the probability of all paths into its state over that of its own.
    std::vector<float> d_multiplicities;
    std::vector<edge> d_edges;
    std::vector<double> d_later, d_earlier;
};

} // namespace gr::mlse::fading
