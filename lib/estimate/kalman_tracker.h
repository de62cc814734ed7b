// SPDX-License-Identifier: GPL-3.0-or-later
// Keeps a link up to date from decisions, one block of rows at a time.
//
// One correlation of the residual with the symbols measures the taps. Its part along j * taps is
// the carrier's error and its part along their slope is the clock's, as in Ungerboeck's equations
// 60 and 61. The rest goes to the taps. The time of the last update is the synchronism's anchor.
#pragma once

#include "estimate/channel_fit.h"
#include "estimate/tap_filters.h"

namespace gr::mlse
{

constexpr std::int64_t shortest_block = 32, longest_block = 4096;
/// A block grows past this only once little is left to learn, so its middle is enough to measure.
inline std::int64_t most_measured(const channel_estimate& state)
{
    return std::clamp<std::int64_t>(96 * state.span() / state.sps, 512, 2048);
}

class kalman_tracker
{
public:
    explicit kalman_tracker(const signal_model& signal) : d_signal(signal) {}

    void start(channel_estimate& state, const fit_quality& quality);

    /// Goes on from the link's taps, which were fitted afresh to some rows around this one.
    void reinitialize(channel_estimate& state, std::int64_t row, double rows);

    /// The longest block, from row `from` in `direction`, over which the errors of prediction stay
    /// small beside `noise`.
    std::int64_t block_length(const channel_estimate& state, std::int64_t from, int direction,
                              double noise) const;

    /// Sets the link's taps to those expected at this row.
    void predict(channel_estimate& state, double row) const;

    /// Measures the taps. Returns the power of their error, less what noise alone would explain.
    double measure(channel_estimate& state, sample_block& block);

    /// Says that the last measurement rests on decisions with this doubt.
    void discount(const channel_estimate& state, double normalized_mse);

    /// Learns from the last measurement, which stands for `symbols`; the carrier and the clock only
    /// if `steer`. Returns the power of the change.
    double learn(channel_estimate& state, sample_block& block, std::int64_t symbols, bool steer);

    /// Widens the taps to new echoes and trims their empty ends. It may change the rows' numbers.
    void review_span(channel_estimate& state, sample_block& block, double noise);

    /// The symbols last measured repeat, and show little of the channel.
    bool blinded() const { return d_blinded; }
    bool fading() const { return d_taps.doppler() >= 3e-5; }

private:
    double steer_loops(channel_estimate& state, double time, double symbols);
    void follow_dc(channel_estimate& state, sample_block& block);

    const signal_model& d_signal;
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
tap_range useful_span(std::span<const float> profile, std::int64_t sps, double noise, double floor);

} // namespace gr::mlse
