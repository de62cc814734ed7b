// SPDX-License-Identifier: GPL-3.0-or-later
// Estimates the noise from what the decisions leave unexplained at the matched filter's output.
#pragma once

#include "kernels/known_channel/given_channel.h"

namespace gr::mlse
{

class noise_meter
{
public:
    /// Measures `count` symbols from symbols[first] on. `samples` starts where that symbol's pulse
    /// does; symbols outside the span count as silent.
    void add(const given_channel& channel, const channel_setting& setting, const sample* samples,
             std::span<const sample> symbols, std::size_t first, std::size_t count);

    std::size_t symbols() const { return d_powers.size() * piece; }

    /// N0 over the pulse's energy, from all that was added since the last `take`. Pieces far above
    /// the median, spoiled by a spike or a burst of errors, are left out.
    double level();
    double take();

    /// Appends all that its future depends on.
    void describe(std::vector<double>& state) const;

private:
    static constexpr std::size_t piece = 32;
    decimating_filter d_filter;
    std::vector<sample> d_residual;
    std::vector<float> d_powers;
};

} // namespace gr::mlse
