// SPDX-License-Identifier: GPL-3.0-or-later
// The backward process of EFDFA: for each state at each symbol, an estimate of what follows.
#if defined(MLSE_REDUCED_FUTURES_INL_H) == defined(HWY_TARGET_TOGGLE)
#ifdef MLSE_REDUCED_FUTURES_INL_H
#undef MLSE_REDUCED_FUTURES_INL_H
#else
#define MLSE_REDUCED_FUTURES_INL_H
#endif

#include "dsp/vector_ops.h"
#include "reduced/survivors-inl.h"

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
        d_feedback.set_taps(std::span(d_taps).first(model.memory()), d_task.points);
    }

    void estimate(const detector_window& window)
    {
        read_samples(window);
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
        if (d_search.is_alone())
            search_alone(window);
        else
            search(window, times);
    }

    /// With one state and no code, the backward decisions.
    std::span<const std::uint16_t> guesses() const { return d_guesses; }

    /// The window's samples, clipped, with zeros on both sides.
    const sample* samples() const { return &d_samples[margin]; }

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

    move first_move(place future) const { return move_of(d_links[future]); }
    /// What the future's symbols add to the samples from its first symbol on.
    const float* row(place future) const { return d_rows + future * d_feedback.stride(); }
    /// The sum of the penalties of all its moves.
    double penalties(place future) const { return d_sums[future].penalties; }
    /// The squared error of the samples that depend on it alone. Kept only for soft output.
    double errors(place future) const { return d_sums[future].errors; }

private:
    static constexpr std::size_t margin = 2 * max_channel_memory + float_lanes;

    struct sums {
        double penalties = 0, errors = 0;
    };

    /// Passes the samples through the all-pass filter G* / G, which turns the channel round in time
    /// and keeps all distances. G is minimum phase, so the recursion is stable from early to late.
    void read_samples(const detector_window& window)
    {
        const std::size_t memory = d_taps.size() - 1, size = window.symbols + 2 * margin;
        d_samples.resize(size);
        copy_limited(window.samples.first(window.symbols + memory), &d_samples[margin],
                     sample_limit);
        std::fill_n(d_samples.rbegin(), margin - memory, 0);

        d_reversed.resize(size);
        std::fill_n(d_reversed.begin(), margin, 0);
        const std::size_t first = margin - memory, end = margin + window.symbols;
        const float gain = 1 / d_taps[0].real();
        sample feedback[max_channel_memory + 1], matched[max_channel_memory + 1];
        for (std::size_t lag = 0; lag <= memory; ++lag) {
            feedback[lag] = gain * d_taps[lag];
            matched[lag] = std::conj(feedback[lag]);
        }
        const std::span<sample> reversed = std::span(d_reversed).subspan(first, end - first);
        slide(std::span<const sample>(matched, memory + 1), &d_samples[first], reversed);
        divide(std::span<const sample>(feedback, memory + 1), reversed);
    }

    /// Filters by 1 / taps, whose first is 1. There must be zeros before the signal.
    static void divide(std::span<const sample> taps, std::span<sample> signal)
    {
        sample latest = 0;
        for (sample& out : signal) {
            sample sum = out;
            for (std::size_t lag = taps.size() - 1; lag > 1; --lag)
                sum -= taps[lag] * *(&out - lag);
            out = latest = taps.size() > 1 ? sum - taps[1] * latest : sum;
        }
        // Taps that are not quite minimum phase make it grow without bound.
        copy_limited(signal, signal.data(), sample_limit);
    }

    void search(const detector_window& window, std::size_t times)
    {
        d_step.resize(d_search.width());
        d_search.start(std::nullopt);
        unsigned phase = 0;
        for (std::size_t time = times - 1; time-- > 0;) {
            const std::ptrdiff_t n = std::ptrdiff_t(time) + 1 - d_span;
            phase = (phase ? phase : d_graph.period()) - 1;
            d_search.step(phase, d_reversed[margin + n], d_search.table().costs(window, n),
                          d_step.data());
            for (unsigned state = 0; state < d_search.shape().sections[phase].targets; ++state)
                record(window, n, time * d_width + state,
                       (time + 1) * d_width + source_of(d_step[state]), d_step[state]);
        }
    }

    void search_alone(const detector_window& window)
    {
        d_guesses.resize(window.symbols);
        d_search.run_alone(window, &d_reversed[margin], window.symbols - 1, window.symbols, -1,
                           [&](std::size_t n, move point) HWY_ATTR {
                               d_guesses[n] = std::uint16_t(point);
                               if (n > 0)
                                   record(window, std::ptrdiff_t(n), n - 1, n, make_link(0, point));
                           });
    }

    /// Notes the survivor that puts symbol n before a later one.
    HWY_INLINE void record(const detector_window& window, std::ptrdiff_t n, place here, place later,
                           link step)
    {
        const unsigned point = d_graph.point(move_of(step));
        d_links[here] = step;
        d_feedback.rows().prepend(row(later), point, d_rows + here * d_stride);
        d_sums[here].penalties =
            penalties(later) + d_search.table().penalty(window, n, move_of(step));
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
    std::vector<sample> d_taps, d_samples, d_reversed;
    interference d_feedback;
    aligned_vector<float> d_storage;
    float* d_rows = nullptr;
    std::size_t d_stride = 0;
    std::vector<std::uint16_t> d_guesses;
    std::vector<link> d_step, d_links;
    std::vector<sums> d_sums;
};

} // namespace gr::mlse::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
