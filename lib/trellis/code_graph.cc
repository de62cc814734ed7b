// SPDX-License-Identifier: GPL-3.0-or-later
#include "trellis/code_graph.h"

#include "core/check.h"

#include <algorithm>
#include <bit>
#include <numeric>

namespace gr::mlse
{

unsigned bits_for(std::size_t count) { return unsigned(std::bit_width(count - 1)); }

code_graph::code_graph(const detector_task& task)
    : d_coded(task.code.has_value()), d_point_bits(bits_for(task.points.size())),
      d_transition_mask((1U << d_point_bits) - 1)
{
    if (!task.code) {
        std::vector<edge> loops(task.points.size());
        for (transition point = 0; point < task.points.size(); ++point)
            loops[point] = {0, point};
        d_edges = {{loops}};
        return;
    }
    const trellis_code& code = *task.code;
    d_transition_mask = (1U << (d_point_bits + bits_for(code.inputs))) - 1;
    d_edges.resize(code.symbols_per_step);
    d_edges[0].resize(code.states());
    for (unsigned state = 0; state < code.states(); ++state)
        for (unsigned input = 0; input < code.inputs; ++input)
            add_step(code, state, input);
    if (!task.soft)
        for (std::vector<edge>& edges : d_edges.back())
            merge_twins(edges);
    for (const auto& phase : d_edges)
        require(phase.size() <= max_trellis_states,
                "code is too large: it needs more than 65536 states");
}

/// Inputs that send the same first symbols share their nodes until they differ.
void code_graph::add_step(const trellis_code& code, unsigned state, unsigned input)
{
    const std::size_t entry = std::size_t(state) * code.inputs + input;
    const std::uint8_t* points = &code.symbols[entry * period()];
    unsigned node = state;
    for (unsigned phase = 0; phase + 1 < period(); ++phase) {
        std::vector<edge>& out = d_edges[phase][node];
        const auto known = std::ranges::find(out, transition(points[phase]), &edge::action);
        if (known != out.end()) {
            node = known->target;
            continue;
        }
        node = nodes(phase + 1);
        out.push_back({node, points[phase]});
        d_edges[phase + 1].emplace_back();
    }
    d_edges.back()[node].push_back(
        {unsigned(code.next_state[entry]), input << d_point_bits | points[period() - 1]});
}

/// Of inputs that no signal can tell apart, a hard decision names the one that equals the index of
/// the point if there is one, as in a code that only forbids some sequences; or else the lowest.
void code_graph::merge_twins(std::vector<edge>& edges) const
{
    const auto effect = [&](const edge& step) {
        return std::pair(step.target, point(step.action));
    };
    std::ranges::sort(edges, {}, [&](const edge& step) {
        return std::tuple(effect(step), value(step.action) != point(step.action), step.action);
    });
    edges.erase(std::ranges::unique(edges, {}, effect).begin(), edges.end());
}

void code_graph::write_path(std::span<const std::uint16_t> path, decisions& out) const
{
    const auto point_mask = std::uint8_t((1U << d_point_bits) - 1);
    out.symbols.resize(path.size());
    std::ranges::transform(path, out.symbols.begin(),
                           [=](std::uint16_t action) { return action & point_mask; });
    out.inputs.resize(d_coded ? path.size() / period() : 0);
    for (std::size_t step = 0; step < out.inputs.size(); ++step)
        out.inputs[step] = std::uint8_t(value(path[(step + 1) * period() - 1]));
}

bit_labels::bit_labels(const detector_task& task) : labels(task.labels)
{
    const std::size_t values = task.code ? task.code->inputs : task.points.size();
    bits = bits_for(values);
    if (labels.empty()) {
        labels.resize(values);
        std::iota(labels.begin(), labels.end(), 0);
    }
}

} // namespace gr::mlse
