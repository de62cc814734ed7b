// SPDX-License-Identifier: GPL-3.0-or-later
// The moves of each node of a code, for a search whose paths may be at any of them.
#pragma once

#include "trellis/move_table.h"

namespace gr::mlse
{

/// Nodes are counted through all phases, and node i has the slots from `i << shift`. With no code,
/// a point's slot is its set-partition label.
struct node_moves {
    std::size_t width() const { return std::size_t(1) << shift; }
    std::size_t nodes() const { return table.ranges.size(); }

    unsigned shift;
    move_table table;
    std::vector<unsigned> targets; ///< The node that each slot leads to.
};

/// Each node gets at least `lanes` slots.
node_moves list_node_moves(const detector_task& task, const code_graph& graph, std::size_t lanes);

std::size_t count_nodes(const code_graph& graph);
std::size_t most_moves(const code_graph& graph);

/// Whether a node and the point that led to it tell the node before.
bool can_be_retraced(const code_graph& graph);

} // namespace gr::mlse
