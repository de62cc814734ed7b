// SPDX-License-Identifier: GPL-3.0-or-later
// SIMD loops that only move samples.
#pragma once

#include <gnuradio/mlse/kernel/fields.h>

#include <span>

namespace gr::mlse
{

/// out[n] = in[n stride]
void pick(const sample* in, std::size_t stride, std::span<sample> out);

/// out[2n] = even[n], out[2n + 1] = odd[n]
void interleave(std::span<const sample> even, const sample* odd, sample* out);

/// out[n] = table[indices[n]]
void look_up(std::span<const sample> table, std::span<const std::uint8_t> indices, sample* out);

/// Copies to an earlier place, which may overlap. At a few kilobytes the C library takes a string
/// instruction, which on AMD processors is several times slower than this.
void move_down(std::span<const sample> in, sample* out);

} // namespace gr::mlse
