// SPDX-License-Identifier: GPL-3.0-or-later
// Decides data outward from some fitted symbols, on the guess that the carrier is a straight line.
// That costs a tenth of a search for the phase, which is left for carriers that prove to wander.
#pragma once

#include "estimate/training_fit.h"

namespace gr::mlse
{

class steady_carrier
{
public:
    steady_carrier(const signal_model& signal, adaptive_equalizer& equalizer)
        : d_signal(signal), d_equalizer(equalizer)
    {
    }

    /// The equalizer must be tuned to a matched filter and a full search. Returns false, and leaves
    /// the carrier as it was, if the phases do not lie on a line.
    bool decide(acquired& result, symbol_range symbols);

private:
    /// Weighted sums of phases and of their times, in symbols from the middle of the fit.
    struct line_sums {
        double weight, time, time_squared, phase = 0, time_by_phase = 0, phase_squared = 0;
        int groups = 0;

        double slope() const;
        double intercept() const { return (phase - slope() * time) / weight; }
        double variance_at(double when) const;
    };

    void add(channel_estimate& state, const symbol_window& window, symbol_range judged);

    const signal_model& d_signal;
    adaptive_equalizer& d_equalizer;
    line_sums d_sums{};
    drift_state d_steered; ///< The line that has been added to the carrier so far.
    double d_middle = 0, d_precision = 1;
    std::vector<sample> d_matches;
};

} // namespace gr::mlse
