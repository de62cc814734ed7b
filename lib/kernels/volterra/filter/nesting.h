// SPDX-License-Identifier: GPL-3.0-or-later
// Rewrites the sum of terms in nested form: terms that share all factors but one become a short
// linear filter, times the product of the shared factors. Most terms then cost what a tap does.
#pragma once

#include "kernels/volterra/filter/block_task.h"

namespace gr::mlse::volterra
{

/// The block loop keeps its signals in one array: each has its real parts, then its imaginary ones.
namespace planes
{
constexpr int margin = max_lag + 16;
constexpr int imaginary = int(block_size) + 2 * margin;
/// Where the value at the block's first symbol lies. `place` is the sample within the symbol.
constexpr int origin(source signal, int place = 0)
{
    return (2 * int(signal) + place) * 2 * imaginary + margin;
}
constexpr int ones = origin(source::decided, 1);
/// Room for copies of one block each, five to a plane.
constexpr int copies = 15;
constexpr int copy(int index)
{
    return (12 + index / 5 * 2) * imaginary + index % 5 * int(block_size);
}
constexpr int size = 18 * imaginary;
} // namespace planes

struct alignas(64) weight_change {
    std::array<float, 32> parts; ///< Two vectors, whose lanes add up to the gradient.
    sample gradient;
    float step;
    int term;
};

struct nested_sum {
    struct operand {
        int offset = 0; ///< In the planes.
        bool conjugate = false;
        auto operator<=>(const operand&) const = default;
    };
    struct tap {
        int offset;
        int term;
    };
    struct nest {
        std::vector<operand> shared; ///< None, one or two.
        std::vector<tap> plain, conjugated;
        float step = 0;
    };
    /// A plain linear term of past decisions.
    struct echo {
        int term;
        int lag;
        sample rotation; ///< Takes its weight to baseband.
    };

    nested_sum(const std::vector<term>& terms, signal_format format);

    std::array<std::vector<nest>, frame_count> forward;
    std::vector<nest> feedback; ///< The linear terms come first.
    /// Factors that are read often are first copied to where vectors load whole: from, to.
    std::vector<std::pair<int, int>> forward_copies, feedback_copies;
    std::vector<echo> echoes; ///< Oldest first.
    int first_row = 0;        ///< The input's rows that are read, in whole symbols,
    int end_row = 0;
    int depth = 0; ///< and the past decisions.
    bool derotates = false;
};

} // namespace gr::mlse::volterra
