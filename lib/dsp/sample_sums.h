// SPDX-License-Identifier: GPL-3.0-or-later
// SIMD sums over a stream's samples: means and residuals. As in vector_ops.h, rounding
// depends on the lengths passed.
#pragma once

#include <gnuradio/mlse/kernel/fields.h>

#include <span>

namespace gr::mlse
{

sample mean(std::span<const sample> in);

/// sum_n |in[n] - centre|^2
float spread_about(std::span<const sample> in, sample centre);

/// The mean index, weighted by power.
float power_centroid(std::span<const sample> in);

/// The energy of the part of each value that lies at right angles to its point.
float energy_across(std::span<const sample> values, const sample* points);

/// The energy of each `group` samples, and of those left over.
void energies(std::span<const sample> in, std::size_t group, float* out);

/// The same about each whole group's own mean.
void spreads(std::span<const sample> in, std::size_t group, float* out);

/// out[n] = values[n] + ... + values[n + length - 1]. Nothing is subtracted, so a loud stretch
/// costs a quiet one no precision. It overwrites `values`.
void sliding_sums(std::span<float> values, std::size_t length, std::span<float> out);

/// The mean, with quiet stretches counting for more, so that a strong burst does not move it.
sample dc_offset(std::span<const sample> in);

/// out[2n] = in[2n] - even[n] and out[2n + 1] = in[2n + 1] - odd[n]; or if `odd` is null,
/// out[n] = in[n] - even[n]. Returns the energy of `out`.
float subtract(std::span<const sample> in, const sample* even, const sample* odd, sample* out);

} // namespace gr::mlse
