// SPDX-License-Identifier: GPL-3.0-or-later
// What an equalizer with fixed weights makes of a training set.
#pragma once

#include "kernels/volterra/filter/timing_error.h"
#include "kernels/volterra/training/training_set.h"

namespace gr::mlse::volterra
{

struct replay {
    struct settings {
        float phase_gain = 0;
        bool deciding = false; ///< It feeds back its own decisions.
        bool timed = false;    ///< It measures each block's timing.
    };
    replay(const model& equalizer, const training_set& training, signal_format format,
           const unit_constellation& constellation, double frequency_limit, settings asked);

    /// The slope of the phase error, in radians per symbol.
    double carrier_drift(const training_set& training) const;
    /// The slope of the timing error, in symbols per symbol, and its variance.
    timing_error timing_drift() const;
    /// The squared error along the line on which the symbols lie, summed.
    double error_along(const training_set& training) const;
    /// Leaves out the symbols that a spike or a gap has hit.
    void exclude_outliers(training_set& training) const;

    std::vector<sample> equalized;
    std::vector<double> phases;
    std::vector<timing_error> timing;
    int mistakes = 0; ///< Wrong decisions, if it fed back its own.
    double error = 0; ///< A geometric mean over blocks, so that a few bad ones count for little.
};

} // namespace gr::mlse::volterra
