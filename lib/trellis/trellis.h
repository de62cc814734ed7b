// SPDX-License-Identifier: GPL-3.0-or-later
// Trellises whose states are a node of the code and a subset of each of the latest symbols.
#pragma once

#include "trellis/code_graph.h"

namespace gr::mlse
{

/// For each past symbol, newest first: how many bits of its set-partition label the state holds.
using partition = std::vector<std::int32_t>;

struct trellis {
    struct branch {
        unsigned source, target;
        unsigned subset; ///< Its parallel transitions.
    };
    struct section {
        unsigned sources = 0, targets = 0;
        std::vector<branch> branches; ///< In the order of their targets.
    };

    /// The states between two steps of the code.
    unsigned states() const { return sections[0].sources; }
    /// The most states between any two symbols.
    unsigned width() const;

    std::vector<section> sections; ///< One for each phase.
    std::vector<std::vector<transition>> subsets;
    std::vector<unsigned> starts; ///< For each state of the encoder, a state that holds it.
};

/// A node of the code, then the subset of each past symbol, newest first.
using state_name = std::u16string;

/// Stands in a name for a symbol from before a state that the encoder cannot return to.
constexpr char16_t no_symbol = 0xffff;

/// The trellis's states between two steps, or nothing if it is past the limits on states and
/// branches or has more than `limit`.
std::optional<unsigned> count_states(const code_graph& graph, std::span<const std::uint8_t> labels,
                                     const partition& depths, unsigned limit);

/// `depths` must have passed `count_states`. `names`, if given, gets the states of each phase.
trellis make_trellis(const code_graph& graph, std::span<const std::uint8_t> labels,
                     const partition& depths,
                     std::vector<std::vector<state_name>>* names = nullptr);

/// The same states searched in both directions. A state holds `span` symbols: going forward a
/// branch emits the newest of them, and going backward the oldest.
struct two_way_trellis {
    trellis forward;
    /// Section p emits a symbol of phase p; its sources are the later states.
    trellis backward;
    unsigned span = 0;
};

/// States hold the code's path over `span` symbols, and `depth` bits of each. Gives nothing if
/// there would be more than `limit` states, or if the span does not suit the code.
std::optional<two_way_trellis> make_two_way_trellis(const code_graph& graph,
                                                    std::span<const std::uint8_t> labels,
                                                    unsigned depth, unsigned span, unsigned limit);

/// Says that a joint trellis of this memory is too large, and what to use.
[[noreturn]] void refuse_full_trellis(unsigned memory);

} // namespace gr::mlse
