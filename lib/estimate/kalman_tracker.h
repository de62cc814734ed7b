// SPDX-License-Identifier: GPL-3.0-or-later
// Follows the carrier, the clock and the taps, each with a bank of Kalman filters.
//
// A block is as long as they can predict. Where the carrier cannot be predicted even for a short
// one, a search finds its phase ahead of the detector. The time of the taps' last update is the
// anchor of the estimate's `sync`.
#pragma once

#include "estimate/channel_fit.h"
#include "estimate/channel_tracker.h"
#include "estimate/phase_finder.h"
#include "estimate/tap_meter.h"

namespace gr::mlse
{

class kalman_tracker : public channel_tracker
{
public:
    kalman_tracker(const signal_model& signal, sampler& source, channel_estimate& estimate,
                   adaptive_equalizer& equalizer);

    void start(const fit_quality& quality) override;
    bool follows() const override { return true; }
    bool fading() const override;
    std::int64_t block_length(std::int64_t from, int direction) const override;
    void predict(double symbol, pass purpose) override;
    void prepare(symbol_range block, int direction, pass purpose) override;
    fit_report assess(symbol_range block, const symbol_window& window) override;
    void update(symbol_range block, const symbol_window& window, const fit_report& report) override;
    void review() override;
    void restart(double rows) override;
    bool can_reinitialize() const override { return true; }
    void reinitialize(std::span<const sample> taps, symbol_range rows) override;

    /// What it knows, for another tracker to start from.
    fit_quality quality() const { return {d_seen, 0, d_loops, {}, d_taps}; }

protected:
    void start_filters(const fit_quality& quality);
    void predict_taps(double symbol);
    /// Learns the noise and the taps, and if `steer` the carrier and the clock. Returns the power
    /// of the change, or nothing if the block is unfit.
    std::optional<double> learn(symbol_range block, bool decided, const fit_report& report,
                                bool steer);

private:
    double time_of(double symbol) const;
    double allowed_error() const;
    bool is_steady() const;
    bool is_calm() const;
    double allowed_growth(double symbols) const;
    double predictable(const drift_bank& bank, double weight, std::int64_t from, int direction,
                       double most) const;
    double measurement_noise() const;
    double since_update() const;
    bool is_settled(symbol_range block) const;
    bool surges() const;
    void measure_sync(sample_block& rows, const decision_quality& decisions);
    bool flutters() const;
    bool is_outrun(symbol_range block, const fit_report& report) const;
    void note_flutter(symbol_range block);
    void discount();
    void steer_sync(double symbols);
    void follow_offsets();

    phase_finder d_phase;
    sync_loops d_loops;
    sync_meter d_meter;
    tap_meter d_tap_meter;
    tap_filters d_taps;
    double d_seen = 0, d_since_review = 0, d_since_far = 0, d_coasted = 0; ///< Symbols.
    /// Falls when a block fits badly, and doubles otherwise.
    std::int64_t d_longest = longest_block;
    double d_dc_memory = 0, d_reviewed_noise = 0;
    double d_disturbance = 1; ///< How much noisier the loops' measurements are than the noise says.

    double d_flutter = 0; ///< Symbols for which the paths are still to be taken as fast.

    std::optional<symbol_range> d_last_flutter;

    // Of the last block.
    int d_direction = 1;
    std::int64_t d_block_size = 0;
    bool d_searched = false;
    bool d_surges = false,
         d_tone = false;    ///< It is far too strong, and has been since it repeated.
    bool d_resting = false; ///< Only the carrier and the clock were measured,
    int d_rested = 0;       ///< as in so many blocks before it.
    sample_block d_weighted;
    decision_quality d_decisions;
    std::vector<sample> d_scratch;
};

} // namespace gr::mlse
