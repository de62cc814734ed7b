// SPDX-License-Identifier: GPL-3.0-or-later
// The search with one state and no code: a decision-feedback equalizer.
#if defined(MLSE_DECISION_FEEDBACK_INL_H) == defined(HWY_TARGET_TOGGLE)
#ifdef MLSE_DECISION_FEEDBACK_INL_H
#undef MLSE_DECISION_FEEDBACK_INL_H
#else
#define MLSE_DECISION_FEEDBACK_INL_H
#endif

#include "trellis/best_transition-inl.h"
#include "trellis/pick-inl.h"

#include <utility>

HWY_BEFORE_NAMESPACE();
namespace gr::mlse::HWY_NAMESPACE
{

/// Each lane decides one sub-block of the window, as if silence came before it. A serial pass then
/// starts again at each join, and stops once it has agreed with the lane for the channel's memory,
/// since from there on both would decide alike. So a bad start costs time, and never errors.
class decision_feedback
{
public:
    enum direction { forward = 1, backward = -1 };

    decision_feedback(const detector_task& task, const code_graph& graph)
        : d_task(task), d_mask(graph.transition_mask()),
          d_table(task, graph, all_points(task), float_lanes)
    {
    }

    void set_channel(const channel_model& model)
    {
        d_taps = model.taps;
        d_table.set_channel(model);
        d_feedback.set_taps(std::span(d_taps).subspan(1), d_task.points);
    }

    /// Writes the index of each point. The samples must be clipped already.
    void run(const detector_window& window, const sample* samples, direction way,
             std::uint8_t* decided)
    {
        const std::size_t count = window.symbols;
        const pass work{window, samples, decided, way == forward ? 0 : count - 1, way};
        const bool worth_lanes = float_lanes > 1 && window.prior_llrs.empty() &&
                                 count / float_lanes >= 2 * d_taps.size() + 8;
        if (!worth_lanes) {
            decide_serially(work, 0, 0);
            return;
        }
        const std::size_t sub_block = count / float_lanes, covered = sub_block * float_lanes;
        decide_in_lanes(work, sub_block);
        for (std::size_t i = 0; i < count; i = decide_serially(work, i, sub_block)) {
            const std::size_t join =
                i < covered ? round_up(std::max<std::size_t>(i, 1), sub_block) : i;
            for (i = window.pins.empty() ? join : i; i < join && work.obeys_pin(i);)
                ++i;
        }
    }

private:
    /// Steps are counted in the order of deciding.
    struct pass {
        std::size_t symbol(std::size_t step) const { return first + way * step; }
        bool obeys_pin(std::size_t step) const
        {
            const int pin = window.pins[symbol(step)];
            return pin < 0 || pin == decided[symbol(step)];
        }

        const detector_window& window;
        const sample* samples;
        std::uint8_t* decided;
        std::size_t first;
        std::ptrdiff_t way;
    };

    /// Decides from this step on, and returns the first step that it left alone. `sub_block` is 0
    /// if the lanes have decided nothing.
    std::size_t decide_serially(const pass work, std::size_t step, std::size_t sub_block)
    {
        const std::size_t memory = d_taps.size() - 1, count = work.window.symbols;
        const auto rows = d_feedback.rows();
        float* const row = d_feedback.clear(d_storage, 1);
        for (std::size_t i = step - std::min(step, memory); i < step; ++i)
            rows.extend(row, work.decided[work.symbol(i)], row);
        const float first_tap = d_taps[0].real();
        const transition mask = d_mask;
        sample head = element(row, 0);
        // The lanes' decisions count only up to the next join.
        std::size_t join = step < sub_block * float_lanes ? round_up(step + 1, sub_block) : 0,
                    agreed = 0;
        while (step < count) {
            const std::size_t n = work.symbol(step++);
            const float* costs = d_table.costs(work.window, n);
            const auto fixed = [&](std::size_t slot)
                                   HWY_ATTR { return hn::Load(float_tag(), costs + slot); };
            const transition point = mark_of(
                best_transition(d_table, 0, mask, first_tap * (work.samples[n] - head), fixed),
                mask);
            head = element(row, 1) + element(rows.pulse(point), 0);
            rows.extend(row, point, row);
            agreed = std::exchange(work.decided[n], std::uint8_t(point)) == point ? agreed + 1 : 0;
            if (step < join && agreed >= memory)
                break;
            if (step == join && join < sub_block * float_lanes) {
                join += sub_block;
                agreed = 0;
            }
        }
        return step;
    }

    /// The history has a vector of real parts and one of imaginary parts for each step, all times
    /// -2 as in the table.
    void decide_in_lanes(const pass work, std::size_t sub_block)
    {
        const float_tag d;
        const int_tag di;
        const std::size_t memory = d_taps.size() - 1, points = d_task.points.size();
        d_history.resize(2 * float_lanes * (memory + sub_block));
        std::fill_n(d_history.begin(), 2 * float_lanes * memory, 0);
        d_choices.resize(float_lanes * sub_block);
        const int_vector starts =
            hn::Mul(hn::Iota(di, 0), hn::Set(di, std::int32_t(2 * work.way * sub_block)));
        const float_vector half_gain = hn::Set(d, d_taps[0].real() / 2),
                           gain = hn::Set(d, d_taps[0].real());
        float* newest = &d_history[2 * float_lanes * memory];
        for (std::size_t step = 0; step < sub_block; ++step, newest += 2 * float_lanes) {
            const auto* const y = reinterpret_cast<const float*>(work.samples + work.symbol(step));
            float_vector re, im;
            sum_history(newest, re, im);
            re = hn::MulAdd(re, half_gain, hn::Mul(hn::GatherIndex(d, y, starts), gain));
            im = hn::MulAdd(im, half_gain, hn::Mul(hn::GatherIndex(d, y + 1, starts), gain));
            const int_vector choice = slice(re, im);
            hn::Store(pick(d, d_table.re.data(), points, choice), d, newest);
            hn::Store(pick(d, d_table.im.data(), points, choice), d, newest + float_lanes);
            hn::Store(choice, di, &d_choices[step * float_lanes]);
        }
        const std::int32_t* const choices = d_choices.data();
        for (std::size_t step = 0; step < sub_block; ++step)
            for (std::size_t lane = 0; lane < float_lanes; ++lane)
                work.decided[work.symbol(lane * sub_block + step)] =
                    std::uint8_t(choices[step * float_lanes + lane]);
    }

    /// Takes the oldest symbols first, since only the latest has to be waited for.
    HWY_INLINE void sum_history(const float* newest, float_vector& re, float_vector& im) const
    {
        const float_tag d;
        float_vector sums[4] = {hn::Zero(d), hn::Zero(d), hn::Zero(d), hn::Zero(d)};
        for (std::size_t lag = d_taps.size() - 1; lag > 0; --lag) {
            const float* const past = newest - 2 * float_lanes * lag;
            const float_vector x_re = hn::Load(d, past), x_im = hn::Load(d, past + float_lanes);
            const float_vector g_re = hn::Set(d, d_taps[lag].real()),
                               g_im = hn::Set(d, d_taps[lag].imag());
            sums[0] = hn::MulAdd(x_re, g_re, sums[0]);
            sums[1] = hn::MulAdd(x_im, g_im, sums[1]);
            sums[2] = hn::MulAdd(x_re, g_im, sums[2]);
            sums[3] = hn::MulAdd(x_im, g_re, sums[3]);
        }
        re = hn::Sub(sums[0], sums[1]);
        im = hn::Add(sums[2], sums[3]);
    }

    HWY_INLINE int_vector slice(float_vector re, float_vector im) const
    {
        const float_tag d;
        const int_tag di;
        const int_vector mask = hn::Set(di, std::int32_t(d_mask));
        const float* const costs = d_table.plain_costs();
        float_vector least[2] = {hn::Set(d, dead_cost), hn::Set(d, dead_cost)};
        for (std::size_t first = 0; first < d_table.ranges[0].size; first += 2) {
            for (std::size_t i = 0, slot = first; i < 2; ++i, ++slot) {
                const float_vector cost = hn::MulAdd(
                    re, hn::Set(d, d_table.re[slot]),
                    hn::MulAdd(im, hn::Set(d, d_table.im[slot]), hn::Set(d, costs[slot])));
                least[i] =
                    hn::Min(least[i], marked(cost, mask, hn::Set(di, d_table.transitions[slot])));
            }
        }
        return hn::And(hn::BitCast(di, hn::Min(least[0], least[1])), mask);
    }

    const detector_task& d_task;
    transition d_mask;
    transition_table d_table;
    std::vector<sample> d_taps;
    interference d_feedback;
    aligned_vector<float> d_storage, d_history;
    aligned_vector<std::int32_t> d_choices;
};

} // namespace gr::mlse::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
