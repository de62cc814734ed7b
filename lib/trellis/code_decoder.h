// SPDX-License-Identifier: GPL-3.0-or-later
// The max-log BCJR algorithm on a code alone, with a stretch of the steps in each SIMD lane.
#pragma once

#include "trellis/input_decoder.h"
#include "trellis/register_viterbi.h"
#include "trellis/stretches.h"

#include <cstdint>
#include <functional>
#include <optional>
#include <span>

namespace gr::mlse
{

class code_decoder
{
public:
    /// What the branches of one kind have in common.
    struct branch_kind {
        unsigned input, output;
        auto operator<=>(const branch_kind&) const = default;
    };

    /// Both tables are read at `state * inputs + input`.
    code_decoder(std::size_t inputs, std::span<const std::int32_t> next_state,
                 std::span<const std::int32_t> outputs);

    std::size_t outputs() const { return d_tables.outputs; }
    /// The steps after which an open end no longer matters.
    std::size_t overlap() const { return d_tables.overlap; }

    /// `gains` has a row for each output, with its log-likelihood at each step. Each kind of branch
    /// then has a row with that of the best path through it, up to a constant for each step.
    void run(std::span<const float> gains, std::optional<std::size_t> first_state,
             std::optional<std::size_t> last_state);

    /// Of the last run, from step `first` on: by how much the best path through the kinds of branch
    /// for which `is_one` holds beats that through the others.
    void compare(const std::function<bool(const branch_kind&)>& is_one, std::size_t first,
                 std::span<float> llrs);

    /// For a shift register whose outputs are `width` bits, the first highest: the LLRs of its
    /// inputs alone, from those of the bits, several times as fast. Each known state is 0.
    bool weighs_inputs() const { return d_tables.shift && d_tables.leaving[0].gain == 0; }
    std::span<const float> weigh_inputs(std::span<const float> llrs, unsigned width, bool starts,
                                        bool stops);
    /// The same from state 0, but with only the signs right, several times as fast again. Empty if
    /// the code does not suit that.
    std::span<const float> decide_inputs(std::span<const float> llrs, unsigned width, bool stops);

    struct tables {
        struct branch {
            std::uint32_t state, gain; ///< At its other end.
        };
        struct ends {
            std::uint32_t from, to;
        };
        std::size_t states = 0, outputs = 0, overlap = 0;
        std::vector<branch> arriving, leaving; ///< Equally many for each state.
        std::vector<branch_kind> kinds;
        std::vector<ends> by_kind;
        std::vector<std::size_t> kind_ends;
        /// If the code is one, its recursions take this quicker way, and number the states by it.
        std::optional<shift_register> shift;
        std::vector<std::uint32_t> kind_of; ///< At `2 * output + input`, if it is one.
    };

    struct workspace {
        stretches cut;
        aligned_vector<float> best; ///< A vector for each batch, step of a stretch, and kind.
        aligned_vector<float> row, gains, metrics;
    };

private:
    void pair_up(std::span<const float> llrs, unsigned width, bool stops);

    tables d_tables;
    workspace d_work;
    input_decoder d_inputs;
    std::optional<register_viterbi> d_viterbi;
    std::vector<std::uint8_t> d_decided;
    linear_gains d_linear;
    std::vector<sample> d_pairs;
    std::array<std::vector<std::size_t>, 2> d_sides; ///< The kinds that a comparison sets apart.
};

} // namespace gr::mlse
