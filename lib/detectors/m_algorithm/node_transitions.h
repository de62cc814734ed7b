// SPDX-License-Identifier: GPL-3.0-or-later
// The transitions of each node of a code, for a search whose paths may be at any of them.
#pragma once

#include "trellis/transition_table.h"

namespace gr::mlse
{

/// Nodes are counted through all phases, and node i has the slots from `i << shift`. With no code,
/// a point's slot is its set-partition label.
struct node_transitions {
    std::size_t width() const { return std::size_t(1) << shift; }
    std::size_t nodes() const { return table.ranges.size(); }

    unsigned shift;
    transition_table table;
    std::vector<unsigned> targets; ///< The node that each slot leads to.
};

/// Each node gets at least `lanes` slots.
node_transitions list_node_transitions(const detector_task& task, const code_graph& graph,
                                       std::size_t lanes);

std::size_t count_nodes(const code_graph& graph);
std::size_t most_transitions(const code_graph& graph);

/// Whether a node and the point that led to it tell the node before.
bool can_be_retraced(const code_graph& graph);

} // namespace gr::mlse
