// SPDX-License-Identifier: GPL-3.0-or-later
// Fits a channel's statistics by maximum likelihood, along the best path of block after block.
#pragma once

#include "kernels/fading/metric.h"

namespace gr::mlse::fading
{

class statistics_fit
{
public:
    /// As `metric::whiten`, on an antenna's row of the block, if the channel had these statistics.
    using row_whitener = std::function<double(const statistics&, std::size_t, std::span<sample>)>;

    /// Once it has settled, it learns from one block in `interval`.
    statistics_fit(const configuration& config, unsigned interval)
        : d_config(config), d_interval(interval)
    {
    }

    void assume(const statistics& channel);
    const statistics& estimate() const { return d_estimate; }

    /// Learns from so many symbols of a block, as `metric::learn`. Returns whether it did.
    bool learn(const row_whitener& whiten, std::size_t symbols, std::span<const double> weights,
               bool afresh);

private:
    double reach() const;
    void scan_offsets(const cost_function& cost);

    const configuration& d_config;
    unsigned d_interval;
    statistics d_estimate;
    std::size_t d_blocks = 0;
    std::vector<sample> d_innovations;
};

} // namespace gr::mlse::fading
