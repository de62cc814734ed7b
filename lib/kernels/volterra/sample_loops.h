// SPDX-License-Identifier: GPL-3.0-or-later
// The SIMD loops that read working samples outside the equalizer itself.
#pragma once

#include "kernels/volterra/signal.h"

namespace gr::mlse::volterra
{

/// out[n] = input_level(raw[n])
void normalize(const sample* raw, level input_level, std::span<sample> out);

/// Multiplies each normalized sample by the conjugate of the one a symbol before, and adds those
/// of each symbol to its place in `sums`. It reads one symbol more than that has.
void add_neighbour_products(const sample* raw, level input_level, int rate, std::span<sample> sums);

/// How many samples come before the first that has an imaginary part.
std::size_t real_head(std::span<const sample> in);

/// The largest |in[n] - centre|^2.
float highest_power(std::span<const sample> in, sample centre = {});

} // namespace gr::mlse::volterra
