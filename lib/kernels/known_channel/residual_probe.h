// SPDX-License-Identifier: GPL-3.0-or-later
// Compares the matched filter's output with what the decisions would have made of it.
#pragma once

#include "kernels/known_channel/channel_schedule.h"
#include "kernels/known_channel/recent_input.h"
#include "kernels/known_channel/window_search.h"

#include <algorithm>

namespace gr::mlse
{

/// Sums over some symbols, at unit signal power.
struct fit_sums {
    fit_sums& operator+=(const fit_sums& more) { return add(more, 1); }
    fit_sums& operator-=(const fit_sums& part) { return add(part, -1); }
    fit_sums& add(const fit_sums& other, double weight);

    /// The mean, which is N0 over the pulse's energy if the decisions are right.
    double mean_residual() const { return residual / std::max(symbols, 1.0); }

    /// The mean power of the part of the decided signal that the input bears out.
    double explained() const
    {
        const double borne_out = std::min(overlap, fitted);
        return borne_out > 0 ? borne_out * borne_out / (fitted * symbols) : 0;
    }

    double symbols = 0;
    double residual = 0;
    double input = 0;   ///< The energy of the filter's output.
    double overlap = 0; ///< Of the input and the decided signal.
    double fitted = 0;  ///< The decided signal's energy.
};

class residual_probe
{
public:
    /// All must outlive it.
    residual_probe(const channel_setting& setting, const channel_schedule& channels,
                   recent_input& input, const window_search& search)
        : d_setting(setting), d_channels(channels), d_input(input), d_search(search)
    {
    }

    /// Call it when the channel in force changes.
    void take_channel();

    /// The symbols on each side of one that its residual depends on.
    std::int64_t reach() const { return std::ssize(d_channels.now().s) - 1; }

    /// The power that white symbols of unit power have at the filter's output.
    double signal_gain() const { return d_signal_gain; }

    /// Runs over these symbols of the last window, on the samples before `stop`.
    void run(symbol_range symbols, std::int64_t stop);

    // The rest describe the last run, counted from its first symbol.
    fit_sums sums(std::size_t first, std::size_t count) const;
    fit_sums sums() const { return sums(0, d_matched.size()); }
    std::span<const sample> matched() const { return d_matched; }
    std::span<const sample> residual() const { return d_residual; }

    /// Turns the power of `residual()` into N0: only half of the noise disturbs real symbols.
    float noise_factor() const { return d_setting.constellation.real ? 2 : 1; }

private:
    const channel_setting& d_setting;
    const channel_schedule& d_channels;
    recent_input& d_input;
    const window_search& d_search;

    decimating_filter d_filter;
    std::vector<sample> d_cancelling;
    double d_signal_gain = 1;
    std::vector<sample> d_points, d_matched, d_residual;
};

} // namespace gr::mlse
