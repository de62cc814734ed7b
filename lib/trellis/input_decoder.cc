// SPDX-License-Identifier: GPL-3.0-or-later
#include "trellis/input_decoder.h"

#include "trellis/stretches.h"

#include <algorithm>
#include <ranges>
#include <utility>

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
/// and the steps taken at once may add up to this. The known first register starts with a lead of
/// half as much.
constexpr metric widest_spread = 32000, lead_of_first = widest_spread / 2;

class input_search
{
public:
    input_search(const shift_register& code, const linear_gains& gains, std::size_t steps,
                 input_decoder::workspace& work)
        : d_code(code), d_table(code), d_gains(gains), d_work(work), d_steps(steps),
          d_cut(steps, lanes, overlap_memories * code.memory, longest_memories * code.memory,
                code.memory),
          d_at_once(gains.are_antipodal(code) ? 2 : 1)
    {
        const auto grow = [](auto& values, std::size_t size) {
            values.resize(std::max(values.size(), size));
        };
        list_terms();
        grow(work.padded, lanes * times() * gains.period);
        grow(work.parts, times() * std::max(parts_size(), lanes));
        grow(work.spans, times() * lanes);
        grow(work.units, lanes);
        grow(work.gains, times() * gains_size());
        grow(work.metrics, (d_cut.length / code.memory + first_kept) * metrics_size());
        grow(work.llrs, round_up(d_cut.length, tile_side) * lanes);
    }

    void run(std::span<const sample> samples, std::optional<std::size_t> first_register, float* out)
    {
        for (std::size_t batch = 0; batch < d_cut.batches; ++batch) {
            const std::size_t first = batch * d_cut.batch_steps(), length = d_cut.length;
            read(samples, first);
            find_units(batch);
            find_gains();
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
    std::size_t parts_size() const { return d_ranges.size() * lanes; }
    std::size_t gains_size() const { return d_gains.offsets.size() * lanes; }
    std::size_t metrics_size() const { return d_code.states() * lanes; }
    metric* gains_at(std::size_t time) { return &d_work.gains[time * gains_size()]; }
    /// Slots 0 and 1 are room to work in, and slot 2 is for the backward metrics.
    static constexpr std::size_t first_kept = 3;
    metric* slot(std::size_t index) { return &d_work.metrics[index * metrics_size()]; }

    template <class Value>
    float range_of(const Value& value) const
    {
        const auto [least, most] =
            std::ranges::minmax(std::views::iota(std::size_t(0), d_gains.offsets.size()) |
                                std::views::transform(value));
        return std::max(most, 0.F) - std::min(least, 0.F);
    }

    /// The terms are the parts of a step's samples that have some weight.
    void list_terms()
    {
        for (std::size_t part = 0; part < 2 * d_gains.period; ++part) {
            const float range =
                range_of([&](std::size_t output) { return d_gains.parts(output)[part]; });
            if (range > 0) {
                d_used_parts |= 1U << part;
                d_ranges.push_back(range);
            }
        }
        for (std::size_t output = 0; output < d_gains.offsets.size(); ++output)
            for (std::size_t part = 0; part < 2 * d_gains.period; ++part)
                if ((d_used_parts >> part & 1U) != 0)
                    d_weights.push_back(d_gains.parts(output)[part]);
    }

    /// The samples of the lane whose stretch starts at this step, with zeros past their ends.
    const float* row_of(std::span<const sample> samples, std::size_t step, std::size_t lane)
    {
        const auto period = std::ptrdiff_t(d_gains.period), size = std::ptrdiff_t(times()) * period,
                   first = (std::ptrdiff_t(step) - std::ptrdiff_t(d_cut.overlap)) * period;
        if (first >= 0 && first + size <= std::ssize(samples))
            return reinterpret_cast<const float*>(&samples[first]);
        sample* const padded = &d_work.padded[lane * size];
        std::fill_n(padded, size, sample{});
        const auto from = std::max<std::ptrdiff_t>(first, 0),
                   end = std::min(first + size, std::ssize(samples));
        if (from < end)
            std::copy_n(&samples[from], end - from, padded + (from - first));
        return reinterpret_cast<const float*>(padded);
    }

    /// Leaves the terms of each time, limited.
    HWY_NOINLINE void read(std::span<const sample> samples, std::size_t first)
    {
        const auto most = hn::Set(f, d_gains.limit), least = hn::Neg(most);
        const std::size_t width = 2 * d_gains.period, columns = width * times();
        const std::uint32_t used = d_used_parts;
        for (std::size_t lane = 0; lane < lanes; lane += float_lanes) {
            const float* rows[float_lanes];
            for (std::size_t i = 0; i < float_lanes; ++i)
                rows[i] = row_of(samples, first + (lane + i) * d_cut.length, lane + i);
            float* out = &d_work.parts[lane];
            for (std::size_t column = 0, part = 0; column < columns; column += tile_side)
                transpose_rows(
                    f, [&](std::size_t row) { return rows[row] + column; },
                    [&](std::size_t, auto values) HWY_ATTR {
                        if ((used >> part & 1U) != 0) {
                            hn::Store(hn::Min(hn::Max(values, least), most), f, out);
                            out += lanes;
                        }
                        part = part + 1 == width ? 0 : part + 1;
                    });
        }
    }

    /// Weighs the terms of `time_group` times from `in` on, and calls `take(i, sums)` for each with
    /// a vector for every `float_lanes`. The sums start at `offset`.
    template <bool Magnitudes, class Take>
    static HWY_INLINE void sum_terms(const float* in, std::span<const float> weights, float offset,
                                     const Take& take)
    {
        const std::size_t stride = weights.size() * lanes;
        hn::Vec<decltype(f)> sums[time_group][lanes / float_lanes];
        for (auto& row : sums)
            for (auto& sum : row)
                sum = hn::Set(f, offset);
        for (const float weight : weights) {
            for (std::size_t i = 0; i < time_group; ++i)
                for (std::size_t lane = 0; lane < lanes; lane += float_lanes) {
                    const auto x = hn::Load(f, in + i * stride + lane);
                    auto& sum = sums[i][lane / float_lanes];
                    sum = hn::MulAdd(Magnitudes ? hn::Abs(x) : x, hn::Set(f, weight), sum);
                }
            in += lanes;
        }
        HWY_UNROLL(4)
        for (std::size_t i = 0; i < time_group; ++i)
            take(i, sums[i]);
    }

    /// The finest unit for each lane that keeps its metrics within their spread.
    HWY_NOINLINE void find_units(std::size_t batch)
    {
        const float offset = range_of([&](std::size_t output) { return d_gains.offsets[output]; });
        const std::span<const float> ranges = d_ranges;
        const float* const parts = d_work.parts.data();
        float* const spans = d_work.spans.data();
        for (std::size_t time = 0, end = times(); time < end; time += time_group)
            sum_terms<true>(parts + time * ranges.size() * lanes, ranges, offset,
                            [=](std::size_t i, const auto* sums) HWY_ATTR {
                                for (std::size_t lane = 0; lane < lanes; lane += float_lanes)
                                    hn::Store(*sums++, f, spans + (time + i) * lanes + lane);
                            });
        // The first steps must leave room for the lead.
        for (std::size_t time = 0; batch == 0 && time <= d_cut.overlap; ++time)
            if (const std::optional<std::size_t> lane = d_cut.lane_at(batch, time, 0))
                for (std::size_t step = 0; step < d_code.memory + d_at_once; ++step)
                    spans[(time + step) * lanes + *lane] *= 2;
        const std::size_t reach = (d_code.memory + d_at_once) * lanes, end = times() * lanes;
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

    HWY_NOINLINE void find_gains()
    {
        hn::Vec<decltype(f)> scales[lanes / float_lanes];
        for (std::size_t lane = 0; lane < lanes; lane += float_lanes)
            scales[lane / float_lanes] = hn::Set(f, 1) / hn::Load(f, &d_work.units[lane]);
        const std::span<const float> weights = d_weights, offsets = d_gains.offsets;
        const std::size_t terms = d_ranges.size(), stride = gains_size();
        const float* const parts = d_work.parts.data();
        metric* const out = gains_at(0);
        for (std::size_t time = 0, end = times(); time < end; time += time_group)
            for (std::size_t output = 0; output < offsets.size(); ++output)
                sum_terms<false>(parts + time * terms * lanes,
                                 weights.subspan(output * terms, terms), offsets[output],
                                 [&](std::size_t i, const auto* sums) HWY_ATTR {
                                     hn::Store(round_products(sums, scales), d,
                                               out + (time + i) * stride + output * lanes);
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

    /// Takes `memory` steps on or back from this time. `to` may be `from`.
    template <bool Forward>
    HWY_NOINLINE void run_leg(std::size_t time, const metric* from, metric* to)
    {
        const std::size_t stride = gains_size();
        metric *spare = slot(0), *other = slot(1);
        for (std::size_t left = d_code.memory; left > 0; std::swap(spare, other)) {
            const std::size_t steps = std::min(left, d_at_once);
            left -= steps;
            const metric* const gains = gains_at(Forward ? time : time - steps);
            time = Forward ? time + steps : time - steps;
            metric* const out = left == 0 ? to : spare;
            const auto bias = hn::Load(d, from);
            if (steps == 2)
                shift_twice<Forward>(d_table, from, gains, gains + stride, bias, out);
            else if constexpr (Forward)
                shift_forward(d_table, from, gains, bias, out);
            else
                shift_backward(d_table, from, gains, bias, out);
            from = out;
        }
    }

    /// Keeps the metrics after each leg of the stretch itself.
    void forward(std::size_t batch, std::optional<std::size_t> first_register)
    {
        metric* metrics = slot(first_kept);
        std::fill_n(metrics, metrics_size(), 0);
        for (std::size_t time = 0; time < d_cut.overlap + d_cut.length; time += d_code.memory) {
            if (const std::optional<std::size_t> lane = d_cut.lane_at(batch, time, 0);
                lane && first_register)
                for (std::size_t bits = 0; bits < d_code.states(); ++bits)
                    metrics[bits * lanes + *lane] =
                        bits == first_register ? lead_of_first : metric(0);
            metric* const next = metrics + (time > d_cut.overlap ? metrics_size() : 0);
            run_leg<true>(time, std::exchange(metrics, next), next);
        }
    }

    void backward()
    {
        metric* const metrics = slot(2);
        std::fill_n(metrics, metrics_size(), 0);
        std::size_t time = d_cut.times();
        for (std::size_t leg = d_cut.length / d_code.memory; leg-- > 0;) {
            for (; time > d_cut.overlap + (leg + 1) * d_code.memory; time -= d_code.memory)
                run_leg<false>(time, metrics, metrics);
            conclude(slot(first_kept + leg), metrics, &d_work.llrs[leg * d_code.memory * lanes]);
        }
    }

    /// Compares the two halves of the registers, for the oldest bit, and folds them for the next.
    HWY_NOINLINE void conclude(const metric* alpha, const metric* beta, float* llrs)
    {
        metric* const folded = slot(0);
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
    const std::size_t d_at_once;    ///< Steps.
    std::uint32_t d_used_parts = 0; ///< A bit for each.
    std::vector<float> d_ranges;    ///< Of each term's weights.
    std::vector<float> d_weights;   ///< By output and term.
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
