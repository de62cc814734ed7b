// SPDX-License-Identifier: GPL-3.0-or-later
// The papers' own adaptation: an `lms_filter`, and Ungerboeck's loops for the clock and the
// carrier.
//
// A small step adds little noise, and a large one follows a channel that moves. Unless the step is
// given, several filters learn side by side, and the one that has lately erred least is used. If
// even that falls behind, they all start again from the channel's estimate.
#pragma once

#include "estimate/kalman_tracker.h"
#include "estimate/lms_filter.h"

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

    struct candidate {
        lms_filter filter;
        double recent_noise = 0;
    };

    lms_target target_kind() const;
    filter_taps first_filter(lms_target kind);
    void watch_lag(symbol_range block, const symbol_window& window, const fit_report& report);
    void adapt(symbol_range block);
    void choose();
    void steer(std::span<const sample> samples);
    void publish();

    bool d_forward = false;
    std::vector<candidate> d_candidates;
    std::size_t d_best = 0;
    filter_taps d_filter; ///< The best one's.
    channel_model d_model;
    decimating_filter d_runner;

    std::int64_t d_judged = 0;         ///< Blocks of decisions since the filters started,
    double d_mse = 0, d_first_mse = 0; ///< and their `normalized_mse`: lately, and at first.
    bool d_behind = false;
};

} // namespace gr::mlse
