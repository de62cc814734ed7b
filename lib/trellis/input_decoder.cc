// SPDX-License-Identifier: GPL-3.0-or-later
#include "trellis/input_decoder.h"

#include "dsp/vector_ops.h"
#include "trellis/stretches.h"

#include <algorithm>
#include <ranges>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "trellis/input_decoder.cc"
#include <hwy/foreach_target.h>

#include "trellis/butterflies-inl.h"
#include "trellis/rounding-inl.h"
#include "trellis/transpose-inl.h"

HWY_BEFORE_NAMESPACE();
namespace gr::mlse::HWY_NAMESPACE
{
namespace
{

/// In memories of the code. Five are the usual depth of a Viterbi decoder, and LLRs need more.
constexpr std::size_t overlap_memories = 8, longest_memories = 80;

/// Gains are worked out for this many times at once.
constexpr std::size_t time_group = 4;

using metric = std::int16_t;
constexpr hn::ScalableTag<metric> d;
constexpr hn::ScalableTag<float> f;
constexpr hn::Rebind<metric, decltype(f)> narrow;
constexpr std::size_t lanes = hn::MaxLanes(d), float_lanes = hn::MaxLanes(f);

/// No two registers' metrics differ by more than the spans of the last `memory` steps' gains. Those
/// and one more may add up to this. The known first register starts with a lead of half as much.
constexpr metric widest_spread = 32000, lead_of_first = widest_spread / 2;

class input_search
{
public:
    input_search(const shift_register& code, const linear_gains& gains, std::size_t steps,
                 input_decoder::workspace& work)
        : d_code(code), d_table(code), d_gains(gains), d_work(work), d_steps(steps),
          d_cut(steps, lanes, overlap_memories * code.memory, longest_memories * code.memory,
                code.memory)
    {
        const auto grow = [](auto& values, std::size_t size) {
            values.resize(std::max(values.size(), size));
        };
        grow(work.padded, (d_cut.batch_steps() + times()) * gains.period);
        grow(work.parts, times() * parts_size());
        grow(work.spans, times() * lanes);
        grow(work.units, lanes);
        grow(work.gains, times() * gains_size());
        grow(work.metrics, (d_cut.length / code.memory + 3) * metrics_size());
        grow(work.llrs, round_up(d_cut.length, tile_side) * lanes);
    }

    void run(std::span<const sample> samples, std::optional<std::size_t> first_register, float* out)
    {
        for (std::size_t batch = 0; batch < d_cut.batches; ++batch) {
            const std::size_t first = batch * d_cut.batch_steps(), length = d_cut.length;
            read(samples, first);
            find_units(batch);
            for (std::size_t output = 0; output < d_gains.offsets.size(); ++output)
                find_gains(output);
            silence_end(first);
            forward(batch, first_register);
            backward();
            const std::size_t row = round_up(length, tile_side);
            transpose(d_work.llrs.data(), lanes, row, lanes, d_work.parts.data(), row);
            for (std::size_t lane = 0, step = first; lane < lanes && step < d_steps;
                 ++lane, step += length)
                std::copy_n(&d_work.parts[lane * row], std::min(length, d_steps - step),
                            out + step);
        }
    }

private:
    std::size_t times() const { return round_up(d_cut.times(), time_group); }
    std::size_t parts_size() const { return 2 * d_gains.period * lanes; }
    std::size_t gains_size() const { return d_gains.offsets.size() * lanes; }
    std::size_t metrics_size() const { return d_code.states() * lanes; }
    metric* gains_at(std::size_t time) { return &d_work.gains[time * gains_size()]; }
    /// Slots 0 and 1 take turns in a recursion, and slot 2 is for `conclude`. The rest are kept.
    metric* slot(std::size_t index) { return &d_work.metrics[index * metrics_size()]; }

    void read(std::span<const sample> samples, std::size_t first)
    {
        const std::size_t period = d_gains.period, from = first - std::min(first, d_cut.overlap);
        const std::size_t end = std::min(d_steps, first + d_cut.batch_steps() + d_cut.overlap);
        copy_limited(samples.subspan(from * period, (end - from) * period),
                     &d_work.padded[(from + d_cut.overlap - first) * period], d_gains.limit);
        std::fill_n(d_work.padded.begin(), (from + d_cut.overlap - first) * period, sample{});
        std::fill(d_work.padded.begin() + std::ptrdiff_t((end + d_cut.overlap - first) * period),
                  d_work.padded.end(), sample{});
        transpose(reinterpret_cast<const float*>(d_work.padded.data()), 2 * period * d_cut.length,
                  lanes, 2 * period * times(), d_work.parts.data(), lanes);
    }

    /// One part of the samples, at time 0, and its weight in a sum.
    struct term {
        const float* in;
        float weight;
    };

    /// For each time and vector of lanes, calls `take(time, lane, sum)`. The sum starts at
    /// `offset`.
    template <bool Magnitudes, class Take>
    HWY_INLINE void sum_terms(float offset, const Take& take)
    {
        const std::span<const term> terms = d_terms;
        const std::size_t stride = parts_size(), end = times();
        for (std::size_t time = 0; time < end; time += time_group) {
            hn::Vec<decltype(f)> sums[time_group][lanes / float_lanes];
            for (auto& row : sums)
                for (auto& sum : row)
                    sum = hn::Set(f, offset);
            for (const auto [in, weight] : terms)
                for (std::size_t i = 0; i < time_group; ++i)
                    for (std::size_t lane = 0; lane < lanes; lane += float_lanes) {
                        const auto x = hn::Load(f, in + (time + i) * stride + lane);
                        auto& sum = sums[i][lane / float_lanes];
                        sum = hn::MulAdd(Magnitudes ? hn::Abs(x) : x, hn::Set(f, weight), sum);
                    }
            for (std::size_t i = 0; i < time_group; ++i)
                for (std::size_t lane = 0; lane < lanes; lane += float_lanes)
                    take(time + i, lane, sums[i][lane / float_lanes]);
        }
    }

    /// The finest unit for each lane that keeps its metrics within their spread.
    void find_units(std::size_t batch)
    {
        const auto range_of = [&](const auto& value) {
            const auto [least, most] =
                std::ranges::minmax(std::views::iota(std::size_t(0), d_gains.offsets.size()) |
                                    std::views::transform(value));
            return std::max(most, 0.F) - std::min(least, 0.F);
        };
        d_terms.clear();
        for (std::size_t part = 0; part < 2 * d_gains.period; ++part)
            if (const float range =
                    range_of([&](std::size_t output) { return d_gains.parts(output)[part]; });
                range > 0)
                d_terms.push_back({&d_work.parts[part * lanes], range});
        float* const spans = d_work.spans.data();
        sum_terms<true>(range_of([&](std::size_t output) { return d_gains.offsets[output]; }),
                        [=](std::size_t time, std::size_t lane, auto span)
                            HWY_ATTR { hn::Store(span, f, spans + time * lanes + lane); });
        // The first steps must leave room for the lead.
        for (std::size_t time = 0; batch == 0 && time <= d_cut.overlap; ++time)
            if (const std::optional<std::size_t> lane = d_cut.lane_at(batch, time, 0))
                for (std::size_t step = 0; step <= d_code.memory; ++step)
                    spans[(time + step) * lanes + *lane] *= 2;
        const std::size_t reach = (d_code.memory + 1) * lanes, end = times() * lanes;
        for (std::size_t lane = 0; lane < lanes; lane += float_lanes) {
            auto spread = hn::Zero(f), widest = hn::Set(f, 1e-20F);
            for (std::size_t at = lane; at < end; at += lanes) {
                const auto span = hn::Load(f, spans + at);
                spread += at < reach ? span : span - hn::Load(f, spans + at - reach);
                widest = hn::Max(widest, spread);
            }
            hn::Store(widest * hn::Set(f, 1.F / widest_spread), f, &d_work.units[lane]);
        }
    }

    void find_gains(std::size_t output)
    {
        d_terms.clear();
        for (const float* in = d_work.parts.data(); const float weight : d_gains.parts(output)) {
            if (weight != 0)
                d_terms.push_back({in, weight});
            in += lanes;
        }
        hn::Vec<decltype(f)> scales[lanes / float_lanes];
        for (std::size_t lane = 0; lane < lanes; lane += float_lanes)
            scales[lane / float_lanes] = hn::Set(f, 1) / hn::Load(f, &d_work.units[lane]);
        metric* const out = gains_at(0) + output * lanes;
        const std::size_t stride = gains_size();
        sum_terms<false>(
            d_gains.offsets[output], [&](std::size_t time, std::size_t lane, auto gain) HWY_ATTR {
                hn::Store(hn::DemoteTo(narrow, round_small(f, gain * scales[lane / float_lanes])),
                          narrow, out + time * stride + lane);
            });
    }

    /// The steps after the last have no gains.
    void silence_end(std::size_t first)
    {
        for (std::size_t lane = 0, step = first; lane < lanes && step < d_steps;
             ++lane, step += d_cut.length)
            for (std::size_t time = d_steps - step + d_cut.overlap; time < d_cut.times(); ++time)
                for (std::size_t output = 0; output < d_gains.offsets.size(); ++output)
                    gains_at(time)[output * lanes + lane] = 0;
    }

    void forward(std::size_t batch, std::optional<std::size_t> first_register)
    {
        metric* before = slot(1);
        std::fill_n(before, metrics_size(), 0);
        std::size_t kept = 3, due = d_cut.overlap + d_code.memory;
        for (std::size_t time = 0; time < d_cut.overlap + d_cut.length; ++time) {
            if (const std::optional<std::size_t> lane = d_cut.lane_at(batch, time, 0);
                lane && first_register)
                for (std::size_t bits = 0; bits < d_code.states(); ++bits)
                    before[bits * lanes + *lane] =
                        bits == first_register ? lead_of_first : metric(0);
            metric* after = slot(time % 2);
            if (time + 1 == due) {
                after = slot(kept++);
                due += d_code.memory;
            }
            shift_forward(d_table, before, gains_at(time), hn::Load(d, before), after);
            before = after;
        }
    }

    void backward()
    {
        std::size_t time = d_cut.times();
        std::fill_n(slot(time % 2), metrics_size(), 0);
        for (std::size_t meeting = d_cut.length / d_code.memory; meeting > 0; --meeting) {
            for (; time > d_cut.overlap + meeting * d_code.memory; --time)
                shift_backward(d_table, slot(time % 2), gains_at(time - 1),
                               hn::Load(d, slot(time % 2)), slot((time - 1) % 2));
            conclude(slot(meeting + 2), slot(time % 2),
                     &d_work.llrs[(meeting - 1) * d_code.memory * lanes]);
        }
    }

    /// Compares the two halves of the registers, for the oldest bit, and folds them for the next.
    void conclude(const metric* alpha, const metric* beta, float* llrs)
    {
        metric* const folded = slot(2);
        const auto halve = [&](std::size_t half, const auto& path) HWY_ATTR {
            auto zero = path(0), one = path(half);
            hn::Store(hn::Max(zero, one), d, folded);
            for (std::size_t at = lanes; at < half; at += lanes) {
                const auto low = path(at), high = path(half + at);
                zero = hn::Max(zero, low);
                one = hn::Max(one, high);
                hn::Store(hn::Max(low, high), d, folded + at);
            }
            HWY_ALIGN metric halves[lanes];
            hn::Store(one - zero, d, halves);
            for (std::size_t lane = 0; lane < lanes; lane += float_lanes) {
                const auto wide = hn::PromoteTo(hn::RebindToSigned<decltype(f)>(),
                                                hn::Load(narrow, halves + lane));
                hn::Store(hn::ConvertTo(f, wide + wide) * hn::Load(f, &d_work.units[lane]), f,
                          llrs + lane);
            }
            llrs += lanes;
        };
        halve(metrics_size() / 2, [&](std::size_t at) HWY_ATTR {
            return hn::ShiftRight<1>(hn::Load(d, alpha + at)) +
                   hn::ShiftRight<1>(hn::Load(d, beta + at));
        });
        for (std::size_t half = metrics_size() / 4; half >= lanes; half /= 2)
            halve(half, [&](std::size_t at) HWY_ATTR { return hn::Load(d, folded + at); });
    }

    const shift_register& d_code;
    const butterfly_table<metric> d_table;
    const linear_gains& d_gains;
    input_decoder::workspace& d_work;
    const std::size_t d_steps;
    const stretches d_cut;
    std::vector<term> d_terms;
};

} // namespace

void weigh_inputs(const shift_register& code, std::span<const sample> samples,
                  const linear_gains& gains, std::optional<std::size_t> first_register,
                  input_decoder::workspace& work, std::span<float> llrs)
{
    input_search(code, gains, llrs.size(), work).run(samples, first_register, llrs.data());
}

} // namespace gr::mlse::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::mlse
{
HWY_EXPORT(weigh_inputs);

void input_decoder::run(const shift_register& code, std::span<const sample> samples,
                        const linear_gains& gains, std::optional<std::size_t> first_register,
                        std::span<float> llrs)
{
    HWY_DYNAMIC_DISPATCH(weigh_inputs)(code, samples, gains, first_register, d_work, llrs);
}

} // namespace gr::mlse
#endif
