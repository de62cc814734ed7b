// SPDX-License-Identifier: GPL-3.0-or-later
#include "trellis/register_encoder.h"

#include <algorithm>
#include <bit>
#include <cstring>

namespace gr::mlse
{
namespace
{
using word = std::uint64_t;
static_assert(std::endian::native == std::endian::little);

/// The bits of an index into the table of leaps. More would outgrow the first-level cache.
constexpr std::size_t table_bits = 10;

/// Takes eight inputs at a time, and returns the register after them.
template <std::size_t Leap>
word encode_leaps(std::span<const word> table, std::size_t period, word bits,
                  std::span<const std::uint8_t> inputs, std::uint8_t* out)
{
    for (std::size_t n = 0; n < inputs.size(); n += sizeof(word)) {
        word eight = 0;
        std::memcpy(&eight, &inputs[n], sizeof(word));
        // The product gathers the bytes' low bits in its top byte, the first highest.
        bits = bits << 8U | eight * 0x8040201008040201U >> 56U;
        for (std::size_t later = 8; later > 0; out += Leap * period) {
            later -= Leap;
            std::memcpy(out, &table[bits >> later & (table.size() - 1)], sizeof(word));
        }
    }
    return bits;
}
} // namespace

register_encoder::register_encoder(const trellis_code& code, const shift_register& shift)
    : d_period(code.symbols_per_step), d_mask(2 * shift.states() - 1),
      d_leap(std::bit_floor(
          std::min({std::size_t(4), sizeof(word) / d_period,
                    table_bits - std::min<std::size_t>(shift.memory, table_bits - 1)}))),
      d_steps(code.symbols.size())
{
    for (std::size_t state = 0; state < shift.states(); ++state)
        std::copy_n(&code.symbols[2 * state * d_period], 2 * d_period,
                    &d_steps[2 * d_period * shift.register_of[state]]);
    if (d_leap == 0)
        return;
    std::vector<word> one(d_mask + 1);
    for (std::size_t bits = 0; bits < one.size(); ++bits)
        std::memcpy(&one[bits], &d_steps[bits * d_period], d_period);
    d_leaps = one;
    for (std::size_t step = 1; step < d_leap; ++step) {
        d_leaps.resize(2 * d_leaps.size());
        for (std::size_t bits = d_leaps.size(); bits-- > 0;)
            d_leaps[bits] = d_leaps[bits / 2] | one[bits & d_mask] << (8 * step * d_period);
    }
}

void register_encoder::run(std::size_t first_register, std::span<const std::uint8_t> inputs,
                           std::vector<std::uint8_t>& symbols) const
{
    symbols.resize(inputs.size() * d_period + sizeof(word));
    const std::size_t quick = d_leap == 0 ? 0 : inputs.size() / sizeof(word) * sizeof(word);
    const auto encode = d_leap == 4   ? encode_leaps<4>
                        : d_leap == 2 ? encode_leaps<2>
                                      : encode_leaps<1>;
    word bits = encode(d_leaps, d_period, first_register, inputs.first(quick), symbols.data());
    for (std::size_t n = quick; n < inputs.size(); ++n) {
        bits = bits << 1U | inputs[n];
        std::copy_n(&d_steps[(bits & d_mask) * d_period], d_period, &symbols[n * d_period]);
    }
    symbols.resize(inputs.size() * d_period);
}

} // namespace gr::mlse
