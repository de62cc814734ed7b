// SPDX-License-Identifier: GPL-3.0-or-later
// Compares the matched filter's output with what the decisions would have made of it.
#pragma once

#include "kernels/known_channel/channel_schedule.h"
#include "kernels/known_channel/fit_sums.h"
#include "kernels/known_channel/recent_input.h"
#include "kernels/known_channel/window_search.h"

namespace gr::mlse
{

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

    /// The sums of many short runs, several times as fast. It leaves no last run.
    void survey(std::span<const symbol_range> spots, std::int64_t stop,
                std::vector<fit_sums>& sums);

    // The rest describe the last run, counted from its first symbol.
    fit_sums sums(std::size_t first, std::size_t count) const;
    const fit_sums& sums() const { return d_sums; }
    std::span<const sample> matched() const { return std::span(d_matched).first(d_count); }
    std::span<const sample> residual() const { return std::span(d_residual).first(d_count); }

    /// Turns the power of `residual()` into N0: only half of the noise disturbs real symbols.
    float noise_factor() const { return d_setting.constellation.real ? 2 : 1; }

private:
    /// The matched filter's output: the search's own if it can be, and otherwise in `room`.
    std::span<const sample> filtered(symbol_range symbols, std::int64_t stop, sample* room);

    const channel_setting& d_setting;
    const channel_schedule& d_channels;
    recent_input& d_input;
    const window_search& d_search;

    decimating_filter d_filter;
    std::vector<sample> d_cancelling;
    double d_signal_gain = 1;
    bool d_search_is_matched = false; ///< The search's own filter is the same as this one.
    std::vector<sample> d_points, d_matched, d_residual;
    std::vector<std::uint8_t> d_indices;
    std::vector<sample> d_spot_points;
    std::vector<decided_run> d_runs;
    std::size_t d_count = 0;
    fit_sums d_sums;
};

} // namespace gr::mlse
