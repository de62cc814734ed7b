// SPDX-License-Identifier: GPL-3.0-or-later
#include "trellis/code_decoder.h"

#include "dsp/vector_ops.h"

#include <algorithm>
#include <bit>
#include <map>
#include <memory>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "trellis/code_decoder.cc"
#include <hwy/foreach_target.h>

#include "trellis/butterflies-inl.h"
#include "trellis/transpose-inl.h"

HWY_BEFORE_NAMESPACE();
namespace gr::mlse::HWY_NAMESPACE
{
namespace
{

using tables = code_decoder::tables;
using workspace = code_decoder::workspace;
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

void weigh_butterflies(const tables& code, const butterfly_table<float>& shift, const float* before,
                       const float* gains, const float* after, float* best)
{
    const auto none = hn::Set(tag, 4 * impossible);
    for (std::size_t kind = 0; kind < code.kinds.size(); ++kind)
        hn::Store(none, tag, best + kind * lanes);
    const float* const higher = before + shift.higher;
    for (const shift_register::group& group : shift.groups) {
        hn::Vec<decltype(tag)> most[4] = {none, none, none, none};
        for (const std::size_t j : group.butterflies) {
            const auto low = hn::Load(tag, before + j), high = hn::Load(tag, higher + j);
            const auto zero = hn::Load(tag, after + 2 * j);
            const auto one = hn::Load(tag, after + lanes + 2 * j);
            most[0] = hn::Max(most[0], low + zero);
            most[1] = hn::Max(most[1], low + one);
            most[2] = hn::Max(most[2], high + zero);
            most[3] = hn::Max(most[3], high + one);
        }
        for (std::size_t i = 0; i < 4; ++i) {
            const std::size_t output = group.outputs[i] / lanes;
            float* const kept = best + code.kind_of[2 * output + i % 2] * lanes;
            hn::Store(hn::Max(hn::Load(tag, kept), most[i] + hn::Load(tag, gains + output * lanes)),
                      tag, kept);
        }
    }
}

/// Both recursions on one batch.
class batch_search
{
public:
    batch_search(const tables& code, workspace& work, std::size_t batch)
        : d_code(code), d_work(work), d_cut(work.cut), d_batch(batch)
    {
        if (code.shift)
            d_table = std::make_unique<butterfly_table<float>>(*code.shift);
        work.gains.resize(std::max(work.gains.size(), d_cut.times() * gains_size()));
        work.metrics.resize(std::max(work.metrics.size(), (d_cut.length + 2) * metrics_size()));
    }

    /// Steps before the first and after the last have no gains.
    void read(std::span<const float> gains)
    {
        const std::size_t steps = gains.size() / d_code.outputs,
                          first = d_batch * d_cut.batch_steps();
        const std::size_t from = first - std::min(first, d_cut.overlap);
        const std::size_t end = std::min(steps, first + d_cut.batch_steps() + d_cut.overlap);
        d_work.row.assign(d_cut.batch_steps() + 2 * d_cut.overlap, 0);
        for (std::size_t output = 0; output < d_code.outputs; ++output) {
            std::ranges::copy(gains.subspan(output * steps + from, end - from),
                              &d_work.row[from + d_cut.overlap - first]);
            transpose(d_work.row.data(), d_cut.length, lanes, d_cut.times(),
                      gains_at(0) + output * lanes, gains_size());
        }
        for (std::size_t time = 0; time < d_cut.times(); ++time)
            hn::Store(hn::Set(tag, impossible), tag, gains_at(time) + d_code.outputs * lanes);
    }

    void forward(std::optional<std::size_t> first_state)
    {
        std::fill_n(alpha(0), metrics_size(), 0.F);
        pin(alpha(0), 0, 0, first_state);
        for (std::size_t time = 0; time + 1 < d_cut.overlap + d_cut.length; ++time) {
            if (d_table)
                shift_forward(*d_table, alpha(time), gains_at(time), hn::Zero(tag),
                              alpha(time + 1));
            else
                recurse(d_code.arriving, d_code.states, alpha(time), gains_at(time),
                        alpha(time + 1));
            pin(alpha(time + 1), time + 1, 0, first_state);
        }
    }

    void backward(std::size_t steps, std::optional<std::size_t> last_state)
    {
        std::fill_n(spare(d_cut.times()), metrics_size(), 0.F);
        for (std::size_t time = d_cut.times(); time-- > d_cut.overlap;) {
            float* const after = spare(time + 1);
            pin(after, time + 1, steps, last_state);
            if (time < d_cut.overlap + d_cut.length)
                weigh(time, after);
            if (d_table)
                shift_backward(*d_table, after, gains_at(time), hn::Zero(tag), spare(time));
            else
                recurse(d_code.leaving, d_code.states, after, gains_at(time), spare(time));
        }
    }

private:
    std::size_t metrics_size() const { return d_code.states * lanes; }
    std::size_t gains_size() const { return (d_code.outputs + 1) * lanes; }
    float* gains_at(std::size_t time) { return &d_work.gains[time * gains_size()]; }
    float* spare(std::size_t time) { return &d_work.metrics[time % 2 * metrics_size()]; }
    float* alpha(std::size_t time)
    {
        return time < d_cut.overlap ? spare(time)
                                    : &d_work.metrics[(time - d_cut.overlap + 2) * metrics_size()];
    }

    /// Fixes the state of a lane that is at this step.
    void pin(float* metrics, std::size_t time, std::size_t step,
             std::optional<std::size_t> state) const
    {
        const std::optional<std::size_t> lane = d_cut.lane_at(d_batch, time, step);
        if (!state || !lane)
            return;
        const std::size_t kept = d_code.shift ? d_code.shift->register_of[*state] : *state;
        for (std::size_t s = 0; s < d_code.states; ++s)
            metrics[s * lanes + *lane] = s == kept ? 0 : impossible;
    }

    void weigh(std::size_t time, const float* after)
    {
        const std::size_t row = d_batch * d_cut.length + time - d_cut.overlap;
        float* const best = &d_work.best[row * d_code.kinds.size() * lanes];
        if (d_table)
            weigh_butterflies(d_code, *d_table, alpha(time), gains_at(time), after, best);
        else
            weigh_kinds(d_code, alpha(time), gains_at(time), after, best);
    }

    const tables& d_code;
    workspace& d_work;
    const stretches d_cut;
    std::size_t d_batch;
    std::unique_ptr<butterfly_table<float>> d_table; ///< If the code is a shift register.
};

} // namespace

void decode_code(const tables& code, std::span<const float> gains,
                 std::optional<std::size_t> first_state, std::optional<std::size_t> last_state,
                 workspace& work)
{
    // Longer stretches would spend less on overlaps, but their metrics would outgrow the cache.
    const std::size_t steps = gains.size() / code.outputs,
                      longest = round_up(std::max<std::size_t>(3 * code.overlap, 64), tile_side);
    work.cut = stretches(steps, lanes, round_up(code.overlap, tile_side), longest, tile_side);
    work.best.resize(
        std::max(work.best.size(), work.cut.batches * work.cut.batch_steps() * code.kinds.size()));
    for (std::size_t batch = 0; batch < work.cut.batches; ++batch) {
        batch_search search(code, work, batch);
        search.read(gains);
        search.forward(first_state);
        search.backward(steps, last_state);
    }
}

/// Leaves the LLR of every step in `work.row`.
void compare_kinds(const std::array<std::vector<std::size_t>, 2>& sides, workspace& work)
{
    const stretches& cut = work.cut;
    const std::size_t kinds = sides[0].size() + sides[1].size();
    work.row.resize(cut.batches * cut.batch_steps());
    const float* best = work.best.data();
    for (std::size_t batch = 0; batch < cut.batches; ++batch) {
        for (std::size_t time = 0; time < cut.length; ++time, best += kinds * lanes) {
            auto zero = hn::Set(tag, impossible), one = zero;
            for (const std::size_t kind : sides[0])
                zero = hn::Max(zero, hn::Load(tag, best + kind * lanes));
            for (const std::size_t kind : sides[1])
                one = hn::Max(one, hn::Load(tag, best + kind * lanes));
            hn::Store(one - zero, tag, &work.gains[time * lanes]);
        }
        transpose(work.gains.data(), lanes, cut.length, lanes, &work.row[batch * cut.batch_steps()],
                  cut.length);
    }
}

} // namespace gr::mlse::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::mlse
{
HWY_EXPORT(decode_code);
HWY_EXPORT(compare_kinds);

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
    made.shift = shift_register_of(inputs, next_state, outputs);
    made.kind_of.resize(made.shift ? 2 * made.outputs : 0);
    for (std::uint32_t kind = 0; made.shift && kind < made.kinds.size(); ++kind)
        made.kind_of[2 * made.kinds[kind].output + made.kinds[kind].input] = kind;
}

void code_decoder::run(std::span<const float> gains, std::optional<std::size_t> first_state,
                       std::optional<std::size_t> last_state)
{
    d_work.cut = stretches();
    if (!gains.empty())
        HWY_DYNAMIC_DISPATCH(decode_code)(d_tables, gains, first_state, last_state, d_work);
}

/// Takes two LLRs for the parts of a sample.
void code_decoder::pair_up(std::span<const float> llrs, unsigned width, bool stops)
{
    constexpr float surest = 1e3F, sure_zero = -60;
    const shift_register& code = *d_tables.shift; // NOLINT(bugprone-unchecked-optional-access)
    const std::size_t steps = llrs.size() / width, period = (width + 1) / 2;
    d_linear = {period, std::vector<sample>(outputs() * period), std::vector<float>(outputs()),
                surest};
    for (std::size_t output = 0; output < outputs(); ++output)
        for (unsigned i = 0; i < width; ++i)
            reinterpret_cast<float*>(&d_linear.weights[output * period])[i] =
                float(output >> (width - 1 - i) & 1U) - 0.5F;
    // Zeros that go on past the end leave no other state there.
    d_pairs.assign((steps + (stops ? code.memory : 0)) * period, {sure_zero, sure_zero});
    auto* const parts = reinterpret_cast<float*>(d_pairs.data());
    if (width % 2 == 0)
        std::ranges::copy(llrs, parts);
    else
        for (std::size_t step = 0; step < steps; ++step)
            std::copy_n(&llrs[step * width], width, parts + step * (width + 1));
    d_work.row.resize(d_pairs.size() / period);
}

std::span<const float> code_decoder::decide_inputs(std::span<const float> llrs, unsigned width,
                                                   bool stops)
{
    constexpr float sure = 60;                    // Nats.
    const shift_register& code = *d_tables.shift; // NOLINT(bugprone-unchecked-optional-access)
    if (!register_viterbi::suits(code, outputs(), (width + 1) / 2))
        return {};
    register_viterbi& viterbi = d_viterbi ? *d_viterbi : d_viterbi.emplace(code);
    pair_up(llrs, width, stops);
    const auto given = std::span(d_pairs).first(llrs.size() / width * d_linear.period);
    d_linear.limit =
        register_viterbi::crest * std::sqrt(energy(given) / float(llrs.size())) + 1e-6F;
    d_decided.resize(d_work.row.size());
    viterbi.run(d_pairs, d_linear, code.register_of[0], d_decided);
    std::ranges::transform(d_decided, d_work.row.begin(),
                           [](std::uint8_t input) { return float(2 * input - 1) * sure; });
    return std::span(d_work.row).first(llrs.size() / width);
}

std::span<const float> code_decoder::weigh_inputs(std::span<const float> llrs, unsigned width,
                                                  bool starts, bool stops)
{
    const shift_register& code = *d_tables.shift; // NOLINT(bugprone-unchecked-optional-access)
    const std::size_t steps = llrs.size() / width;
    pair_up(llrs, width, stops);
    d_inputs.run(code, d_pairs, d_linear,
                 starts ? std::optional(code.register_of[0]) : std::nullopt, d_work.row);
    return std::span(d_work.row).first(steps);
}

void code_decoder::compare(const std::function<bool(const branch_kind&)>& is_one, std::size_t first,
                           std::span<float> llrs)
{
    for (std::vector<std::size_t>& side : d_sides)
        side.clear();
    for (std::size_t kind = 0; kind < d_tables.kinds.size(); ++kind)
        d_sides[is_one(d_tables.kinds[kind]) ? 1 : 0].push_back(kind);
    HWY_DYNAMIC_DISPATCH(compare_kinds)(d_sides, d_work);
    std::copy_n(d_work.row.data() + first, llrs.size(), llrs.begin());
}

} // namespace gr::mlse
#endif
