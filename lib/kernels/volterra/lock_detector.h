// SPDX-License-Identifier: GPL-3.0-or-later
// Judges the equalizer's blocks of output, and finds the input's level again when they go bad.
#pragma once

#include "core/repetition_detector.h"
#include "kernels/volterra/filter/engine.h"
#include "kernels/volterra/phase_reference.h"

namespace gr::mlse::volterra
{

class lock_detector
{
public:
    explicit lock_detector(const unit_constellation& constellation);

    /// A new equalizer is expected to have this mean squared error. `checked` says that its
    /// training was long enough to show a wrong fit.
    void restart(float error, bool checked);

    /// A new equalizer comes with no training, so only its decisions can show that it fits.
    void presume();

    /// Weights that hardly read the input can only be predicting their own decisions.
    void set_deaf(bool deaf) { d_deaf = deaf; }

    /// Samples were lost.
    void interrupt();

    /// The clock may have added or dropped a symbol. Saved weights have no count to lose.
    void lose_count() { d_counted = d_from_weights; }

    /// Real samples at baseband have none.
    void set_has_carrier(bool has_carrier) { d_has_carrier = has_carrier; }

    /// Returns true if the block is valid: no worse than usual, and so fit to learn from.
    bool observe(const block_result& block, bool known);

    /// The decisions are right.
    bool locked() const { return d_open && !d_deaf && unbroken() && !d_repetition.repeats(); }

    /// They lie near the points, though perhaps rotated.
    bool eye_open() const { return d_open; }

    /// The equalizer has found its training.
    bool trained() const { return d_trained; }
    /// So few decisions are wrong that adapting to them does more good than harm.
    bool decisions_teach() const;

    /// Nothing since the last training can have rotated them.
    bool unbroken() const;
    bool has_llrs() const { return d_phase.presumed() && !d_deaf; }

    /// Whether one decision's error is like those of a locked equalizer.
    bool fits(sample error) const;

    float usual_error() const { return d_usual; }
    double snr_db() const { return -10 * std::log10(std::max(d_reported, 1e-9F)); }

private:
    float d_blind;
    float d_recent = 1;   ///< The error of the last few blocks,
    float d_reported = 1; ///< of the last thousand symbols,
    float d_usual = 1;    ///< and of the last valid ones.
    float d_taught = 1;   ///< The usual error at the end of the last training.
    float d_power = 1;    ///< The input's power in those.
    bool d_trained = false, d_open = false, d_was_valid = true;
    bool d_checked = false, d_has_carrier = true, d_deaf = false, d_counted = true;
    bool d_from_weights = false; ///< Neither a training nor a gap has come since they were loaded.
    phase_reference d_phase;
    repetition_detector d_repetition;
};

/// While the output is bad, offers a level that suits the input as it is now.
class level_finder
{
public:
    /// The output is good at this level.
    void confirm(level good);
    level suggest(std::span<const sample> block, std::size_t symbols);

private:
    level d_good;
    moments d_input;
    double d_symbols = 0;
    unsigned d_offers = 0;
};

} // namespace gr::mlse::volterra
