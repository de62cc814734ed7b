// SPDX-License-Identifier: GPL-3.0-or-later
#include "frame/crc.h"

namespace gr::mlse
{

void append_bits(std::span<const std::uint8_t> bytes, bool lsb_first, bit_vector& bits)
{
    for (const unsigned byte : bytes)
        for (unsigned i = 0; i < 8; ++i)
            bits.push_back(byte >> (lsb_first ? i : 7 - i) & 1U);
}

std::vector<std::uint8_t> pack_bits(std::span<const std::uint8_t> bits, bool lsb_first)
{
    std::vector<std::uint8_t> bytes((bits.size() + 7) / 8);
    for (std::size_t i = 0; i < bits.size(); ++i)
        bytes[i / 8] |= unsigned(bits[i]) << (lsb_first ? i % 8 : 7 - i % 8);
    return bytes;
}

bit_vector crc_of(const crc_parameters& crc, std::span<const std::uint8_t> bits, bool lsb_first)
{
    // A reflected check takes each byte's lowest bit first, whichever way the bytes are sent.
    const auto place = [swap = crc.reflected != lsb_first](std::size_t i, std::size_t size) {
        return swap && i < size / 8 * 8 ? i ^ 7U : i;
    };
    const unsigned spare = 32 - crc.width;
    std::uint32_t state = crc.initial << spare;
    for (std::size_t i = 0; i < bits.size(); ++i)
        state =
            state << 1U ^ (state >> 31U ^ bits[place(i, bits.size())]) * (crc.polynomial << spare);
    bit_vector check(crc.width);
    for (unsigned i = 0; i < crc.width; ++i)
        check[place(i, crc.width)] =
            (state >> (31 - i) ^ crc.final_xor >> (crc.reflected ? i : crc.width - 1 - i)) & 1U;
    return check;
}

} // namespace gr::mlse
