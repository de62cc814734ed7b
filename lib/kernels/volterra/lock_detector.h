// SPDX-License-Identifier: GPL-3.0-or-later
// Judges the equalizer's blocks of output, and finds the input's level again when they go bad.
#pragma once

#include "kernels/volterra/filter/engine.h"

namespace gr::mlse::volterra
{

class lock_detector
{
public:
    /// `blind_error` is the decision error that tells nothing: see slicer::blind_error.
    explicit lock_detector(float blind_error) : d_blind(blind_error) {}

    /// A new equalizer is expected to have this mean squared error.
    void restart(float error);
    /// A new equalizer comes with no training, so only its decisions can show that it fits.
    void presume();
    /// Returns true if the block is valid: no worse than usual, and so fit to learn from.
    bool observe(const block_result& block, bool known);

    bool locked() const { return d_locked; }
    /// Lock has held since the last training, so the phase cannot have slipped to another quadrant.
    bool unbroken() const { return d_locked && d_unbroken; }
    float usual_error() const { return d_usual; }
    double snr_db() const { return -10 * std::log10(std::max(d_reported, 1e-9F)); }

private:
    float d_blind;
    float d_recent = 1;   ///< The error of the last few blocks,
    float d_reported = 1; ///< of the last thousand symbols,
    float d_usual = 1;    ///< and of the last valid ones.
    float d_power = 1;    ///< The input's power in those.
    bool d_trained = false, d_locked = false, d_unbroken = false, d_was_valid = true;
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
