// SPDX-License-Identifier: GPL-3.0-or-later
// Tracing a survivor back, without waiting for each link in turn.
#pragma once

#include <cstddef>

namespace gr::mlse
{

/// Follows the path that ends in `state`. `step(n, state)` writes the decision of symbol n and
/// returns the state before it; the last call for each n is the true one.
///
/// Several sub-blocks are traced side by side from state 0. Each is then corrected from its end,
/// for as long as the true path differs. It is forced inline, or a step compiled for a SIMD target
/// would stay a call.
template <class Step>
[[gnu::always_inline]] inline void follow_links(std::size_t symbols, std::size_t state,
                                                const Step step)
{
    constexpr std::size_t sub_blocks = 4, shortest = 64;
    const std::size_t length = symbols < sub_blocks * shortest ? 0 : symbols / sub_blocks;
    std::size_t reached[sub_blocks] = {};
    for (std::size_t n = length; n-- > 0;)
#pragma GCC unroll 4
        for (std::size_t i = 0; i < sub_blocks; ++i)
            reached[i] = step(i * length + n, reached[i]);

    for (std::size_t n = symbols; n-- > sub_blocks * length;)
        state = step(n, state);
    for (std::size_t i = sub_blocks; length > 0 && i-- > 0;) {
        std::size_t guess = 0;
        for (std::size_t n = (i + 1) * length; guess != state && n-- > i * length;) {
            guess = step(n, guess);
            state = step(n, state);
        }
        if (guess == state)
            state = reached[i];
    }
}

} // namespace gr::mlse
