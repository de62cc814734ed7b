// SPDX-License-Identifier: GPL-3.0-or-later
// The papers' own adaptation, with each update summed over a block of symbols.
//
// Ahead of a matched-form detector it is Ungerboeck's equations 55 to 62: the filter, the symmetric
// estimates s[l], and second-order loops for the clock and the carrier. Ahead of a whitened-form
// one, s is one-sided, as he describes after equation 59. For "adaptive_efdfa" it is Raphaeli and
// Kaitz's equations 39 to 42: a linear equalizer, and a predictor of its error whose taps are the
// channel that the detector sees.
#pragma once

#include "estimate/kalman_tracker.h"

namespace gr::mlse
{

/// The taps are still followed as in the base class, to judge frames by and to run backward with.
class lms_tracker : public kalman_tracker
{
public:
    using kalman_tracker::kalman_tracker;

    void start(const fit_quality& quality) override;
    /// Starts from the closed-form solution for the estimate's taps.
    void begin_forward() override;
    std::int64_t block_length(std::int64_t /*from*/, int /*direction*/) const override
    {
        return block_symbols;
    }
    void predict(double symbol, pass purpose) override;
    void prepare(symbol_range block, int direction, pass purpose) override;
    fit_report assess(symbol_range block, const symbol_window& window) override;
    void update(symbol_range block, const symbol_window& window, const fit_report& report) override;
    void review() override {}
    bool can_reinitialize() const override { return false; }

private:
    static constexpr std::int64_t block_symbols = 48;

    bool d_forward = false;
    void adapt(channel_estimate& state, std::int64_t first, std::int64_t end);
    void find_errors(channel_estimate& state, std::int64_t first, std::int64_t count);
    void steer(channel_estimate& state, std::span<const sample> x);
    void adapt_filter(std::span<const sample> x);
    void adapt_target(channel_estimate& state, std::int64_t first);
    void adapt_predictor();
    void publish();

    bool d_predicts = d_signal.config.detector.name == "adaptive_efdfa";
    filter_taps d_filter;
    std::vector<sample> d_target;    ///< From lag 0 on; its mirror image too in the matched form.
    std::vector<sample> d_predictor; ///< Monic.
    channel_model d_model;
    double d_error_power = 0;
    decimating_filter d_runner;
    std::vector<sample> d_output, d_error, d_earlier_errors;
};

} // namespace gr::mlse
