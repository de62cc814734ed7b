// SPDX-License-Identifier: GPL-3.0-or-later
// Learns a channel of up to hundreds of symbols, sparse or diffuse, from a frame that was found by
// its strongest paths.
//
// Each lag gets a prior power, from what stands out by itself and from the mean of its neighbours.
// The training alone gives a rough response. Decisions then double the symbols that are fitted,
// round after round, and rows that undecided symbols reach count for less.
#pragma once

#include "estimate/data_decider.h"
#include "estimate/lag_regression.h"

namespace gr::mlse
{

class long_fit
{
public:
    long_fit(const signal_model& signal, sampler& source, channel_fit& fit,
             adaptive_equalizer& equalizer, data_decider& decider);

    /// Whether the frame shows more of a channel than its fit holds. It reads no further than that
    /// fit could.
    bool is_needed(acquired& found);

    /// The position up to which `run` reads.
    std::int64_t needs(const acquired& found) const;

    /// Replaces the fit, if it does better.
    void run(acquired& found);

private:
    bool suits() const;
    symbol_range goal() const;
    std::int64_t rows_heard(const channel_estimate& state, std::int64_t first,
                            std::int64_t count) const;
    bool may_hide_more(const acquired& found);
    bool has_far_echo(channel_estimate& state);
    void begin(const acquired& found);
    float share_of_signal(const channel_estimate& state, symbol_range rows);
    void look_around(const channel_estimate& state);
    void weigh_rows(const channel_estimate& state, symbol_range symbols);
    void load(channel_estimate& state, symbol_range symbols);
    void measure_noise(symbol_range symbols, double freedom);
    void fit(acquired& result, int rounds);
    void decide(acquired& result, symbol_range symbols);
    std::int64_t step_from(const acquired& result) const;
    void refine_sync(acquired& result);

    const signal_model& d_signal;
    sampler& d_source;
    channel_fit& d_fit;
    adaptive_equalizer& d_equalizer;
    data_decider& d_decider;
    lag_regression d_regression;

    /// The window of lags has the strongest path in its middle, with so many on each side.
    std::int64_t d_reach;
    std::int64_t d_lead = 0; ///< The lag of the window at which the estimate's taps start.
    lag_regression::planes d_taps;
    std::vector<float> d_leak, d_weights; ///< By row: what unknown symbols add, and 1 over it all.
    double d_noise = 1;                   ///< In a sample, without that.
    /// The variance of the symbols before the frame, of the decided ones, and of those after it.
    float d_before = 0, d_doubt = 0, d_after = 1;
    /// The last fit left less than the unknown symbols would, if all its paths were real.
    bool d_overexplained = false;
};

} // namespace gr::mlse
