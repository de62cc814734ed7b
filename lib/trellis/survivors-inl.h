// SPDX-License-Identifier: GPL-3.0-or-later
// One survivor for each state of a trellis, and the step that extends them all by a symbol.
#if defined(MLSE_SURVIVORS_INL_H) == defined(HWY_TARGET_TOGGLE)
#ifdef MLSE_SURVIVORS_INL_H
#undef MLSE_SURVIVORS_INL_H
#else
#define MLSE_SURVIVORS_INL_H
#endif

#include "trellis/selection-inl.h"

HWY_BEFORE_NAMESPACE();
namespace gr::mlse::HWY_NAMESPACE
{

class survivors
{
public:
    survivors(const detector_task& task, const code_graph& graph, trellis shape)
        : d_task(task), d_graph(graph), d_trellis(std::move(shape)),
          d_table(task, graph, d_trellis.subsets, float_lanes),
          d_width(d_trellis.width() == 1 ? 1 : round_up(d_trellis.width(), float_lanes)),
          d_metrics(d_width)
    {
        for (const trellis::section& section : d_trellis.sections)
            d_selectors.push_back(make_selector(section, d_table, graph.transition_mask()));
    }

    const trellis& shape() const { return d_trellis; }
    transition_table& table() { return d_table; }
    const interference& feedback() const { return d_feedback; }
    /// The links that one step may write.
    std::size_t width() const { return d_width; }

    void set_channel(const channel_model& model)
    {
        d_first_tap = model.taps[0].real();
        d_table.set_channel(model);
        d_feedback.set_taps(std::span(model.taps).subspan(1), d_task.points);
    }

    /// Starts from silence, in one state or in all.
    void start(std::optional<unsigned> state)
    {
        std::ranges::fill(d_metrics, state ? dead_cost : 0);
        d_metrics[state.value_or(0)] = 0;
        d_rows = d_feedback.clear(d_storage, 2 * d_trellis.width());
        d_spare_rows = d_rows + d_trellis.width() * d_feedback.stride();
        d_heads.assign(d_width, 0);
    }

    float& metric(unsigned state) { return d_metrics[state]; }
    const float* row(unsigned state) const { return d_rows + state * d_feedback.stride(); }

    /// Gives a state the interference of another path, from its latest transitions.
    void replace(unsigned state, std::span<const std::uint16_t> transitions)
    {
        float* target = d_rows + state * d_feedback.stride();
        std::fill_n(target, d_feedback.length(), 0);
        for (const transition action : transitions)
            d_feedback.rows().extend(target, d_graph.point(action), target);
        d_heads[state] = element(target, 0);
    }

    /// Takes one sample, with the table's costs for it. Writes a link for each state, and returns
    /// what it took off all metrics to keep the least at zero.
    HWY_INLINE float step(unsigned phase, sample y, const float* costs, link* links)
    {
        const float least = d_selectors[phase]->select(
            {y, d_first_tap, costs, d_heads.data(), d_metrics.data(), links});
        d_feedback.with_rows([&](const auto rows) HWY_ATTR {
            extend_all(rows, d_trellis.sections[phase].targets, links, d_graph.point(~0U), d_rows,
                       d_spare_rows, reinterpret_cast<float*>(d_heads.data()));
        });
        std::swap(d_rows, d_spare_rows);
        return least;
    }

private:
    const detector_task& d_task;
    const code_graph& d_graph;
    trellis d_trellis;
    transition_table d_table;
    interference d_feedback;
    std::size_t d_width;
    float d_first_tap = 1;
    std::vector<std::unique_ptr<selector>> d_selectors;
    aligned_vector<float> d_metrics, d_storage;
    aligned_vector<sample> d_heads; ///< The first element of each row.
    float* d_rows = nullptr;
    float* d_spare_rows = nullptr;
};

} // namespace gr::mlse::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
