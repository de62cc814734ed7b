// SPDX-License-Identifier: GPL-3.0-or-later
// Signs of real symbols in a complex signal. Unlike noise, they leave a mean in its square.
#pragma once

#include "estimate/array_regression.h"

namespace gr::mlse
{

/// Whether some samples, at `sps` per symbol and about on their carrier, hold real symbols with
/// this rotation.
bool is_improper(std::span<const sample> samples, std::int64_t sps, double rotation);

/// The carrier of the real symbols in some complex branches, `sps` to an antenna, in radians per
/// symbol. It is within `range` of 0, which is at most a quarter turn, and most likely within
/// `usual`.
double carrier_of_real_symbols(const branch_rows& branches, std::int64_t sps, double rotation,
                               double usual, double range);

} // namespace gr::mlse
