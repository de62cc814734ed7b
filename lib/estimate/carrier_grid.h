// SPDX-License-Identifier: GPL-3.0-or-later
// A second opinion on the carrier of a weak fit.
//
// A short training leaves the frequency unsure, and decisions that go outward from it can then
// follow a carrier that spins. They still teach the taps' shape. With those taps and the training's
// phase, this decides all the fitted symbols at each likely frequency, and keeps the one that fits
// best.
#pragma once

#include "estimate/data_decider.h"

namespace gr::mlse
{

class carrier_grid
{
public:
    carrier_grid(const signal_model& signal, sampler& source, channel_fit& fit,
                 data_decider& decider)
        : d_signal(signal), d_source(source), d_fit(fit), d_decider(decider)
    {
    }

    /// Returns false if the result's own carrier and clock are about the best. Otherwise it leaves
    /// a steady carrier, the nominal clock and new decisions. The equalizer must be tuned.
    bool run(acquired& result);

private:
    void start_from_training(channel_estimate& state, double middle);

    const signal_model& d_signal;
    sampler& d_source;
    channel_fit& d_fit;
    data_decider& d_decider;
};

} // namespace gr::mlse
