// SPDX-License-Identifier: GPL-3.0-or-later
#include "frame/crc.h"

#include <array>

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
    const auto pack = [&](std::size_t byte, unsigned count) {
        unsigned packed = 0;
        for (unsigned i = 0; i < count; ++i)
            packed |= unsigned(bits[8 * byte + i]) << (lsb_first ? i : 7 - i);
        bytes[byte] = std::uint8_t(packed);
    };
    for (std::size_t byte = 0; byte < bits.size() / 8; ++byte)
        pack(byte, 8);
    if (bits.size() % 8 > 0)
        pack(bits.size() / 8, bits.size() % 8);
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
    const auto shifted = [polynomial = crc.polynomial << spare](std::uint32_t value) {
        return value << 1U ^ (value >> 31U) * polynomial;
    };
    std::array<std::uint32_t, 16> after_four{};
    for (std::uint32_t top = 0; top < after_four.size(); ++top)
        after_four[top] = shifted(shifted(shifted(shifted(top << 28U))));
    for (const std::uint32_t byte :
         pack_bits(bits.first(bits.size() / 8 * 8), crc.reflected != lsb_first)) {
        state ^= byte << 24U;
        for (int half = 0; half < 2; ++half)
            state = state << 4U ^ after_four[state >> 28U];
    }
    for (const std::uint32_t bit : bits.last(bits.size() % 8))
        state = shifted(state ^ bit << 31U);
    bit_vector check(crc.width);
    for (unsigned i = 0; i < crc.width; ++i)
        check[place(i, crc.width)] =
            (state >> (31 - i) ^ crc.final_xor >> (crc.reflected ? i : crc.width - 1 - i)) & 1U;
    return check;
}

} // namespace gr::mlse
