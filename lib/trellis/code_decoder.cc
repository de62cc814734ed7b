// SPDX-License-Identifier: GPL-3.0-or-later
#include "trellis/code_decoder.h"

#include <algorithm>
#include <bit>
#include <map>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "trellis/code_decoder.cc"
#include <hwy/foreach_target.h>

#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace gr::mlse::HWY_NAMESPACE
{
namespace hn = hwy::HWY_NAMESPACE;
namespace
{

using tables = code_decoder::tables;
constexpr hn::ScalableTag<float> tag;
constexpr std::size_t lanes = hn::MaxLanes(tag);
constexpr float impossible = -1e30F;

template <std::size_t Fan>
HWY_INLINE void recurse_with(std::span<const tables::branch> branches, std::size_t states,
                             const float* from, const float* gains, float* to)
{
    const std::size_t fan = Fan > 0 ? Fan : branches.size() / states;
    const tables::branch* branch = branches.data();
    for (std::size_t state = 0; state < states; ++state, branch += fan) {
        auto best = hn::Load(tag, from + branch->state * lanes) +
                    hn::Load(tag, gains + branch->gain * lanes);
        for (std::size_t i = 1; i < fan; ++i)
            best = hn::Max(best, hn::Load(tag, from + branch[i].state * lanes) +
                                     hn::Load(tag, gains + branch[i].gain * lanes));
        hn::Store(best, tag, to + state * lanes);
    }
}

void recurse(std::span<const tables::branch> branches, std::size_t states, const float* from,
             const float* gains, float* to)
{
    if (branches.size() == 2 * states)
        recurse_with<2>(branches, states, from, gains, to);
    else
        recurse_with<0>(branches, states, from, gains, to);
}

void weigh_kinds(const tables& code, const float* before, const float* gains, const float* after,
                 float* best)
{
    for (std::size_t kind = 0, i = 0; kind < code.kinds.size(); ++kind) {
        const auto path = [&](std::size_t branch) HWY_ATTR {
            return hn::Load(tag, before + code.by_kind[branch].from * lanes) +
                   hn::Load(tag, after + code.by_kind[branch].to * lanes);
        };
        auto even = hn::Set(tag, 4 * impossible), odd = even;
        for (const std::size_t end = code.kind_ends[kind]; i < end; i = std::min(i + 2, end)) {
            even = hn::Max(even, path(i));
            odd = hn::Max(odd, path(std::min(i + 1, end - 1)));
        }
        hn::Store(hn::Max(even, odd) + hn::Load(tag, gains + code.kinds[kind].output * lanes), tag,
                  best + kind * lanes);
    }
}

/// Lane i decides `length` steps from `first + i * length`.
struct batch {
    std::int64_t first, length, overlap;

    std::int64_t step(std::size_t lane, std::int64_t time) const
    {
        return first + std::int64_t(lane) * length + time - overlap;
    }

    /// Fixes the state of the lanes that are at this step.
    void pin(float* metrics, std::size_t states, std::int64_t time, std::int64_t at,
             std::optional<std::size_t> state) const
    {
        const std::int64_t ahead = at - step(0, time);
        if (state && ahead >= 0 && ahead % length == 0 && ahead / length < std::int64_t(lanes))
            for (std::size_t s = 0; s < states; ++s)
                metrics[s * lanes + ahead / length] = s == *state ? 0 : impossible;
    }
};

} // namespace

void decode_code(const tables& code, std::span<const float> gains,
                 std::optional<std::size_t> first_state, std::optional<std::size_t> last_state,
                 aligned_vector<float>& work, std::span<float> best)
{
    const std::size_t kinds = code.kinds.size(), metrics_size = code.states * lanes,
                      gains_size = (code.outputs + 1) * lanes;
    const auto steps = std::int64_t(gains.size() / code.outputs),
               overlap = std::int64_t(code.overlap), width = std::int64_t(lanes),
               longest = std::max<std::int64_t>(3 * overlap, 64),
               batches = (steps + longest * width - 1) / (longest * width),
               length = (steps + batches * width - 1) / (batches * width),
               times = length + 2 * overlap;
    work.resize(
        std::max(work.size(), times * gains_size + (length + 2) * metrics_size + kinds * lanes));
    float *const lane_gains = work.data(), *const forward = lane_gains + times * gains_size,
                 *const spare = forward + length * metrics_size,
                 *const lane_best = spare + 2 * metrics_size;
    const auto alpha = [&](std::int64_t time) {
        return time < overlap ? spare + time % 2 * metrics_size
                              : forward + (time - overlap) * metrics_size;
    };
    const auto beta = [&](std::int64_t time) { return spare + time % 2 * metrics_size; };

    for (batch part{0, length, overlap}; part.first < steps; part.first += length * width) {
        for (std::int64_t time = 0; time < times; ++time) {
            float* to = lane_gains + time * gains_size;
            for (std::size_t lane = 0; lane < lanes; ++lane) {
                const std::int64_t step = part.step(lane, time);
                for (std::size_t output = 0; output < code.outputs; ++output)
                    to[output * lanes + lane] =
                        step >= 0 && step < steps ? gains[output * steps + step] : 0;
            }
            hn::Store(hn::Set(tag, impossible), tag, to + code.outputs * lanes);
        }
        std::fill_n(alpha(0), metrics_size, 0.F);
        for (std::int64_t time = 0; time < overlap + length; ++time) {
            if (time > 0)
                recurse(code.arriving, code.states, alpha(time - 1),
                        lane_gains + (time - 1) * gains_size, alpha(time));
            part.pin(alpha(time), code.states, time, 0, first_state);
        }
        std::fill_n(beta(times), metrics_size, 0.F);
        for (std::int64_t time = times - 1; time >= overlap; --time) {
            part.pin(beta(time + 1), code.states, time + 1, steps, last_state);
            if (time < overlap + length) {
                weigh_kinds(code, alpha(time), lane_gains + time * gains_size, beta(time + 1),
                            lane_best);
                for (std::size_t lane = 0; lane < lanes && part.step(lane, time) < steps; ++lane)
                    for (std::size_t kind = 0; kind < kinds; ++kind)
                        best[kind * steps + part.step(lane, time)] = lane_best[kind * lanes + lane];
            }
            recurse(code.leaving, code.states, beta(time + 1), lane_gains + time * gains_size,
                    beta(time));
        }
    }
}

} // namespace gr::mlse::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::mlse
{
HWY_EXPORT(decode_code);

code_decoder::code_decoder(std::size_t inputs, std::span<const std::int32_t> next_state,
                           std::span<const std::int32_t> outputs)
{
    tables& made = d_tables;
    made.states = next_state.size() / inputs;
    made.outputs = std::ranges::max(outputs) + 1;
    // Punctured codes need about twice the usual five constraint lengths.
    made.overlap = 10 * std::bit_width(made.states - 1);
    std::vector<std::vector<tables::branch>> arriving(made.states);
    std::map<branch_kind, std::vector<tables::ends>> by_kind;
    for (std::size_t entry = 0; entry < next_state.size(); ++entry) {
        const auto from = std::uint32_t(entry / inputs), to = std::uint32_t(next_state[entry]),
                   output = std::uint32_t(outputs[entry]);
        made.leaving.push_back({to, output});
        arriving[to].push_back({from, output});
        by_kind[{unsigned(entry % inputs), output}].push_back({from, to});
    }
    const std::size_t fan =
        std::ranges::max(arriving, {}, [](const auto& list) { return list.size(); }).size();
    for (std::vector<tables::branch>& list : arriving) {
        list.resize(fan,
                    {0, std::uint32_t(made.outputs)}); // The gain after the last is impossible.
        made.arriving.insert(made.arriving.end(), list.begin(), list.end());
    }
    for (const auto& [kind, list] : by_kind) {
        made.kinds.push_back(kind);
        made.by_kind.insert(made.by_kind.end(), list.begin(), list.end());
        made.kind_ends.push_back(made.by_kind.size());
    }
}

void code_decoder::run(std::span<const float> gains, std::optional<std::size_t> first_state,
                       std::optional<std::size_t> last_state)
{
    d_best.resize(gains.size() / outputs() * d_tables.kinds.size());
    if (!gains.empty())
        HWY_DYNAMIC_DISPATCH(decode_code)(d_tables, gains, first_state, last_state, d_work, d_best);
}

void code_decoder::compare(const std::function<bool(const branch_kind&)>& is_one, std::size_t first,
                           std::span<float> llrs)
{
    constexpr float none = -1e30F;
    const std::size_t kinds = d_tables.kinds.size(), steps = d_best.size() / kinds;
    std::ranges::fill(llrs, none);
    d_zeros.assign(llrs.size(), none);
    for (std::size_t kind = 0; kind < kinds; ++kind) {
        const std::span<float> most = is_one(d_tables.kinds[kind]) ? llrs : std::span(d_zeros);
        std::transform(most.begin(), most.end(), d_best.data() + kind * steps + first, most.begin(),
                       [](float a, float b) { return a > b ? a : b; });
    }
    std::ranges::transform(llrs, d_zeros, llrs.begin(), std::minus());
}

} // namespace gr::mlse
#endif
