// SPDX-License-Identifier: GPL-3.0-or-later
// The SIMD loops that read working samples outside the equalizer itself.
#pragma once

#include "kernels/volterra/signal.h"

namespace gr::mlse::volterra
{

/// out[n] = input_level(raw[n])
void normalize(const sample* raw, level input_level, std::span<sample> out);

/// Each normalized sample's conjugate, times the one a symbol after it.
/// Each short run of products is first brought to unit power, so a weak burst counts as much as a
/// strong one beside it.
void neighbour_products(const sample* raw, level input_level, int rate, std::span<sample> out);

/// How many samples come before the first that has an imaginary part.
std::size_t real_head(std::span<const sample> in);

/// The largest |in[n] - centre|^2.
float highest_power(std::span<const sample> in, sample centre = {});

} // namespace gr::mlse::volterra
