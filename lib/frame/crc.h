// SPDX-License-Identifier: GPL-3.0-or-later
// Bits as bytes, and their cyclic redundancy checks.
#pragma once

#include <gnuradio/mlse/kernel/layout.h>

#include <span>

namespace gr::mlse
{

/// A bit in each byte.
using bit_vector = std::vector<std::uint8_t>;

void append_bits(std::span<const std::uint8_t> bytes, bool lsb_first, bit_vector& bits);
/// Bits that fill no byte are padded with zeros.
std::vector<std::uint8_t> pack_bits(std::span<const std::uint8_t> bits, bool lsb_first);

/// The check's bits, as they are sent after these. A reflected check goes low byte first.
bit_vector crc_of(const crc_parameters& crc, std::span<const std::uint8_t> bits, bool lsb_first);

} // namespace gr::mlse
