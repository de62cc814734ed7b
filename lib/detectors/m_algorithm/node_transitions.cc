// SPDX-License-Identifier: GPL-3.0-or-later
#include "detectors/m_algorithm/node_transitions.h"

#include "trellis/set_partition.h"

namespace gr::mlse
{
namespace
{

using edge_lists = std::vector<std::vector<code_graph::edge>>;

/// The edges of each node, with nodes and targets counted through all phases.
edge_lists all_edges(const code_graph& graph)
{
    edge_lists nodes;
    for (unsigned phase = 0; phase < graph.period(); ++phase) {
        const auto next = unsigned(graph.next_phase(phase) ? nodes.size() + graph.nodes(phase) : 0);
        for (unsigned node = 0; node < graph.nodes(phase); ++node) {
            nodes.emplace_back();
            for (const auto& [target, action] : graph.edges(phase, node))
                nodes.back().push_back({next + target, action});
        }
    }
    return nodes;
}

std::vector<std::vector<transition>> actions(const edge_lists& nodes)
{
    std::vector<std::vector<transition>> subsets(nodes.size());
    for (std::size_t node = 0; node < nodes.size(); ++node)
        for (const code_graph::edge& edge : nodes[node])
            subsets[node].push_back(edge.action);
    return subsets;
}

} // namespace

node_transitions list_node_transitions(const detector_task& task, const code_graph& graph,
                                       std::size_t lanes)
{
    edge_lists nodes = all_edges(graph);
    if (!graph.coded()) {
        const set_partition sets(task.points);
        std::ranges::sort(nodes[0], {},
                          [&](const code_graph::edge& edge) { return sets.labels()[edge.action]; });
    }
    const unsigned shift = bits_for(std::max(lanes, most_transitions(graph)));
    std::vector<unsigned> targets(nodes.size() << shift);
    for (std::size_t slot = 0; slot < targets.size(); ++slot) {
        const auto& edges = nodes[slot >> shift];
        targets[slot] = edges[std::min(slot % (1U << shift), edges.size() - 1)].target;
    }
    return {shift, {task, graph, actions(nodes), std::size_t(1) << shift}, std::move(targets)};
}

std::size_t count_nodes(const code_graph& graph)
{
    std::size_t count = 0;
    for (unsigned phase = 0; phase < graph.period(); ++phase)
        count += graph.nodes(phase);
    return count;
}

std::size_t most_transitions(const code_graph& graph)
{
    std::size_t most = 0;
    for (unsigned phase = 0; phase < graph.period(); ++phase)
        for (unsigned node = 0; node < graph.nodes(phase); ++node)
            most = std::max(most, graph.edges(phase, node).size());
    return most;
}

bool can_be_retraced(const code_graph& graph)
{
    std::vector<std::size_t> arrivals;
    for (const auto& edges : all_edges(graph))
        for (const auto& [target, action] : edges)
            arrivals.push_back(std::size_t(target) << graph.point_bits() | graph.point(action));
    std::ranges::sort(arrivals);
    return std::ranges::adjacent_find(arrivals) == arrivals.end();
}

} // namespace gr::mlse
