// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/receiver/link/checked_bits.h"

namespace gr::mlse
{

bit_vector hard_bits(std::span<const soft_bit> bits)
{
    bit_vector hard(bits.size());
    std::ranges::transform(bits, hard.begin(), [](soft_bit bit) { return bit.llr > 0; });
    return hard;
}

void checked_bits::open(const crc_parameters& crc, std::optional<std::int64_t> length)
{
    d_crc = &crc;
    d_first = bits.size();
    d_length = length;
}

bool checked_bits::holds(bit_vector covered) const
{
    const std::size_t length = d_length.value_or(covered.size());
    if (length > covered.size() || length < d_crc->width)
        return false;
    covered.resize(length);
    return std::ranges::equal(
        crc_of(*d_crc, std::span(covered).first(length - d_crc->width), d_lsb_first),
        std::span(covered).last(d_crc->width));
}

bool checked_bits::would_pass(std::span<const soft_bit> rest) const
{
    if (!is_open())
        return false;
    bit_vector covered = hard_bits(std::span(bits).subspan(d_first));
    const bit_vector added = hard_bits(rest);
    covered.insert(covered.end(), added.begin(), added.end());
    return holds(std::move(covered));
}

void checked_bits::close()
{
    // Erased bits read as zeros, and zeros may pass a check.
    const std::span<const soft_bit> covered = std::span(bits).subspan(d_first);
    const bool heard = 2 * std::ranges::count(covered, 0.F, &soft_bit::llr) < std::ssize(covered);
    valid = valid.value_or(true) && heard && would_pass({});
    const std::int64_t kept = d_length.value_or(covered.size()) - d_crc->width;
    bits.resize(d_first + std::clamp<std::int64_t>(kept, 0, std::ssize(covered)));
    d_crc = nullptr;
}

} // namespace gr::mlse
