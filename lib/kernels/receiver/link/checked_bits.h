// SPDX-License-Identifier: GPL-3.0-or-later
// Gathers the bits of a header or of a message, and holds those under a CRC until it has been
// checked.
#pragma once

#include "kernels/receiver/link/coded_bits.h"

namespace gr::mlse
{

bit_vector hard_bits(std::span<const soft_bit> bits);

class checked_bits
{
public:
    explicit checked_bits(bool lsb_first) : d_lsb_first(lsb_first) {}

    /// `length` counts the check's own bits. Without it, the check is the last before `close`.
    void open(const crc_parameters& crc, std::optional<std::int64_t> length);
    /// Takes the check's bits out, with any padding after them.
    void close();
    /// Forgets the open check, and its bits.
    void drop_open()
    {
        bits.resize(d_first);
        d_crc = nullptr;
    }
    bool is_open() const { return d_crc != nullptr; }

    /// Whether the open check would hold, if it closed after these.
    bool would_pass(std::span<const soft_bit> rest) const;

    /// Unset until a check has closed.
    std::optional<bool> valid;
    std::vector<soft_bit> bits;

private:
    bool holds(bit_vector covered) const;

    bool d_lsb_first;
    const crc_parameters* d_crc = nullptr;
    std::size_t d_first = 0;
    std::optional<std::int64_t> d_length;
};

} // namespace gr::mlse
