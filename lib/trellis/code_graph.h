// SPDX-License-Identifier: GPL-3.0-or-later
// An encoder, or the lack of one, as a graph that emits one symbol on each edge.
#pragma once

#include "trellis/detector.h"

namespace gr::mlse
{

/// What a path does at one symbol: the index of a point in the low bits and, at the last symbol of
/// a code's step, the code's input above them. It fits in 16 bits.
using transition = std::uint32_t;

/// How a path reached a state: where from in the high half, and by which transition in the low.
using link = std::uint32_t;

constexpr link make_link(unsigned source, transition action)
{
    return source << 16U | unsigned(action);
}
constexpr unsigned source_of(link step) { return step >> 16U; }
constexpr transition transition_of(link step) { return step & 0xffffU; }

/// Symbol n of a window is in phase n % period(). The nodes of phase 0 are the encoder's states;
/// those of the other phases stand for a state and the symbols sent since.
class code_graph
{
public:
    struct edge {
        unsigned target;
        transition action;
    };

    explicit code_graph(const detector_task& task);

    bool coded() const { return d_coded; }
    unsigned period() const { return unsigned(d_edges.size()); }
    unsigned next_phase(unsigned phase) const { return phase + 1 == period() ? 0 : phase + 1; }
    unsigned nodes(unsigned phase) const { return unsigned(d_edges[phase].size()); }
    std::span<const edge> edges(unsigned phase, unsigned node) const
    {
        return d_edges[phase][node];
    }

    unsigned point_bits() const { return d_point_bits; }
    /// Covers every transition.
    transition transition_mask() const { return d_transition_mask; }
    unsigned point(transition action) const { return action & ((1U << d_point_bits) - 1); }
    /// What a label stands for: the code's input or, with no code, the point.
    unsigned value(transition action) const { return d_coded ? action >> d_point_bits : action; }

    /// Fills the hard decisions from the transition at each symbol.
    void write_path(std::span<const std::uint16_t> path, decisions& out) const;

private:
    void add_step(const trellis_code& code, unsigned state, unsigned input);
    void merge_twins(std::vector<edge>& edges) const;

    bool d_coded;
    unsigned d_point_bits;
    transition d_transition_mask;
    std::vector<std::vector<std::vector<edge>>> d_edges; ///< By phase and node.
};

/// The bits that it takes to number `count` things.
unsigned bits_for(std::size_t count);

/// The label of each value, and the number of bits that LLRs describe.
struct bit_labels {
    explicit bit_labels(const detector_task& task);

    bool is_set(unsigned value, unsigned bit) const
    {
        return (unsigned(labels[value]) >> (bits - 1 - bit) & 1U) != 0;
    }

    std::vector<std::uint8_t> labels;
    unsigned bits;
};

} // namespace gr::mlse
