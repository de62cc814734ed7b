// SPDX-License-Identifier: GPL-3.0-or-later
// Keeps a channel estimate up to date, and the equalizer tuned to it, one block at a time. For each
// block the caller predicts, detects, assesses and, if the decisions can be trusted, updates.
//
// This base class is the tracker of a frame that the acquisition has fitted whole: it holds still.
#pragma once

#include "estimate/adaptive_equalizer.h"
#include "estimate/channel_fit.h"

namespace gr::mlse
{

constexpr std::int64_t shortest_block = 32, longest_block = 4096;

/// How a block's samples fit the estimate.
struct fit_report {
    double excess = 1;       ///< The residual's power, over what is usual.
    bool unexpected = false; ///< That, or the estimate's error, is more than chance would give.
    bool retry = false;      ///< The block must be decided again, and will be shorter.
    /// On known symbols: the factor by which their SNR is worse than the equalizer takes it to be.
    std::optional<double> training_loss;
    /// The symbols are known and plainly there, so a bad fit is the estimate's fault.
    bool training_seen = false;
    /// If the block is a whole frame's payload: the power of its training's residual.
    std::optional<double> training_noise;

    /// The rows in which the block's symbols peak. They last until the estimate is next read with.
    std::span<const sample> samples, residual;
    bool softened = false; ///< The noise is learned from soft decisions.
    bool fading = false;
    bool coasted =
        false; ///< A long run has just hidden the clock, so a bad fit is to be learned from.
    double phase_walk = 0; ///< The variance that the carrier is believed to gain with each symbol.
    /// Paths that move fast could follow the signal's end. Less energy than this is no fade.
    double least_energy = 0;
};

class channel_tracker
{
public:
    channel_tracker(const signal_model& signal, sampler& source, channel_estimate& estimate,
                    adaptive_equalizer& equalizer);
    virtual ~channel_tracker() = default;

    /// Takes over an estimate that has just been fitted.
    virtual void start(const fit_quality& quality);
    /// From here on, blocks come in order of time.
    virtual void begin_forward() {}

    virtual bool follows() const { return false; }
    /// The paths move, and not just the carrier and the clock.
    virtual bool fading() const { return false; }

    /// The symbols that one block may have, from symbol `from` in `direction`.
    virtual std::int64_t block_length(std::int64_t from, int direction) const;

    /// Tunes the equalizer for the channel expected at this symbol.
    virtual void predict(double symbol, pass purpose);

    /// The same for a block that is about to be decided, the next in `direction`.
    virtual void prepare(symbol_range block, int direction, pass purpose);

    /// The block's symbols are known, or were just decided in `window`.
    virtual fit_report assess(symbol_range block, const symbol_window& window);

    /// Learns from the block last assessed, and decides it again if that would change much.
    virtual void update(symbol_range /*block*/, const symbol_window&, const fit_report&) {}

    /// Looks for new echoes, between blocks.
    virtual void review() {}

    /// The estimate has another combiner, and taps that were fitted behind it on so many rows. The
    /// carrier and the clock go on.
    virtual void restart(double /*rows*/) {}

    /// Goes on from taps that were fitted afresh to these rows, if `can_reinitialize`.
    virtual bool can_reinitialize() const { return false; }
    virtual void reinitialize(std::span<const sample> /*taps*/, symbol_range /*rows*/) {}

protected:
    /// The noise's density, but no less than what would make errors.
    double noise() const;
    /// Of a long block, only the middle is measured.
    symbol_range measured_part(symbol_range block, const symbol_window& window) const;
    /// `symbol_variance` is that of soft decisions. A `rough` model adds a little to the residual.
    fit_report compare(symbol_range block, const symbol_window& window, double symbol_variance,
                       bool rough = false);

    const signal_model& d_signal;
    sampler& d_source;
    channel_estimate& d_estimate;
    adaptive_equalizer& d_equalizer;
    sample_block d_rows; ///< Those of the last block that were measured.

private:
    double d_phase_walk = 0;
    bool d_matched = false; ///< The equalizer is the matched filter, and stays so.
};

/// Whether the window decided these symbols. Otherwise they are known.
inline bool covers(const symbol_window& window, symbol_range block)
{
    return block.first >= window.first && block.end <= window.end;
}

} // namespace gr::mlse
