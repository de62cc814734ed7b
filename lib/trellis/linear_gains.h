// SPDX-License-Identifier: GPL-3.0-or-later
// What a code's outputs are worth on a channel with no memory.
#pragma once

#include "trellis/shift_register.h"

#include <gnuradio/mlse/kernel/fields.h>

#include <algorithm>
#include <span>

namespace gr::mlse
{

/// The log-likelihood of an output is its offset plus the sum of Re conj(weight) sample over the
/// samples of a step.
struct linear_gains {
    /// An output's weights, as real and imaginary parts in turn.
    std::span<const float> parts(std::size_t output) const
    {
        return {reinterpret_cast<const float*>(&weights[output * period]), 2 * period};
    }

    /// No two gains of one step differ by more.
    float widest_span() const
    {
        float widest = 0;
        for (std::size_t output = 0; output < offsets.size(); ++output) {
            float reach = std::abs(offsets[output]);
            for (const float weight : parts(output))
                reach += limit * std::abs(weight);
            widest = std::max(widest, 2 * reach);
        }
        return widest;
    }

    /// Whether each butterfly has one gain on its level branches, and minus that on the crossed
    /// ones. So it is for the usual codes on BPSK and QPSK.
    bool are_antipodal(const shift_register& code) const
    {
        const float negligible = 1e-5F * widest_span();
        return std::ranges::all_of(code.groups, [&](const shift_register::group& group) {
            const auto [level, crossed, other_crossed, other_level] = group.outputs;
            return level == other_level && crossed == other_crossed &&
                   std::abs(offsets[level]) + std::abs(offsets[crossed]) < negligible &&
                   std::ranges::equal(parts(level), parts(crossed), {}, std::negate());
        });
    }

    std::size_t period = 1;
    std::vector<sample> weights; ///< `period` for each output.
    std::vector<float> offsets;
    float limit = 1; ///< Each part of a sample counts as at most this.
};

} // namespace gr::mlse
