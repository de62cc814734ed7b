// SPDX-License-Identifier: GPL-3.0-or-later
// The backward process of EFDFA: for each state at each symbol, an estimate of what follows.
#if defined(MLSE_FUTURES_INL_H) == defined(HWY_TARGET_TOGGLE)
#ifdef MLSE_FUTURES_INL_H
#undef MLSE_FUTURES_INL_H
#else
#define MLSE_FUTURES_INL_H
#endif

#include "detectors/efdfa/all_pass-inl.h"
#include "trellis/survivors-inl.h"

HWY_BEFORE_NAMESPACE();
namespace gr::mlse::HWY_NAMESPACE
{

/// "Time k" is just after symbol k. A state at time k holds symbols k + 1 - span to k, and the
/// backward search has weighed all of those by the time it gets there.
class futures
{
public:
    /// The survivor whose oldest symbol is the first after some time and state.
    using place = std::size_t;

    futures(const detector_task& task, const code_graph& graph, trellis backward, unsigned span)
        : d_task(task), d_graph(graph), d_search(task, graph, std::move(backward)), d_span(span),
          d_width(d_search.shape().width())
    {
    }

    void set_channel(const channel_model& model)
    {
        d_taps = model.taps;
        channel_model reversed = model;
        for (sample& tap : reversed.taps)
            tap = std::conj(tap);
        d_search.set_channel(reversed);
        d_all_pass.set_taps(d_taps);
        d_feedback.set_taps(std::span(d_taps).first(model.memory()), d_task.points);
    }

    void estimate(const detector_window& window)
    {
        d_all_pass.run(window);
        const std::size_t times = window.symbols + d_span;
        d_links.resize(times * d_width);
        d_sums.resize(times * d_width);
        std::fill_n(&d_sums[(times - 1) * d_width], d_width, sums{});
        // Only the rows' padding and the last time's rows need to be zero.
        const std::size_t stride = d_feedback.stride(), rows = times * d_width;
        if (stride != d_stride || d_storage.size() < (rows + 1) * stride)
            d_rows = d_feedback.clear(d_storage, rows);
        d_stride = stride;
        std::fill_n(d_rows + (rows - d_width) * stride, d_width * stride, 0);
        search(window, times);
    }

    /// The window's samples, clipped, with zeros on both sides.
    const sample* samples() const { return d_all_pass.samples(); }

    /// The state that the estimate is in `count` symbols later.
    unsigned follow(std::size_t time, unsigned state, unsigned count) const
    {
        for (unsigned i = 0; d_width > 1 && i < count; ++i)
            state = source_of(d_links[(time + i) * d_width + state]);
        return state;
    }

    place find(std::size_t time, unsigned state) const
    {
        return (time + d_span) * d_width + follow(time, state, d_span);
    }

    transition first_transition(place future) const { return transition_of(d_links[future]); }
    /// What the future's symbols add to the samples from its first symbol on.
    const float* row(place future) const { return d_rows + future * d_feedback.stride(); }
    /// The sum of the penalties of all its transitions.
    double penalties(place future) const { return d_sums[future].penalties; }
    /// The squared error of the samples that depend on it alone. Kept only for soft output.
    double errors(place future) const { return d_sums[future].errors; }

private:
    struct sums {
        double penalties = 0, errors = 0;
    };

    void search(const detector_window& window, std::size_t times)
    {
        d_step.resize(d_search.width());
        d_search.start(std::nullopt);
        unsigned phase = 0;
        for (std::size_t time = times - 1; time-- > 0;) {
            const std::ptrdiff_t n = std::ptrdiff_t(time) + 1 - d_span;
            phase = (phase ? phase : d_graph.period()) - 1;
            d_search.step(phase, d_all_pass.reversed()[n], d_search.table().costs(window, n),
                          d_step.data());
            for (unsigned state = 0; state < d_search.shape().sections[phase].targets; ++state)
                record(window, n, time * d_width + state,
                       (time + 1) * d_width + source_of(d_step[state]), d_step[state]);
        }
    }

    /// Notes the survivor that puts symbol n before a later one.
    HWY_INLINE void record(const detector_window& window, std::ptrdiff_t n, place here, place later,
                           link step)
    {
        const unsigned point = d_graph.point(transition_of(step));
        d_links[here] = step;
        d_feedback.rows().prepend(row(later), point, d_rows + here * d_stride);
        d_sums[here].penalties =
            penalties(later) + d_search.table().penalty(window, n, transition_of(step));
        if (d_task.soft) {
            const std::size_t memory = d_taps.size() - 1;
            const sample known =
                element(row(later) - 2, memory) + d_taps[memory] * d_task.points[point];
            d_sums[here].errors =
                errors(later) + std::norm(samples()[n + std::ptrdiff_t(memory)] - known);
        }
    }

    const detector_task& d_task;
    const code_graph& d_graph;
    survivors d_search;
    unsigned d_span;
    std::size_t d_width;
    std::vector<sample> d_taps;
    all_pass d_all_pass;
    interference d_feedback;
    aligned_vector<float> d_storage;
    float* d_rows = nullptr;
    std::size_t d_stride = 0;
    std::vector<link> d_step, d_links;
    std::vector<sums> d_sums;
};

} // namespace gr::mlse::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
