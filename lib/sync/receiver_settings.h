// SPDX-License-Identifier: GPL-3.0-or-later
// Checks the receiver's settings, and restates them as the signal that its parts work on.
#pragma once

#include <gnuradio/mlse/kernel/receiver.h>

namespace gr::mlse
{

/// Throws std::invalid_argument if a setting is bad. In the result the training is on the points'
/// scale, and a staggered signal is real levels at twice the rate, with a rotation of a quarter
/// turn.
receiver_config working_config(receiver_config config);

void check_carrier(double carrier, double sps);
/// Returns cycles per symbol. Throws as `check_carrier` does, or if there is no symbol rate.
double carrier_from_hertz(double hertz, const receiver_config& config);

} // namespace gr::mlse
