// SPDX-License-Identifier: GPL-3.0-or-later
// One strong echo links every so many symbols in a chain. A run of errors along it nearly cancels,
// so that no single symbol shows it, and expectation propagation can settle on one.
//
// This takes all other interference as decided, and searches each chain for its likeliest errors by
// the max-log BCJR algorithm on Ungerboeck's metric.
#pragma once

#include "trellis/detector.h"

#include <array>

namespace gr::mlse
{

class chain_search
{
public:
    chain_search(std::span<const sample> points, std::span<const std::uint8_t> labels);

    /// Returns false if no lag is strong enough for it to matter.
    bool set_channel(std::span<const sample> s, float noise);

    /// `z` is the matched filter's output. Only symbols whose `freedom` is above 0 may change, and
    /// nothing was sent where it is below 0. Any LLRs are made to agree with the chains'.
    void run(std::span<const sample> z, std::span<const float> freedom, decisions& found);

private:
    /// A symbol's own point and its nearest neighbours.
    static constexpr std::size_t width = 8;
    using row = std::array<float, width>;
    struct node {
        std::array<std::uint8_t, width> indices;
        row real, imag; ///< Of the step from the decided point to each.
    };

    bool search(std::size_t first, std::span<const float> freedom, decisions& found);
    row link(const node& from, const row& metrics, const node& to, sample lag) const;
    void limit_llrs(std::span<float> llrs, const node& choices, const row& totals) const;

    std::vector<sample> d_points;
    std::vector<std::uint8_t> d_labels;
    std::vector<node> d_nodes; ///< For each decided point.
    std::vector<sample> d_response, d_symbols, d_residual;
    std::size_t d_lag = 0;
    float d_noise = 1;
    std::vector<row> d_gains, d_forward;
};

} // namespace gr::mlse
