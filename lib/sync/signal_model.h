// SPDX-License-Identifier: GPL-3.0-or-later
// The receiver's settings, checked, and what follows from them.
//
// Inside the receiver, symbols have unit power and are numbered from the first training symbol of
// their frame. Samples come at `phases` a symbol: 2, or 1 if the input has no more. A row is the
// samples of one symbol period.
#pragma once

#include "core/constellation.h"
#include "frame/frame_map.h"
#include "trellis/detector.h"

#include <gnuradio/mlse/kernel/receiver.h>

namespace gr::mlse
{

struct signal_model {
    signal_model(receiver_config given, bool front_end_only);

    bool blind() const { return frame.training().empty(); }
    std::span<const sample> training() const { return frame.training().symbols; }
    /// Symbols in a step of the code.
    std::int64_t step() const { return config.code ? config.code->symbols_per_step : 1; }
    /// ln of the number of choices for a symbol.
    double entropy() const;
    /// The error of the carrier's phase, in radians, that decisions can bear.
    double phase_tolerance() const;

    receiver_config config;
    bool front_end;
    unit_constellation constellation;
    std::int64_t sps;
    double quiet_share = 0.3; ///< Of the signal's power. Less, for long, is silence.
    double input_ratio;       ///< Input samples for one of ours.
    frame_map frame;          ///< Its known symbols have the rotation added.
    /// The part of the training that the search looks for, chosen for its low sidelobes.
    std::int64_t sync_first = 0, sync_length = 0;
    /// A delay and a carrier offset, in radians per symbol, that together leave the marker much as
    /// it is.
    struct alias {
        std::int64_t symbols;
        double turn;
    };
    std::vector<alias> aliases;
    /// Likely shapes of one path, centred. The first is also the filter that keeps the signal's
    /// band.
    std::vector<std::vector<float>> shapes;
};

} // namespace gr::mlse
