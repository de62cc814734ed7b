// SPDX-License-Identifier: GPL-3.0-or-later
// The papers' own adaptation, with each update summed over a block of symbols.
//
// Ahead of a matched-form detector it is Ungerboeck's equations 55 to 62: the filter, the symmetric
// estimates s[l], and second-order loops for the clock and the carrier. Ahead of a whitened-form
// one, s is one-sided, as he describes after equation 59. For "adaptive_efdfa" it is Raphaeli and
// Kaitz's equations 39 to 42: a linear equalizer, and a predictor of its error whose taps are the
// channel that the detector sees.
#pragma once

#include "estimate/adaptive_equalizer.h"

namespace gr::mlse
{

class lms_tracker
{
public:
    static constexpr std::int64_t block_length = 48;

    lms_tracker(const signal_model& signal, adaptive_equalizer& equalizer);

    /// Starts from the closed-form solution for the link's taps.
    void start(const channel_estimate& state);

    /// Learns from the link's symbols `first` to `end`, and steers its synchronism.
    void learn(channel_estimate& state, std::int64_t first, std::int64_t end);

private:
    void find_errors(channel_estimate& state, std::int64_t first, std::int64_t count);
    void steer(channel_estimate& state, std::span<const sample> x);
    void adapt_filter(std::span<const sample> x);
    void adapt_target(channel_estimate& state, std::int64_t first);
    void adapt_predictor();
    void publish();

    const signal_model& d_signal;
    adaptive_equalizer& d_equalizer;
    bool d_predicts;
    filter_taps d_filter;
    std::vector<sample> d_target;    ///< From lag 0 on; its mirror image too in the matched form.
    std::vector<sample> d_predictor; ///< Monic.
    channel_model d_model;
    double d_error_power = 0;
    decimating_filter d_runner;
    std::vector<sample> d_output, d_error, d_earlier_errors;
};

} // namespace gr::mlse
