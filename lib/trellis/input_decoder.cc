// SPDX-License-Identifier: GPL-3.0-or-later
#include "trellis/input_decoder.h"

#include "dsp/vector_ops.h"
#include "trellis/stretches.h"

#include <algorithm>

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
/// and one more may add up to this, so that a forward and a backward metric do not overflow.
constexpr metric widest_spread = 16000;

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
        grow(work.exact_gains, times() * gains_size());
        grow(work.spans, times() * float_lanes);
        grow(work.units, lanes);
        grow(work.gains, times() * gains_size());
        grow(work.metrics, (d_cut.length / code.memory + 3) * metrics_size());
        grow(work.llrs, round_up(d_cut.length, tile_side) * lanes);
    }

    void run(std::span<const sample> samples, std::size_t first_register, float* out)
    {
        for (std::size_t batch = 0; batch < d_cut.batches; ++batch) {
            const std::size_t first = batch * d_cut.batch_steps(), length = d_cut.length;
            read(samples, first);
            for (std::size_t output = 0; output < d_gains.offsets.size(); ++output)
                find_gains(output);
            silence_end(first);
            for (std::size_t lane = 0; lane < lanes; lane += float_lanes)
                round_gains(lane);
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
    float* exact_gains_at(std::size_t time) { return &d_work.exact_gains[time * gains_size()]; }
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
        transpose(reinterpret_cast<const float*>(d_work.padded.data()), 2 * period * d_cut.length,
                  lanes, 2 * period * times(), d_work.parts.data(), lanes);
    }

    void find_gains(std::size_t output)
    {
        struct term {
            const float* in;
            float weight;
        };
        std::vector<term> terms;
        for (const float* in = d_work.parts.data(); const float weight : d_gains.parts(output)) {
            if (weight != 0)
                terms.push_back({in, weight});
            in += lanes;
        }
        const std::size_t in_stride = parts_size(), out_stride = gains_size(),
                          end = times() * in_stride;
        const auto offset = hn::Set(f, d_gains.offsets[output]);
        for (std::size_t lane = 0; lane < lanes; lane += float_lanes) {
            float* out = exact_gains_at(0) + output * lanes + lane;
            for (std::size_t at = lane; at < end; at += time_group * in_stride) {
                hn::Vec<decltype(f)> sums[time_group] = {offset, offset, offset, offset};
                for (const auto [in, weight] : terms)
                    for (std::size_t i = 0; i < time_group; ++i)
                        sums[i] = hn::MulAdd(hn::Load(f, in + at + i * in_stride),
                                             hn::Set(f, weight), sums[i]);
                for (std::size_t i = 0; i < time_group; ++i, out += out_stride)
                    hn::Store(sums[i], f, out);
            }
        }
    }

    /// The steps after the last have no gains.
    void silence_end(std::size_t first)
    {
        for (std::size_t lane = 0, step = first; lane < lanes; ++lane, step += d_cut.length)
            for (std::size_t time = std::max(d_steps + d_cut.overlap, step) - step;
                 time < d_cut.times(); ++time)
                for (std::size_t output = 0; output < d_gains.offsets.size(); ++output)
                    exact_gains_at(time)[output * lanes + lane] = 0;
    }

    /// Makes each step's best gain 0, and finds the units of a vector of lanes from this one on.
    void round_gains(std::size_t lane)
    {
        const std::size_t size = gains_size(), times = d_cut.times(), reach = d_code.memory + 1;
        float *const exact = exact_gains_at(0) + lane, *const spans = d_work.spans.data();
        auto spread = hn::Zero(f), widest = hn::Set(f, 1e-20F);
        for (std::size_t time = 0; time < times; ++time) {
            float* const row = exact + time * size;
            auto best = hn::Load(f, row), worst = best;
            for (std::size_t at = lanes; at < size; at += lanes) {
                best = hn::Max(best, hn::Load(f, row + at));
                worst = hn::Min(worst, hn::Load(f, row + at));
            }
            hn::Store(best, f, &d_work.parts[time * float_lanes]);
            hn::Store(best - worst, f, spans + time * float_lanes);
            spread += time < reach ? best - worst
                                   : best - worst - hn::Load(f, spans + (time - reach) * float_lanes);
            widest = hn::Max(widest, spread);
        }
        hn::Store(widest * hn::Set(f, 1.F / widest_spread), f, &d_work.units[lane]);
        const auto scale = hn::Set(f, widest_spread) / widest;
        metric* const rounded = gains_at(0) + lane;
        for (std::size_t time = 0; time < times; ++time) {
            const auto best = hn::Load(f, &d_work.parts[time * float_lanes]);
            for (std::size_t at = time * size; at < (time + 1) * size; at += lanes)
                hn::Store(hn::DemoteTo(narrow, round_small(f, (hn::Load(f, exact + at) - best) * scale)),
                          narrow, rounded + at);
        }
    }

    void forward(std::size_t batch, std::size_t first_register)
    {
        metric* before = slot(1);
        std::fill_n(before, metrics_size(), 0);
        std::size_t kept = 3, due = d_cut.overlap + d_code.memory;
        for (std::size_t time = 0; time < d_cut.overlap + d_cut.length; ++time) {
            if (const std::optional<std::size_t> lane = d_cut.lane_at(batch, time, 0))
                for (std::size_t bits = 0; bits < d_code.states(); ++bits)
                    before[bits * lanes + *lane] = bits == first_register ? widest_spread : metric(0);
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
            HWY_ALIGN metric lead[lanes];
            hn::Store(one - zero, d, lead);
            for (std::size_t lane = 0; lane < lanes; lane += float_lanes) {
                const auto wide = hn::PromoteTo(hn::RebindToSigned<decltype(f)>(), hn::Load(narrow, lead + lane));
                hn::Store(hn::ConvertTo(f, wide) * hn::Load(f, &d_work.units[lane]), f, llrs + lane);
            }
            llrs += lanes;
        };
        halve(metrics_size() / 2, [&](std::size_t at) HWY_ATTR {
            return hn::Load(d, alpha + at) + hn::Load(d, beta + at);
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
};

} // namespace

void weigh_inputs(const shift_register& code, std::span<const sample> samples,
                  const linear_gains& gains, std::size_t first_register,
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
                        const linear_gains& gains, std::size_t first_register,
                        std::span<float> llrs)
{
    HWY_DYNAMIC_DISPATCH(weigh_inputs)(code, samples, gains, first_register, d_work, llrs);
}

} // namespace gr::mlse
#endif
