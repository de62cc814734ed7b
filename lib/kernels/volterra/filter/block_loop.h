// SPDX-License-Identifier: GPL-3.0-or-later
// The equalizer with vectors along time, and one update of the weights for each block.
//
// Feedback would make each symbol wait for the last. So a quick serial pass guesses the decisions
// from the forward terms and the larger linear feedback taps; then the whole sum is formed from the
// guesses and sliced. If no decision changes, they are exactly those of a serial equalizer.
#pragma once

#include "kernels/volterra/filter/nesting.h"

namespace gr::mlse::volterra
{

class block_loop
{
public:
    block_loop(const std::vector<term>& terms, signal_format format);

    static bool suits(const block_task& task)
    {
        constexpr float largest_step = 0.25F;
        const adaptation& adapt = task.adapt;
        return task.count == block_size && !adapt.as_in_paper && adapt.recursion == nullptr &&
               adapt.step <= largest_step && adapt.guard;
    }

    /// Returns false, with the weights unchanged, if the guesses did not settle or the phase moved
    /// too far for its approximations.
    bool run(const block_task& task, block_result& result);

    struct workspace {
        nested_sum sum;
        signal_format format;
        std::vector<weight_change> changes;
        alignas(64) std::array<float, planes::size> signals{};
        alignas(64) std::array<float, 2 * planes::imaginary> carrier{}; ///< A plane of exp(-j W n).
        std::array<sample, max_lag + block_size> symbols{}; ///< Past decisions, then the block's.
        unsigned blocks = 0;
        float largest_correction = 0; ///< The loop's largest correction in the last block.
    };

private:
    workspace d_work;
};

} // namespace gr::mlse::volterra
