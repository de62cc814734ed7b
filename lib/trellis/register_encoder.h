// SPDX-License-Identifier: GPL-3.0-or-later
// The symbols that a shift register sends for its inputs, several steps at a time.
#pragma once

#include "trellis/detector.h"
#include "trellis/shift_register.h"

namespace gr::mlse
{

class register_encoder
{
public:
    register_encoder(const trellis_code& code, const shift_register& shift);

    /// Each input is 0 or 1.
    void run(std::size_t first_register, std::span<const std::uint8_t> inputs,
             std::vector<std::uint8_t>& symbols) const;

private:
    std::size_t d_period, d_mask;
    std::size_t d_leap; ///< The steps whose symbols fill a word of `d_leaps`; perhaps none.
    std::vector<std::uint8_t> d_steps;  ///< The symbols of one step, by register and input.
    std::vector<std::uint64_t> d_leaps; ///< By register and inputs.
};

} // namespace gr::mlse
