// SPDX-License-Identifier: GPL-3.0-or-later
// A layout, from the flat settings that Python makes of it.
#pragma once

#include <gnuradio/mlse/kernel/transmitter.h>

namespace gr::mlse
{

/// Segment N's settings are named "N NAME", and refer only to earlier segments.
frame_layout read_layout(const fields& settings);

/// Its choices are named "choose NAME".
transmitter_config read_transmitter_config(const fields& settings);

} // namespace gr::mlse
