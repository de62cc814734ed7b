// SPDX-License-Identifier: GPL-3.0-or-later
// The channel and the interference of the M-algorithm, for up to 32 paths.
#if defined(MLSE_FEW_PATHS_INL_H) == defined(HWY_TARGET_TOGGLE)
#ifdef MLSE_FEW_PATHS_INL_H
#undef MLSE_FEW_PATHS_INL_H
#else
#define MLSE_FEW_PATHS_INL_H
#endif

#include "detectors/m_algorithm/candidates-inl.h"
#include "dsp/vector_ops.h"

HWY_BEFORE_NAMESPACE();
namespace gr::mlse::HWY_NAMESPACE
{

/// The latest symbol's interference is added in lanes that hold paths, so a step need not wait for
/// the rows of the one before. All is on a scale on which the first tap is 1.
class few_paths
{
public:
    static constexpr unsigned most_paths = prospects::most_paths;

    /// Each node gets at least `lanes` slots.
    few_paths(const detector_task& task, const code_graph& graph, unsigned paths, std::size_t lanes)
        : d_task(task), d_graph(graph), d_paths(paths),
          d_transitions(list_node_transitions(task, graph, lanes)),
          d_latest_re(round_up(task.points.size(), 8)), d_latest_im(d_latest_re.size())
    {
        for (std::size_t slot = 0; slot < d_transitions.targets.size(); ++slot)
            d_edges.push_back(
                make_link(d_transitions.targets[slot], d_transitions.table.transitions[slot]));
    }
    virtual ~few_paths() = default;

    void set_channel(const channel_model& model)
    {
        d_scale = 1 / model.taps[0].real();
        d_model = model;
        for (sample& tap : d_model.taps)
            tap *= d_scale;
        d_model.bias *= d_scale * d_scale;
        d_model.noise *= d_scale * d_scale;
        d_transitions.table.set_channel(d_model);
        d_floor = d_model.bias * std::ranges::max(d_transitions.table.energy);
        d_feedback.set_taps(std::span(d_model.taps).subspan(1), d_task.points);
        for (unsigned point = 0; point < d_task.points.size(); ++point) {
            d_latest_re[point] = d_feedback.rows().pulse(point)[0];
            d_latest_im[point] = d_feedback.rows().pulse(point)[1];
        }
    }

    /// Writes a link for each path at each symbol, and returns the best path at the end. The links
    /// must have room for `most_paths` more.
    unsigned run(const detector_window& window, link* links)
    {
        start(window);
        search(window, links);
        std::pair<float, unsigned> best{dead_cost, 0};
        for (unsigned path = 0; path < d_paths; ++path) {
            const float* const row = d_rows + path * d_feedback.stride();
            best = std::min(
                best, {d_metrics[path] + tail_cost(window, d_model.memory(), row, d_scale), path});
        }
        return best.second;
    }

protected:
    virtual void search(const detector_window& window, link* links) = 0;

    /// Makes each path's row from the offsets of its parent's row and of its point's pulse.
    HWY_INLINE void extend()
    {
        d_feedback.with_rows([&](const auto rows) HWY_ATTR { extend(rows); });
    }

    const detector_task& d_task;
    const code_graph& d_graph;
    const std::size_t d_paths;
    node_transitions d_transitions;
    std::vector<link> d_edges; ///< The target and the transition of each slot.

    channel_model d_model;
    float d_scale = 1;
    /// The best path's metric, which keeps the bias from making a cost negative.
    float d_floor = 0;
    interference d_feedback;
    aligned_vector<float> d_latest_re, d_latest_im; ///< What each point adds to the next sample.

    std::vector<sample> d_samples;
    prospects d_prospects = {};
    alignas(32) float d_metrics[most_paths] = {};
    alignas(32) float d_next_heads[2 * most_paths] = {}; ///< The second element of each row.
    alignas(32) std::uint32_t d_row_offsets[most_paths] = {}, d_pulse_offsets[most_paths] = {};

private:
    static constexpr std::size_t group = 4; ///< Rows are made this many at a time.

    void start(const detector_window& window)
    {
        d_samples.resize(window.symbols + 1);
        copy_limited(window.samples.first(window.symbols), d_samples.data(), sample_limit);
        d_rows = d_feedback.clear(d_storage, 2 * round_up(d_paths, group));
        d_spare_rows = d_rows + round_up(d_paths, group) * d_feedback.stride();
        std::ranges::fill(d_next_heads, 0);
        d_prospects = {};
        std::ranges::fill(d_prospects.nodes, window.code_state);
        std::ranges::fill(d_prospects.shared, dead_cost);
        const sample y = d_scale * d_samples[0];
        d_prospects.re[0] = y.real();
        d_prospects.im[0] = y.imag();
        d_prospects.shared[0] = d_floor + std::norm(y);
    }

    template <class Rows>
    HWY_NOINLINE void extend(const Rows rows)
    {
        const float* const from = d_rows + 2;
        float* to = d_spare_rows;
        std::swap(d_rows, d_spare_rows);
        for (std::size_t first = 0, paths = d_paths; first < paths; first += group) {
#pragma GCC unroll 4
            for (std::size_t i = 0; i < group; ++i, to += rows.stride()) {
                rows.add(from + d_row_offsets[first + i], rows.pulses + d_pulse_offsets[first + i],
                         to);
                hwy::CopyBytes<sizeof(sample)>(to + 2, d_next_heads + 2 * (first + i));
            }
        }
    }

    aligned_vector<float> d_storage;
    float *d_rows = nullptr, *d_spare_rows = nullptr;
};

} // namespace gr::mlse::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
