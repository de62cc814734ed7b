// SPDX-License-Identifier: GPL-3.0-or-later
// Fits an equalizer that is already trained to a new burst, by its gain and carrier alone.
#pragma once

#include "kernels/volterra/filter/engine.h"

namespace gr::mlse::volterra
{

struct alignment {
    level input_level;
    carrier_loop loop;
    float error = 1e9F; ///< The mean squared error with these, on the start of the training.
};

/// Tries the equalizer as it stands, then with a new phase, then with the burst's own `frequency`
/// and level. It stops as soon as the error is below `good_enough`.
alignment align(const engine& trained, position start, std::span<const sample> training,
                double frequency, float good_enough);

} // namespace gr::mlse::volterra
