// SPDX-License-Identifier: GPL-3.0-or-later
// SIMD products of two signals, sample by sample or in short groups.
#pragma once

#include <gnuradio/mlse/kernel/fields.h>

#include <span>

namespace gr::mlse
{

/// out[n] = a[n] conj(b[n]). `out` may be `a`.
void multiply_conjugate(std::span<const sample> a, const sample* b, sample* out);

/// out[n] = from[n] - a[n] b[n]. `out` may be `from`.
void subtract_products(std::span<const sample> from, const sample* a, const sample* b, sample* out);

/// The sum of a[n] conj(b[n]) over each `group` samples, and over those left over.
void group_inners(std::span<const sample> a, const sample* b, std::size_t group, sample* out);

/// powers[n] += |in[n]|^2
void add_powers(std::span<const sample> in, float* powers);

/// Multiplies sample n by exp(j phases[n]).
void rotate_each(std::span<sample> samples, const float* phases);

} // namespace gr::mlse
