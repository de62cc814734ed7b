// SPDX-License-Identifier: GPL-3.0-or-later
// Keeps a link up to date from decisions, one block of rows at a time.
//
// One correlation of the residual with the symbols measures the taps. Its part along j * taps is
// the carrier's error and its part along their slope is the clock's, as in Ungerboeck's equations
// 60 and 61. The rest goes to the taps. The time of the last update is the synchronism's anchor.
#pragma once

#include "estimate/channel_tracker.h"
#include "estimate/tap_filters.h"

namespace gr::mlse
{

class kalman_tracker : public channel_tracker
{
public:
    using channel_tracker::channel_tracker;

    void start(const fit_quality& quality) override;
    bool follows() const override { return true; }
    bool fading() const override { return d_taps.doppler() >= 3e-5; }
    std::int64_t block_length(std::int64_t from, int direction) const override;
    void predict(double symbol, pass purpose) override;
    fit_report assess(symbol_range block, const symbol_window& window) override;
    void update(symbol_range block, const symbol_window& window, const fit_report& report) override;
    void update_backward(symbol_range block) override;
    void review() override { review_span(d_estimate, d_rows, noise()); }
    bool can_reinitialize() const override { return true; }
    void reinitialize(std::span<const sample> taps, symbol_range rows) override;

protected:
    void start_filters(channel_estimate& state, const fit_quality& quality);
    void predict_taps(double symbol);
    /// Learns the noise and the taps, and if `steer` the carrier and the clock. Returns the power
    /// of the change, or nothing if the block is unfit.
    std::optional<double> learn_block(symbol_range block, bool decided, const fit_report& report,
                                      bool steer);

private:
    double measure(channel_estimate& state, sample_block& block);
    void discount(const channel_estimate& state, double normalized_mse);
    double learn(channel_estimate& state, sample_block& block, std::int64_t symbols, bool steer);
    void review_span(channel_estimate& state, sample_block& block, double noise);
    double steer_loops(channel_estimate& state, double time, double symbols);
    void follow_dc(channel_estimate& state, sample_block& block);

    std::int64_t d_longest = longest_block;
    tap_filters d_taps;
    adaptive_loop d_carrier, d_clock;
    double d_seen = 0, d_still = 0, d_since_review = 0; ///< Symbols.
    double d_trusted_rate = 1, d_dc_memory = 0, d_reviewed_noise = 0;
    std::vector<sample> d_measured, d_slope, d_scratch;
    std::int64_t d_measured_rows = 0;
    bool d_blinded = false; ///< The last block showed only the carrier's error, d_turn.
    double d_turn = 0, d_turn_variance = 0;
    double d_variance = 1; ///< Of each measured tap.
};

/// The symbols of a power profile that matter beside `noise`, with a margin.
symbol_range useful_span(std::span<const float> profile, std::int64_t sps, double noise,
                         double floor);

} // namespace gr::mlse
