// SPDX-License-Identifier: GPL-3.0-or-later
// The backward process of EFDFA: for each state at each symbol, an estimate of what follows.
#if defined(MLSE_REDUCED_FUTURES_INL_H) == defined(HWY_TARGET_TOGGLE)
#ifdef MLSE_REDUCED_FUTURES_INL_H
#undef MLSE_REDUCED_FUTURES_INL_H
#else
#define MLSE_REDUCED_FUTURES_INL_H
#endif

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
        d_rows = d_feedback.clear(d_storage, times * d_width);
        d_step.resize(d_search.width());
        d_search.start(std::nullopt);
        unsigned phase = 0;
        for (std::size_t time = times - 1; time-- > 0;) {
            const std::ptrdiff_t n = std::ptrdiff_t(time) + 1 - d_span;
            phase = (phase ? phase : d_graph.period()) - 1;
            d_search.step(phase, d_reversed[margin + n], d_search.table().costs(window, n),
                          d_step.data());
            record(window, n, time, d_search.shape().sections[phase].targets);
        }
    }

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
        d_samples.assign(size, 0);
        for (std::size_t n = 0; n < window.symbols + memory; ++n)
            d_samples[margin + n] = clipped(window.samples[n]);

        d_reversed.assign(size, 0);
        const std::size_t first = margin - memory, end = margin + window.symbols;
        const float gain = 1 / d_taps[0].real();
        sample feedback[max_channel_memory + 1];
        for (std::size_t lag = 0; lag <= memory; ++lag) {
            feedback[lag] = gain * d_taps[lag];
            add_scaled(&d_samples[first + lag], std::conj(feedback[lag]), end - first,
                       &d_reversed[first]);
        }
        for (std::size_t n = first; n < end; ++n) {
            sample sum = d_reversed[n];
            for (std::size_t lag = memory; lag > 0; --lag)
                sum -= feedback[lag] * d_reversed[n - lag];
            d_reversed[n] = clipped(sum);
        }
    }

    static void add_scaled(const sample* HWY_RESTRICT in, sample scale, std::size_t count,
                           sample* HWY_RESTRICT sum)
    {
        for (std::size_t n = 0; n < count; ++n)
            sum[n] += scale * in[n];
    }

    HWY_INLINE void record(const detector_window& window, std::ptrdiff_t n, std::size_t time,
                           unsigned states)
    {
        const interference::view rows = d_feedback.rows();
        const std::size_t memory = d_taps.size() - 1;
        for (unsigned state = 0; state < states; ++state) {
            const link step = d_step[state];
            const place here = time * d_width + state,
                        later = (time + 1) * d_width + source_of(step);
            const unsigned point = d_graph.point(move_of(step));
            d_links[here] = step;
            rows.prepend(row(later), point, d_rows + here * rows.stride);
            d_sums[here].penalties =
                penalties(later) + d_search.table().penalty(window, n, move_of(step));
            if (d_task.soft) {
                const sample known =
                    element(row(later) - 2, memory) + d_taps[memory] * d_task.points[point];
                d_sums[here].errors =
                    errors(later) + std::norm(samples()[n + std::ptrdiff_t(memory)] - known);
            }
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
    std::vector<link> d_step, d_links;
    std::vector<sums> d_sums;
};

} // namespace gr::mlse::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
