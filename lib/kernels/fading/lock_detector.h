// SPDX-License-Identifier: GPL-3.0-or-later
// Tests for a signal that need no model of it. Those that need one are members of `hypothesis`.
#pragma once

#include "kernels/fading/input_buffer.h"

namespace gr::mlse::fading
{

/// Whether the envelope of some row is far smoother than that of noise.
bool has_smooth_envelope(const block& in);

} // namespace gr::mlse::fading
