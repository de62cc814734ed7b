// SPDX-License-Identifier: GPL-3.0-or-later
// Finds where a frame's phase or timing may have slipped, on a channel that holds still.
//
// A jump by nearly a turn of the constellation leaves no step in the phase, only a blip where it
// cuts the pulses. An impulse leaves one too, so a blip is decided again with each such jump
// undone.
#pragma once

#include "estimate/channel_tracker.h"
#include "estimate/residual_monitor.h"
#include "estimate/step_detector.h"

namespace gr::mlse
{

class slip_detector
{
public:
    struct sign {
        std::int64_t symbol;
        double nats;
    };

    slip_detector(const signal_model& signal, sampler& source, channel_estimate& estimate,
                  adaptive_equalizer& equalizer);

    void restart();

    /// Takes the symbols before the first block, which the acquisition has fitted.
    void add_fitted(symbol_range symbols);

    /// `unclear` are the parts of the block whose decisions show no phase.
    void add(symbol_range block, const fit_report& report, std::span<const symbol_range> unclear,
             const std::optional<residual_monitor::blip>& blip);
    /// A block in which the paths moved.
    void skip(symbol_range block);

    /// The symbol of a likely slip, if there has been one since the last call. It uses the
    /// equalizer.
    std::optional<std::int64_t> take(bool frame_over);

    /// The place that looks most like a slip, among those that were not enough by themselves.
    const std::optional<sign>& suspect() const { return d_suspect; }
    /// The nats for a jump of the phase there. It uses the equalizer.
    double evidence();

    std::optional<step_detector::hazard> take_hazard() { return d_steps.take_hazard(); }

private:
    void add_phases(symbol_range block, const fit_report& report,
                    std::span<const symbol_range> unclear);
    void follow_frequency(symbol_range block, bool calm);
    void follow_clock(symbol_range block, std::span<const symbol_range> unclear, bool coasted);
    double jump_evidence(std::int64_t sample);
    bool is_among_impulses(std::int64_t symbol) const;
    bool is_sure(const step_detector::step& step) const;
    void note(sign seen, std::optional<std::int64_t> blip);

    const signal_model& d_signal;
    sampler& d_source;
    channel_estimate& d_estimate;
    adaptive_equalizer& d_equalizer;
    step_detector d_steps;
    /// The carrier has held its course from a symbol to the end of a block, which it started so.
    struct steady_run {
        std::int64_t since;
        symbol_range last;
        drift_state carrier;
        std::int64_t jump_after; ///< A jump before this symbol would have shown.
    };
    std::optional<steady_run> d_steady;
    std::optional<double> d_reference; ///< The frequency that is taken out of its phases.
    sample_block d_rows;

    std::optional<sign> d_suspect;
    std::optional<std::int64_t> d_suspect_blip, d_found;
    std::optional<residual_monitor::blip> d_blip; ///< Waiting for its test.
    std::int64_t d_next = 0, d_tested = 0; ///< The end of the last block, and of the last test.

    /// The start of a stretch that is still unclear, and the clock as it stood there.
    struct clock_mark {
        std::int64_t symbol, clear_from;
        double position, spacing;
        double allowed; ///< Symbols by which the clock may move.
        bool abrupt;
    };
    std::optional<clock_mark> d_mark;

    std::vector<sample> d_last_taps, d_overlaps;
    std::vector<float> d_energies, d_residuals;
    double d_tap_phase = 0; ///< By which all the taps have turned.
};

} // namespace gr::mlse
