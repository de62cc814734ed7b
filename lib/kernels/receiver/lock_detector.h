// SPDX-License-Identifier: GPL-3.0-or-later
// How far a frame's decisions can be believed.
//
// Its model is that the samples are the estimate's signal in Gaussian noise, and then the error
// rate follows from the channel. It looks for three departures from that:
// - More noise for a while. The LLRs are scaled to it, or erased if the decisions are no better
//   than they would be on noise alone.
// - Silence, which is erased.
// - A slip of the phase or of the count of symbols. It leaves valid decisions, and shows only as a
//   step in the carrier or the clock, as a blip in the residual, or at the frame's end. All LLRs
//   after it are limited, unless the next training shows that nothing slipped.
#pragma once

#include "estimate/channel_tracker.h"
#include "estimate/error_meter.h"
#include "estimate/residual_monitor.h"
#include "estimate/silence_detector.h"
#include "estimate/slip_detector.h"
#include "kernels/receiver/trust_map.h"

namespace gr::mlse
{

class lock_detector
{
public:
    lock_detector(const signal_model& signal, sampler& source, channel_estimate& estimate,
                  adaptive_equalizer& equalizer);

    /// Starts a stream.
    void reset() { d_errors.reset(); }
    /// Starts a frame.
    void restart();

    /// Takes the Es/N0 and the expected normalized MSE that some known symbols show. Decisions on a
    /// weak signal fit the noise, and flatter both.
    void add_training(double snr, double normalized_mse, double symbols);

    /// The first block will start after these symbols, which show the phase before any slip.
    void add_fitted(symbol_range symbols) { d_slips.add_fitted(symbols); }

    /// The data up to this symbol fitted far worse than the training did.
    void add_misfit(std::int64_t end) { d_seen.misfit_end = end; }

    /// Takes a block that has just been assessed. Returns whether it is fit to learn from.
    bool add(symbol_range block, const symbol_window& window, const fit_report& report);

    /// Takes the last symbols of a frame, which are too few to judge.
    void add_unjudged(symbol_range symbols);

    /// Follows up what the last blocks showed. It uses the equalizer, so they must be written.
    void look_for_slips(bool frame_over);

    /// These symbols never came.
    void add_missing(symbol_range symbols);
    /// The frame's end shows a slip somewhere in these symbols, with this probability.
    void add_slip_within(symbol_range symbols, double probability);
    /// The next training came at its place, with the phase that this frame had at its own or not.
    /// `odds` are the nats against the transmitter's having turned it.
    void add_next_training(symbol_range frame, bool turned, double odds);

    /// What went wrong about here, or later, was only the end of the signal.
    void end_at(std::int64_t symbol);
    /// The estimate has new taps and a new level, which are no slip and no change in the noise.
    void forget_channel();

    /// The symbols from here on will be decided again.
    void take_back(std::int64_t symbol);

    /// The symbol at which the present trouble began.
    std::optional<std::int64_t> trouble() const { return d_seen.trouble; }
    /// The latest stretch that was disturbed or may have been silent.
    std::optional<symbol_range> last_unclear() const { return d_seen.unclear; }
    /// The symbol from which anything may be wrong.
    std::optional<std::int64_t> first_doubt() const;
    /// The bottom of the deepest fade in which the phase may have slipped.
    std::optional<std::int64_t> weakest() const { return d_seen.weakest; }
    /// Some of the frame was lost.
    bool broken() const { return d_seen.broken.has_value(); }
    /// The decisions have meant nothing for a long time.
    bool hopeless() const;

    /// Whether the frame held up to this symbol.
    bool locked(std::int64_t before = unbounded) const;
    /// The Es/N0 to report, given the one measured on decisions.
    double snr(double decided) const;

    trust_map& trust() { return d_trust; }

private:
    /// All that is forgotten between frames.
    struct history {
        silence_detector silence;
        std::optional<std::int64_t> trouble, broken, weakest, first_erased;
        std::optional<symbol_range> unclear;
        std::int64_t fade_start = 0, misfit_end = -unbounded;
        std::int64_t garbled = 0, lost = 0; ///< Symbols in a row.
        double least_energy = 0, usual_noise = 0, fade_errors = 0;
        double known = 0, training_noise = 0, training_mse = 0;
        double mse_variance = 0; ///< Relative. Only the start of a long block is measured.
        double judged = 0, snr = 0, mse = 0, expected_mse = 0, distortion_errors = 0;
    };

    bool is_garbled(symbol_range block, const symbol_window& window, const fit_report& report);
    void weigh(symbol_range block, const symbol_window& window, const fit_report& report);
    void weigh_distortion(symbol_range block, const fit_report& report, bool misfit,
                          double symbol_errors);
    bool races(const fit_report& report) const;
    bool is_clipped(symbol_range block) const;
    std::span<const sample> raw_samples(symbol_range block) const;
    double noise_correlation() const;
    void weigh_fade(symbol_range block, double symbol_errors);
    void erase_zeros(symbol_range block);
    void erase(symbol_range symbols);
    void add_slip(std::int64_t symbol, double probability);
    double noise_floor() const;

    const signal_model& d_signal;
    sampler& d_source;
    channel_estimate& d_estimate;
    adaptive_equalizer& d_equalizer;
    error_meter d_errors;
    residual_monitor d_monitor;
    slip_detector d_slips;
    trust_map d_trust;
    history d_seen;
    std::vector<symbol_range> d_unclear; ///< The parts of the last block that show no phase.
};

} // namespace gr::mlse
