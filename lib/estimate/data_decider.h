// SPDX-License-Identifier: GPL-3.0-or-later
// Tentative decisions on the data about a training, on which a fit can grow.
#pragma once

#include "estimate/phase_finder.h"
#include "estimate/training_fit.h"

namespace gr::mlse
{

class data_decider
{
public:
    data_decider(const signal_model& signal, sampler& source, adaptive_equalizer& equalizer)
        : d_signal(signal), d_equalizer(equalizer), d_phase(signal, source, equalizer.slicer())
    {
    }

    /// Another estimate follows.
    void forget()
    {
        d_equalizer.forget();
        d_phase.forget();
    }

    /// What the equalizer must be tuned for. Ahead of the training, a code's state is not known.
    pass purpose() const { return d_signal.frame.first() == 0 ? pass::coded : pass::uncoded; }

    /// Searches for the phase on each side where these symbols reach past what the fit can predict.
    void find_phase(acquired& result, symbol_range symbols);

    /// Decides the data on both sides of the training. Returns whether any decision changed.
    bool decide(acquired& result, symbol_range symbols);

private:
    const signal_model& d_signal;
    adaptive_equalizer& d_equalizer;
    phase_finder d_phase;
    std::vector<sample> d_before;
};

} // namespace gr::mlse
