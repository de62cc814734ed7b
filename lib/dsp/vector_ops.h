// SPDX-License-Identifier: GPL-3.0-or-later
// SIMD loops over complex samples. Rounding depends on the lengths passed, so a kernel must call
// these on pieces that do not depend on how its input was split.
#pragma once

#include <gnuradio/mlse/kernel/fields.h>

#include <bit>
#include <span>

namespace gr::mlse
{

/// out[n] = sum_l taps[l] in[n + l]. `in` must not overlap `out`.
void fir(std::span<const sample> taps, const sample* in, std::span<sample> out);
void fir(std::span<const float> taps, const sample* in, std::span<sample> out);

/// out[n] += sum_l taps[l] in[n + l]
void fir_add(std::span<const sample> taps, const sample* in, std::span<sample> out);

/// out[l] = sum_n a[n] conj(b[n + l])
void correlate(std::span<const sample> a, const sample* b, std::span<sample> out);

/// sum_n a[n] conj(b[n])
sample inner(std::span<const sample> a, const sample* b);

float energy(std::span<const sample> in);

/// sum_n |a[n] - b[n]|^2, to a rounding of their energies; vast if their lengths differ.
inline double distance_squared(std::span<const sample> a, std::span<const sample> b)
{
    return a.size() != b.size() ? 1e30 : energy(a) + energy(b) - 2 * inner(a, b.data()).real();
}

/// out[n] = a[n] b[n]. `out` may be `a`.
void multiply(std::span<const sample> a, const sample* b, sample* out);

/// Multiplies sample n by exp(j (phase + n step)).
void rotate(std::span<sample> samples, double phase, double step);

/// out[n] = (in[n] - offset) gain, with each part limited to +-limit.
void offset_and_scale(std::span<const sample> in, sample* out, sample offset, float gain,
                      float limit);

/// `offset_and_scale` and then `rotate`, in one pass.
void mix(std::span<const sample> in, sample* out, sample offset, float gain, float limit,
         double phase, double step);

/// Where |in[n]|^2 is more than most[n], it replaces that, with `label` in its lowest bits.
void keep_strongest(std::span<const sample> in, std::uint32_t label, float* most);
constexpr std::uint32_t label_mask = 1023;
inline std::uint32_t label_of(float most)
{
    return std::bit_cast<std::uint32_t>(most) & label_mask;
}

/// Copies, with each part limited to +-limit and NaN made zero. This one is exact.
void copy_limited(std::span<const sample> in, sample* out, float limit);
void limit(std::span<float> values, float limit);

} // namespace gr::mlse
