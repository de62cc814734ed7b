// SPDX-License-Identifier: GPL-3.0-or-later
// The block loop's serial pass: a plain DFE that guesses a block's decisions.
#pragma once

#include "kernels/volterra/filter/nesting.h"

namespace gr::mlse::volterra
{

/// A complex value for each symbol of a block.
struct alignas(64) block_values {
    std::array<float, block_size> re, im;
};

/// `forward` is the sum of the forward terms, and -j times `rotating` its derivative by the phase.
/// `symbols` has the past decisions before it.
void guess_decisions(const block_task& task, std::span<const nested_sum::echo> echoes,
                     const block_values& forward, const block_values& rotating, sample* symbols,
                     std::uint8_t* indices);

} // namespace gr::mlse::volterra
