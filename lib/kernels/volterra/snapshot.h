// SPDX-License-Identifier: GPL-3.0-or-later
// All that a trained equalizer needs to go on, as one string that a setting can carry.
#pragma once

#include "kernels/volterra/filter/engine.h"

namespace gr::mlse::volterra
{

struct snapshot {
    model equalizer;
    level input_level;
    carrier_loop loop;
};

/// The form is "terms;numbers". The numbers are the input's gain and offset (real, imaginary), the
/// loop's phase, frequency and gain, and then each weight (real, imaginary), between spaces.
std::string to_string(const snapshot& state, int rate);

/// Throws std::invalid_argument.
snapshot parse_snapshot(std::string_view text, int rate);

} // namespace gr::mlse::volterra
