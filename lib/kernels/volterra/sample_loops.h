// SPDX-License-Identifier: GPL-3.0-or-later
// The SIMD loops that read working samples outside the equalizer itself.
#pragma once

#include "kernels/volterra/signal.h"

namespace gr::mlse::volterra
{

/// out[n] = input_level(raw[n])
void normalize(const sample* raw, level input_level, std::span<sample> out);

/// Multiplies each normalized sample by the conjugate of the one a symbol before, and sums over the
/// samples of a symbol. It reads one symbol more than it writes.
void neighbour_products(const sample* raw, level input_level, int rate, std::span<sample> out);

/// The largest |in[n]|^2.
float highest_power(std::span<const sample> in);

} // namespace gr::mlse::volterra
