// SPDX-License-Identifier: GPL-3.0-or-later
// What a code's outputs are worth on a channel with no memory.
#pragma once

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

    std::size_t period = 1;
    std::vector<sample> weights; ///< `period` for each output.
    std::vector<float> offsets;
    float limit = 1; ///< Each part of a sample counts as at most this.
};

} // namespace gr::mlse
