// SPDX-License-Identifier: GPL-3.0-or-later
// The Viterbi recursion with a stretch of time in each lane. Nothing crosses lanes in its loops.
#include "trellis/viterbi_search.h"

#include <algorithm>
#include <array>
#include <bit>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "trellis/viterbi_time.cc"
#include <hwy/foreach_target.h>

#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace gr::mlse::HWY_NAMESPACE
{
namespace hn = hwy::HWY_NAMESPACE;

#if HWY_TARGET != HWY_SCALAR
namespace
{

/// Each round splits pairs of rows into their even and odd columns.
template <class D>
HWY_INLINE void transpose(D d, hn::Vec<D>* rows)
{
    constexpr std::size_t size = hn::MaxLanes(D());
    for (std::size_t round = 1; round < size; round *= 2) {
        hn::Vec<D> next[size];
#pragma GCC unroll 16
        for (std::size_t i = 0; i < size / 2; ++i) {
            next[i] = hn::ConcatEven(d, rows[2 * i + 1], rows[2 * i]);
            next[size / 2 + i] = hn::ConcatOdd(d, rows[2 * i + 1], rows[2 * i]);
        }
#pragma GCC unroll 32
        for (std::size_t i = 0; i < size; ++i)
            rows[i] = next[i];
    }
}

/// Metric is std::int16_t or std::int32_t.
template <class Metric, unsigned Points>
class recursion
{
    static constexpr bool narrow = sizeof(Metric) == 2;
    using word = std::make_unsigned_t<Metric>;
    /// A part of a sample: fixed point beside 16-bit metrics, and a float beside 32-bit ones.
    using part = std::conditional_t<narrow, std::int16_t, float>;
    static constexpr hn::ScalableTag<Metric> d{};
    static constexpr hn::ScalableTag<word> du{};
    static constexpr hn::ScalableTag<part> dp{};
    static constexpr hn::ScalableTag<float> df{};
    using vec = hn::Vec<hn::ScalableTag<Metric>>;
    using word_vec = hn::Vec<hn::ScalableTag<word>>;
    using part_vec = hn::Vec<hn::ScalableTag<part>>;
    static constexpr std::size_t lanes = hn::MaxLanes(d);
    static constexpr int bits = std::countr_zero(Points), word_bits = 8 * sizeof(Metric);
    static constexpr std::size_t choices_a_word = word_bits / bits;
    static constexpr float full_scale = 32000;

public:
    recursion(const viterbi_metric& metric, const stretches& plan, search_memory& memory)
        : d_metric(metric), d_plan(plan), d_memory(memory),
          d_words((metric.states + choices_a_word - 1) / choices_a_word),
          d_samples(memory.lanes.get<part>(2 * plan.steps * lanes)),
          d_choices(memory.choices.get<word>(plan.steps * d_words * lanes))
    {
    }

    lane_paths run(const path_search& search)
    {
        const std::span<const sample> z = search.z;
        const std::size_t room = (z.size() / lanes + 1) * lanes;
        part* planes = d_memory.samples.get<part>(2 * room);
        quantize(z, planes, planes + room);
        // The first symbols again, changed so that lane 0 starts from silence.
        std::array<sample, 32> head{};
        std::ranges::copy(z.first(head.size()), head.begin());
        for (std::size_t n = 0; n < d_metric.memory; ++n)
            head[n] += d_metric.silent_start[n];
        quantize(head, planes, planes + room);

        deal(planes, d_samples);
        if (!d_metric.real)
            deal(planes + room, d_samples + lanes);
        d_paths.symbols = trace(best_states(forward(), search.end_gains));
        return d_paths;
    }

private:
    void quantize(std::span<const sample> z, part* re, part* im) const
    {
        constexpr std::size_t width = hn::MaxLanes(df);
        const auto high = hn::Set(df, d_metric.clip),
                   gain = hn::Set(df, full_scale / d_metric.clip);
        const auto put = [&](hn::Vec<decltype(df)> x, part* out) HWY_ATTR {
            x = hn::Min(hn::Max(x, hn::Neg(high)), high);
            const hn::Rebind<part, decltype(df)> dn;
            if constexpr (narrow)
                hn::StoreU(hn::DemoteTo(dn, hn::NearestInt(x * gain)), dn, out);
            else
                hn::StoreU(x, dn, out);
        };
        const bool real = d_metric.real;
        for (std::size_t first = 0; first < z.size(); first += width) {
            const std::size_t n = std::min(first, z.size() - width);
            const auto* in = reinterpret_cast<const float*>(&z[n]);
            const auto low = hn::LoadU(df, in), upper = hn::LoadU(df, in + width);
            put(hn::ConcatEven(df, upper, low), re + n);
            if (!real)
                put(hn::ConcatOdd(df, upper, low), im + n);
        }
    }

    /// Gives each lane its stretch. A step has two vectors, real and imaginary.
    HWY_NOINLINE void deal(const part* plane, part* out) const
    {
        std::array<const part*, lanes> starts{};
        for (std::size_t lane = 0; lane < lanes; ++lane)
            starts[lane] = plane + d_plan.start(lane);
        for (std::size_t t = 0; t < d_plan.steps; t += lanes) {
            part_vec rows[lanes];
            for (std::size_t lane = 0; lane < lanes; ++lane)
                rows[lane] = hn::LoadU(dp, starts[lane] + t);
            transpose(dp, rows);
            for (std::size_t i = 0; i < lanes; ++i)
                hn::Store(rows[i], dp, out + 2 * (t + i) * lanes);
        }
    }

    /// A table entry fills 32 bits, twice over if narrow, so that a plain load broadcasts it.
    static std::uint32_t repeated(std::int32_t entry)
    {
        return narrow ? std::uint16_t(entry) * 0x10001U : std::uint32_t(entry);
    }

    static HWY_INLINE vec broadcast(std::uint32_t entry)
    {
        return hn::BitCast(d, hn::Set(hn::ScalableTag<std::uint32_t>(), entry));
    }

    part_vec weight(float value) const
    {
        if constexpr (narrow)
            return hn::Set(dp, part(std::lrint(value * d_metric.clip / full_scale * 65536)));
        else
            return hn::Set(dp, value);
    }

    static HWY_INLINE vec correlation(const part* z, const part_vec* weights)
    {
        const part_vec re = hn::Load(dp, z), im = hn::Load(dp, z + lanes);
        if constexpr (narrow)
            return hn::MulHigh(re, weights[0]) + hn::MulHigh(im, weights[1]);
        else
            return hn::NearestInt(hn::MulAdd(re, weights[0], im * weights[1]));
    }

    /// Enters the successors of `count` mids, and returns their choices, the first highest.
    static HWY_INLINE word_vec enter(std::size_t count, std::size_t mids, const vec* oldest,
                                     const vec* gains, const std::uint32_t* HWY_RESTRICT inner,
                                     const Metric* HWY_RESTRICT from, Metric* HWY_RESTRICT to)
    {
        const vec index = hn::Set(d, Points - 1);
        word_vec choices = hn::Zero(du);
#pragma GCC unroll 16
        for (std::size_t mid = 0; mid < count; ++mid) {
            vec before[Points];
            for (unsigned j = 0; j < Points; ++j)
                before[j] = hn::Load(d, from + (j * mids + mid) * lanes);
#pragma GCC unroll 4
            for (unsigned a = 0; a < Points; ++a) {
                vec best = before[0] + oldest[a];
                for (unsigned j = 1; j < Points; ++j)
                    best = hn::Max(best, before[j] + oldest[j * Points + a]);
                const std::size_t state = mid * Points + a;
                choices = hn::OrAnd(hn::ShiftLeft<bits>(choices), hn::BitCast(du, best),
                                    hn::BitCast(du, index));
                hn::Store(hn::AndNot(index, best) + (gains[a] + broadcast(inner[state])), d,
                          to + state * lanes);
            }
        }
        return choices;
    }

    HWY_NOINLINE void compare(const Metric* own, const Metric* next)
    {
        const vec first = hn::Load(d, own) - hn::LoadU(d, next);
        vec low = hn::Zero(d), high = low;
        for (std::size_t i = lanes; i < d_metric.states * lanes; i += lanes) {
            const vec difference = hn::Load(d, own + i) - hn::LoadU(d, next + i) - first;
            low = hn::Min(low, difference);
            high = hn::Max(high, difference);
        }
        std::array<word, lanes> spread{};
        hn::StoreU(hn::BitCast(du, high - low), du, spread.data());
        std::ranges::copy(spread, d_paths.mismatch.begin());
    }

    HWY_NOINLINE const Metric* forward()
    {
        const std::size_t states = d_metric.states, mids = states / Points;
        auto* inner = d_memory.tables.get<std::uint32_t>(states);
        std::ranges::transform(d_metric.inner, inner, repeated);
        vec oldest[Points * Points];
        for (std::size_t i = 0; i < Points * Points; ++i)
            oldest[i] = broadcast(repeated(d_metric.oldest[i]));
        part_vec weights[Points][2];
        for (unsigned a = 0; a < Points; ++a) {
            weights[a][0] = weight(d_metric.weights[a].real());
            weights[a][1] = weight(d_metric.real ? 0 : d_metric.weights[a].imag());
        }
        if (d_metric.real) // Left-over bytes could be NaN.
            for (std::size_t t = 0; t < d_plan.steps; ++t)
                hn::Store(hn::Zero(dp), dp, d_samples + (2 * t + 1) * lanes);

        auto* from = d_memory.metrics.get<Metric>(2 * states * lanes);
        Metric* to = from + states * lanes;
        std::fill_n(from, states * lanes, 0);
        for (std::size_t state = 1; state < states; ++state)
            from[state * lanes] = Metric(-d_metric.start_penalty);

        constexpr std::size_t mids_a_word = choices_a_word / Points;
        word* choices = d_choices;
        const part* z = d_samples;
        auto* warm = d_memory.warm_metrics.get<Metric>(states * lanes);
        const std::size_t overlap = d_plan.overlap(), steps = d_plan.steps;
        for (std::size_t t = 0; t < steps; ++t, z += 2 * lanes) {
            if (t == overlap)
                std::copy_n(from, states * lanes, warm);
            if (t == steps - overlap)
                compare(from, warm + 1);
            vec gains[Points];
            for (unsigned a = 0; a < Points; ++a)
                gains[a] = hn::AndNot(hn::Set(d, Points - 1), correlation(z, weights[a])) -
                           hn::Load(d, from);
            if (mids < mids_a_word) {
                hn::Store(enter(mids, mids, oldest, gains, inner, from, to), du, choices);
                choices += lanes;
            } else {
                for (std::size_t mid = 0; mid < mids; mid += mids_a_word, choices += lanes)
                    hn::Store(enter(mids_a_word, mids, oldest, gains, inner + mid * Points,
                                    from + mid * lanes, to + mid * Points * lanes),
                              du, choices);
            }
            std::swap(from, to);
        }
        return from;
    }

    /// The last lane ends where the window does, so the end gains are for it.
    word_vec best_states(const Metric* metrics, std::span<const float> end_gains) const
    {
        word_vec best = hn::Zero(du);
        vec most = hn::Load(d, metrics);
        for (std::size_t state = 1; state < d_metric.states; ++state) {
            const vec metric = hn::Load(d, metrics + state * lanes);
            best =
                hn::IfThenElse(hn::RebindMask(du, metric > most), hn::Set(du, word(state)), best);
            most = hn::Max(most, metric);
        }
        const auto last = word(best_state(d_metric, metrics + lanes - 1, lanes, end_gains));
        return hn::IfThenElse(hn::FirstN(du, lanes - 1), best, hn::Set(du, last));
    }

    /// Each lane's choice for its own state. Masks pick the word, since a gather is slower.
    HWY_INLINE word_vec choice_of(word_vec state, const word* choices, word_vec unused_bits) const
    {
        const word_vec which = hn::ShiftRight<std::countr_zero(choices_a_word)>(state);
        word_vec packed = hn::Zero(du), candidate = hn::Zero(du);
        for (std::size_t w = 0; w < d_words; ++w, candidate = candidate + hn::Set(du, 1))
            packed = hn::Or(
                packed, hn::IfThenElseZero(which == candidate, hn::Load(du, choices + w * lanes)));
        const word_vec place =
            hn::ShiftLeft<bits - 1>(hn::And(state, hn::Set(du, choices_a_word - 1)));
        return hn::ShiftRight<word_bits - bits>(packed << (place + unused_bits));
    }

    HWY_NOINLINE const std::uint8_t* trace(word_vec state) const
    {
        const std::size_t steps = d_plan.steps,
                          used = std::min<std::size_t>(d_metric.states, choices_a_word);
        const word_vec unused_bits = hn::Set(du, word(word_bits - used * bits));
        const int oldest_shift = std::countr_zero(d_metric.states / Points);
        const hn::Rebind<std::uint8_t, decltype(d)> d8;
        auto* symbols = d_memory.symbols.get<std::uint8_t>(steps * lanes);

        for (std::size_t t = steps; t > 0;) {
            word_vec rows[lanes];
            for (std::size_t i = lanes; i-- > 0;) {
                rows[i] = hn::And(state, hn::Set(du, Points - 1));
                const word_vec j = choice_of(state, d_choices + --t * d_words * lanes, unused_bits);
                state = hn::Or(hn::ShiftLeftSame(j, oldest_shift), hn::ShiftRight<bits>(state));
            }
            transpose(du, rows);
            for (std::size_t lane = 0; lane < lanes; ++lane)
                hn::StoreU(hn::DemoteTo(d8, hn::BitCast(d, rows[lane])), d8,
                           symbols + lane * steps + t);
        }
        return symbols;
    }

    const viterbi_metric& d_metric;
    const stretches& d_plan;
    search_memory& d_memory;
    std::size_t d_words; ///< Of choices, for one step.
    part* d_samples;
    word* d_choices;
    lane_paths d_paths;
};

template <class Metric>
lane_paths search_with(const viterbi_metric& metric, const path_search& search,
                       const stretches& plan, search_memory& memory)
{
    return metric.points == 2 ? recursion<Metric, 2>(metric, plan, memory).run(search)
                              : recursion<Metric, 4>(metric, plan, memory).run(search);
}

} // namespace
#endif

lane_paths across_time([[maybe_unused]] const viterbi_metric& metric, [[maybe_unused]] bool narrow,
                       [[maybe_unused]] const path_search& search,
                       [[maybe_unused]] const stretches& plan,
                       [[maybe_unused]] search_memory& memory)
{
#if HWY_TARGET != HWY_SCALAR
    return narrow ? search_with<std::int16_t>(metric, search, plan, memory)
                  : search_with<std::int32_t>(metric, search, plan, memory);
#else
    return {}; // With one lane, the caller searches across states.
#endif
}

std::size_t lane_count(bool narrow)
{
    return narrow ? hn::Lanes(hn::ScalableTag<std::int16_t>())
                  : hn::Lanes(hn::ScalableTag<std::int32_t>());
}

} // namespace gr::mlse::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::mlse
{
HWY_EXPORT(across_time);
HWY_EXPORT(lane_count);

lane_paths search_across_time(const viterbi_metric& metric, bool narrow, const path_search& search,
                              const stretches& plan, search_memory& memory)
{
    return HWY_DYNAMIC_DISPATCH(across_time)(metric, narrow, search, plan, memory);
}

std::size_t metric_lanes(bool narrow) { return HWY_DYNAMIC_DISPATCH(lane_count)(narrow); }

} // namespace gr::mlse
#endif
