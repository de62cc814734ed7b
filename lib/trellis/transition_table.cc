// SPDX-License-Identifier: GPL-3.0-or-later
#include "trellis/transition_table.h"

#include <numeric>

namespace gr::mlse
{

std::vector<float> prior_costs(const detector_task& task, float noise)
{
    std::vector<float> costs(task.points.size());
    if (task.log_priors.empty())
        return costs;
    const float likeliest = std::ranges::max(task.log_priors);
    std::ranges::transform(task.log_priors, costs.begin(), [&](float log_prior) {
        return std::min(forbidden_cost, noise * (likeliest - log_prior));
    });
    return costs;
}

std::vector<std::vector<transition>> all_points(const detector_task& task)
{
    std::vector<transition> points(task.points.size());
    std::iota(points.begin(), points.end(), 0);
    return {points};
}

transition_table::transition_table(const detector_task& task, const code_graph& graph,
                                   const std::vector<std::vector<transition>>& subsets,
                                   std::size_t lanes)
    : d_task(task), d_graph(graph), d_labels(task)
{
    for (const std::vector<transition>& subset : subsets) {
        ranges.push_back({unsigned(transitions.size()), unsigned(subset.size()),
                          unsigned(round_up(subset.size(), lanes))});
        for (std::size_t i = 0; i < ranges.back().padded; ++i) {
            const transition action = subset[std::min(i, subset.size() - 1)];
            const sample point = task.points[graph.point(action)];
            transitions.push_back(std::int32_t(action));
            re.push_back(-2 * point.real());
            im.push_back(-2 * point.imag());
            energy.push_back(std::norm(point));
        }
    }
    d_plain.assign(transitions.size(), dead_cost);
    d_informed = d_plain;
}

void transition_table::set_channel(const channel_model& model)
{
    d_noise = model.noise;
    d_penalties = prior_costs(d_task, model.noise);
    for (std::size_t point = 0; point < d_penalties.size(); ++point)
        d_penalties[point] -= model.bias * std::norm(d_task.points[point]);
    const float gain = std::norm(model.taps[0]);
    for (const range& subset : ranges)
        for (unsigned slot = subset.first; slot < subset.first + subset.size; ++slot)
            d_plain[slot] = gain * energy[slot] + d_penalties[d_graph.point(transitions[slot])];
}

float transition_table::side_information(const detector_window& window, std::size_t n,
                                         transition action) const
{
    if (n >= window.symbols)
        return 0;
    if (!window.pins.empty() && window.pins[n] >= 0 && window.pins[n] != int(d_graph.point(action)))
        return forbidden_cost;
    if (window.prior_llrs.empty() || (n + 1) % d_graph.period() != 0)
        return 0;
    const float* priors = &window.prior_llrs[n / d_graph.period() * d_labels.bits];
    float cost = 0;
    for (unsigned bit = 0; bit < d_labels.bits; ++bit) {
        const float prior = clipped(priors[bit], prior_llr_limit);
        cost += std::max(0.0F, d_labels.is_set(d_graph.value(action), bit) ? -prior : prior);
    }
    return d_noise * cost;
}

const float* transition_table::informed_costs(const detector_window& window, std::size_t n)
{
    for (const range& subset : ranges)
        for (unsigned slot = subset.first; slot < subset.first + subset.size; ++slot)
            d_informed[slot] = d_plain[slot] + side_information(window, n, transitions[slot]);
    return d_informed.data();
}

} // namespace gr::mlse
