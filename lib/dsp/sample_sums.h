// SPDX-License-Identifier: GPL-3.0-or-later
// SIMD sums over a stream's samples: means, residuals and resampling. As in vector_ops.h, rounding
// depends on the lengths passed, except where that is denied.
#pragma once

#include <gnuradio/mlse/kernel/fields.h>

#include <span>

namespace gr::mlse
{

sample mean(std::span<const sample> in);

/// sum_n |in[n] - centre|^2
float spread_about(std::span<const sample> in, sample centre);

/// The energy of each `group` samples, and of those left over.
void energies(std::span<const sample> in, std::size_t group, float* out);

/// The mean, with quiet stretches counting for more, so that a strong burst does not move it.
sample dc_offset(std::span<const sample> in);

/// out[2n] = in[2n] - even[n] and out[2n + 1] = in[2n + 1] - odd[n]; or if `odd` is null,
/// out[n] = in[n] - even[n]. Returns the energy of `out`.
float subtract(std::span<const sample> in, const sample* even, const sample* odd, sample* out);

/// Real filters for delays of 0 to 1 sample, in `fractions` steps. The length is a multiple of
/// four, and both parts of an entry hold the tap.
struct filter_bank {
    std::size_t length = 0, fractions = 0;
    std::vector<sample> taps;
};

/// Output n filters the input from (first + n) * ratio on. `in` is at the whole part of
/// first * ratio. No output depends on how many are asked for.
void resample(const filter_bank& bank, const sample* in, std::int64_t first, double ratio,
              std::span<sample> out);

} // namespace gr::mlse
