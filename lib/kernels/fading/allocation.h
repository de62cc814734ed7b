// SPDX-License-Identifier: GPL-3.0-or-later
// Adaptive state allocation: the margin, and when states fuse and diffuse. Section IV-B of the
// paper.
#pragma once

#include "kernels/fading/filter_table.h"
#include "kernels/fading/metric.h"

namespace gr::mlse::fading
{

/// Holds a table for each prediction order that the pruning rule may use, and picks among them.
class allocation
{
public:
    explicit allocation(const configuration& config);

    void set(const statistics& channel);
    /// Starts on a block's samples. A trial stays with the longest filters.
    void load(std::span<const paired_samples> rows, bool trial);

    filter_table& current() { return d_tables[d_level]; }
    filter_table& longest() { return d_tables.back(); }

    std::uint64_t state_mask() const;
    /// The margin for the symbol that ends before sample `end` of the rows.
    float margin(std::size_t end) const;
    /// Follows each symbol with the number of its survivors.
    void observe(std::size_t end, std::size_t survivors);

private:
    /// The short-term power over the window of a level's filters, as a share of the long-term.
    float relative_power(std::size_t end, std::size_t level) const;
    void derive_rule();

    const configuration& d_config;
    std::vector<filter_table> d_tables;
    std::size_t d_level = 0;
    bool d_adapts = false;
    bool d_rule_stale = true;
    float d_margin = 0;
    std::vector<double> d_distances; ///< Of each level's shortest error event, at mean power.
    std::vector<double> d_energy;    ///< Of all antennas' samples before each place in the block.
    double d_mean_power = 0;
    std::size_t d_blocks = 0;
    std::array<std::size_t, 2> d_survivors{}; ///< One and two symbols ago.
};

} // namespace gr::mlse::fading
