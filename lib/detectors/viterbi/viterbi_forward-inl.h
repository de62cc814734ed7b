// SPDX-License-Identifier: GPL-3.0-or-later
// The forward recursion with a sub-block of time in each lane. Nothing crosses lanes in its loops.
//
// The cost of a state's oldest symbol j with the next symbol a is split into a part for j, a part
// for a, and a rest that is zero if either is 0. A state's metric already holds the first, so that
// only the rest is added to a branch. Its low bits, the tag, hold j and the choices made earlier in
// the leg, so that one maximum carries them all. They are harvested at the end of each leg.
#if defined(MLSE_VITERBI_FORWARD_INL_H) == defined(HWY_TARGET_TOGGLE)
#ifdef MLSE_VITERBI_FORWARD_INL_H
#undef MLSE_VITERBI_FORWARD_INL_H
#else
#define MLSE_VITERBI_FORWARD_INL_H
#endif

#include "detectors/viterbi/viterbi_lanes-inl.h"

#if HWY_TARGET != HWY_SCALAR
HWY_BEFORE_NAMESPACE();
namespace gr::mlse::HWY_NAMESPACE
{

/// A word of choices has the tags of this many states, the first highest.
constexpr std::size_t states_a_word = 8;

template <class Metric, unsigned Points>
class forward_pass
{
    using layout = lane_layout<Metric, Points>;
    using word = typename layout::word;
    using part = typename layout::part;
    static constexpr hn::ScalableTag<Metric> d{};
    static constexpr hn::ScalableTag<word> du{};
    static constexpr hn::ScalableTag<part> dp{};
    using vec = hn::Vec<hn::ScalableTag<Metric>>;
    using part_vec = hn::Vec<hn::ScalableTag<part>>;
    static constexpr std::size_t lanes = layout::lanes, leg = layout::leg;
    static constexpr int tag_mask = (1 << layout::tag_bits) - 1;

public:
    forward_pass(const viterbi_metric& metric, const path_search& search, const layout& split,
                 search_memory& memory)
        : d_metric(metric), d_split(split), d_states(metric.states), d_size(d_states * lanes),
          d_words((d_states + states_a_word - 1) / states_a_word),
          d_samples(split.deal(metric, search.z, memory)), d_pins(split.deal(search.pins, memory)),
          d_inner(memory.tables.get<std::uint32_t>(leg * d_states)),
          d_choices(memory.choices.get<word>(split.steps / leg * d_words * lanes)),
          d_now(memory.metrics.get<Metric>(2 * d_size)), d_next(d_now + d_size)
    {
        std::size_t checks = 0;
        for (std::size_t t = 0; t < split.steps; t = next_check(t))
            ++checks;
        d_saved = memory.saved_metrics.get<Metric>(checks * d_size);
        d_last = d_saved + (checks - 1) * d_size;
        for (std::size_t phase = 0; phase < leg; ++phase)
            for (std::size_t state = 0; state < d_states; ++state)
                d_inner[phase * d_states + state] = repeated(
                    metric.inner[state] + oldest(0, state % Points) + prepaid(state, phase));
    }

    /// Every lane but the first starts cold. It then runs again from where the lane before ended,
    /// until its metrics meet those that it had. The choices are then exactly those of one search
    /// through the window. Returns false if that takes more than `most_steps`.
    bool run(std::size_t most_steps)
    {
        for (std::size_t spent = 0; spent < most_steps;) {
            const bool cold = spent == 0;
            start(cold);
            Metric* saved = d_saved;
            for (std::size_t t = 0; t < d_split.steps; t = next_check(t), saved += d_size) {
                advance(t, next_check(t));
                if (save(saved) && !cold)
                    return true;
            }
            spent += d_split.steps;
        }
        return false;
    }

    /// At the end of the window.
    std::size_t best_end(std::span<const float> terminal_metrics) const
    {
        return best_state(d_metric, terminal_metrics, [&](std::size_t state) {
            return d_last[state * lanes + lanes - 1] - prepaid(state, 0);
        });
    }

    /// `words()` vectors for each leg.
    const word* choices() const { return d_choices; }
    std::size_t words() const { return d_words; }

private:
    /// Most lanes meet within a few dozen steps.
    std::size_t next_check(std::size_t t) const
    {
        return std::min(d_split.steps, t < 48 ? t + 8 : 2 * t);
    }

    std::int32_t oldest(std::size_t j, std::size_t a) const
    {
        return d_metric.oldest[j * Points + a] - std::int32_t(j);
    }

    /// What a state's metric holds for its oldest symbol, before this step of a leg.
    std::int32_t prepaid(std::size_t state, std::size_t phase) const
    {
        const std::size_t j = state >> std::countr_zero(d_states / Points);
        return oldest(j, 0) - oldest(0, 0) + std::int32_t(j << (layout::bits * (leg - 1 - phase)));
    }

    /// A table entry fills 32 bits, twice over if narrow, so that a plain load broadcasts it.
    static std::uint32_t repeated(std::int32_t entry)
    {
        return layout::narrow ? std::uint16_t(entry) * 0x10001U : std::uint32_t(entry);
    }

    static HWY_INLINE vec broadcast(std::uint32_t entry)
    {
        return hn::BitCast(d, hn::Set(quad_tag(), entry));
    }

    void start(bool cold)
    {
        const auto unlinked = hn::FirstN(d, cold ? lanes : d_split.first_lane() + 1);
        for (std::size_t state = 0; state < d_states; ++state) {
            const vec ended = cold ? hn::Zero(d) : hn::LoadU(d, d_last + state * lanes - 1);
            hn::Store(hn::IfThenElse(unlinked, hn::Set(d, Metric(prepaid(state, 0))), ended), d,
                      d_now + state * lanes);
        }
    }

    /// Returns whether those metrics were there already.
    bool save(Metric* HWY_RESTRICT saved) const
    {
        vec changes = hn::Zero(d);
        for (const Metric *now = d_now, *end = now + d_size; now != end;
             now += lanes, saved += lanes) {
            changes = hn::Or(changes, hn::Xor(hn::Load(d, now), hn::Load(d, saved)));
            hn::Store(hn::Load(d, now), d, saved);
        }
        return hn::AllTrue(d, changes == hn::Zero(d));
    }

    void advance(std::size_t t, std::size_t end)
    {
        if (const std::size_t first = d_split.first_step(); t <= first && first < end) {
            run_steps(t, first);
            for (std::size_t state = 0; state < d_states; ++state)
                d_now[state * lanes + d_split.first_lane()] =
                    Metric(prepaid(state, first % leg) - (state > 0 ? d_metric.start_penalty : 0));
            t = first;
        }
        run_steps(t, end);
    }

    void run_steps(std::size_t t, std::size_t end)
    {
        if (d_states >= states_a_word)
            run_groups<std::max<std::size_t>(states_a_word, Points)>(t, end);
        else if constexpr (Points < states_a_word)
            d_states == 4 ? run_groups<4>(t, end) : run_groups<Points>(t, end);
    }

    /// Constants of a step, all relative to symbol 0.
    struct branches {
        vec rest[Points][Points];
        part_vec weights[Points][2];
    };

    branches make_branches() const
    {
        branches made{};
        for (std::size_t a = 1; a < Points; ++a) {
            for (std::size_t j = 1; j < Points; ++j)
                made.rest[j][a] = hn::Set(d, Metric(std::int64_t(oldest(j, a)) - oldest(j, 0) -
                                                    oldest(0, a) + oldest(0, 0)));
            const sample weight = d_metric.weights[a] - d_metric.weights[0];
            for (std::size_t i = 0; i < 2; ++i) {
                const float value = i == 0 ? weight.real() : weight.imag();
                if constexpr (layout::narrow)
                    made.weights[a][i] = hn::Set(
                        dp, part(std::lrint(value * d_metric.clip / layout::full_scale * 32768)));
                else
                    made.weights[a][i] = hn::Set(dp, value);
            }
        }
        return made;
    }

    static HWY_INLINE vec correlation(const part* z, const part_vec* weights)
    {
        const part_vec re = hn::Load(dp, z), im = hn::Load(dp, z + lanes);
        if constexpr (layout::narrow)
            return hn::MulFixedPoint15(re, weights[0]) + hn::MulFixedPoint15(im, weights[1]);
        else
            return hn::NearestInt(hn::MulAdd(re, weights[0], im * weights[1]));
    }

    template <std::size_t Group>
    HWY_NOINLINE void run_groups(std::size_t t, std::size_t end)
    {
        // A copy can stay in registers, if there are enough.
        std::conditional_t<(Points <= 4), const branches, const branches&> fixed = d_branches;
        const vec tag = hn::Set(d, tag_mask), half = hn::Set(d, tag_mask / 2 + 1);
        const vec offset = hn::Set(d, Metric(-d_metric.half_range));
        const vec penalty = hn::Set(d, Metric(d_metric.pin_penalty));
        const std::size_t states = d_states, words = d_words;
        const part* const samples = d_samples;
        const Metric* const pins = d_pins;
        const std::uint32_t* const inner = d_inner;
        word* const choices = d_choices;
        Metric *from = d_now, *to = d_next;
        for (; t < end; ++t, std::swap(from, to)) {
            vec gains[Points];
            gains[0] = offset - hn::AndNot(tag, hn::Load(d, from)); // It keeps metrics in range.
            for (std::size_t a = 1; a < Points; ++a)
                gains[a] = hn::AndNot(tag, correlation(samples + 2 * t * lanes, fixed.weights[a]) +
                                               (gains[0] + half));
            if (!layout::narrow && pins) {
                const vec pin = hn::Load(d, pins + t * lanes);
                const vec due = hn::IfThenZeroElse(pin < hn::Zero(d), penalty);
                for (std::size_t a = 0; a < Points; ++a)
                    gains[a] = gains[a] - hn::IfThenZeroElse(pin == hn::Set(d, Metric(a)), due);
            }
            const std::size_t phase = (t + 1) % leg;
            if (phase == 0)
                step<Group, true>(fixed, gains, states, inner, from, to,
                                  choices + t / leg * words * lanes);
            else
                step<Group, false>(fixed, gains, states, inner + phase * states, from, to, nullptr);
        }
        d_now = from;
        d_next = to;
    }

    template <std::size_t Group, bool Harvest>
    static HWY_INLINE void step(const branches& fixed, const vec* gains, std::size_t states,
                                const std::uint32_t* HWY_RESTRICT inner,
                                const Metric* HWY_RESTRICT from, Metric* HWY_RESTRICT to,
                                word* HWY_RESTRICT choices)
    {
        const vec tag = hn::Set(d, tag_mask);
        const std::size_t stride = states / Points * lanes;
        for (const std::uint32_t* const end = inner + states; inner != end;) {
            auto tags = hn::Zero(du);
#pragma GCC unroll 4
            for (std::size_t first = 0; first < Group; first += Points, from += lanes) {
                vec before[Points];
#pragma GCC unroll 16
                for (std::size_t j = 0; j < Points; ++j)
                    before[j] = hn::Load(d, from + j * stride);
#pragma GCC unroll 16
                for (std::size_t a = 0; a < Points; ++a, to += lanes) {
                    vec best = before[0];
#pragma GCC unroll 16
                    for (std::size_t j = 1; j < Points; ++j)
                        best = hn::Max(best, a == 0 ? before[j] : before[j] + fixed.rest[j][a]);
                    if constexpr (Harvest) {
                        const std::size_t place = (first + a) % states_a_word;
                        tags = place == 0 ? hn::BitCast(du, hn::And(best, tag))
                                          : hn::OrAnd(hn::ShiftLeft<layout::tag_bits>(tags),
                                                      hn::BitCast(du, best), hn::BitCast(du, tag));
                        if (place + 1 == std::min(Group, states_a_word)) {
                            hn::Store(hn::ShiftLeft<layout::tag_bits* int(
                                          states_a_word - std::min(Group, states_a_word))>(tags),
                                      du, choices);
                            choices += lanes;
                        }
                        best = hn::AndNot(tag, best);
                    }
                    hn::Store(best + (gains[a] + broadcast(*inner++)), d, to);
                }
            }
        }
    }

    const viterbi_metric& d_metric;
    const layout& d_split;
    std::size_t d_states, d_size, d_words;
    const part* d_samples;
    const Metric* d_pins;
    std::uint32_t* d_inner; ///< For each step of a leg, what entering each state adds.
    word* d_choices;
    Metric *d_now, *d_next;
    Metric *d_saved, *d_last; ///< The metrics at each check, and at the last.
    branches d_branches = make_branches();
};

} // namespace gr::mlse::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();
#endif
#endif
