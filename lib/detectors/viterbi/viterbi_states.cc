// SPDX-License-Identifier: GPL-3.0-or-later
// The Viterbi recursion with states in the lanes.
#include "detectors/viterbi/viterbi_search.h"

#include "dsp/vector_ops.h"

#include <algorithm>
#include <array>
#include <bit>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "detectors/viterbi/viterbi_states.cc"
#include <hwy/foreach_target.h>

#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace gr::mlse::HWY_NAMESPACE
{
namespace
{
namespace hn = hwy::HWY_NAMESPACE;

constexpr hn::ScalableTag<std::int32_t> d;
constexpr hn::ScalableTag<float> df;
using vec = hn::Vec<hn::ScalableTag<std::int32_t>>;
constexpr std::size_t lanes = hn::MaxLanes(d);

HWY_INLINE void store_low_bytes(vec v, std::uint8_t* out)
{
    const hn::RebindToUnsigned<decltype(d)> du;
    const hn::Rebind<std::uint8_t, decltype(d)> d8;
    hn::StoreU(hn::TruncateTo(d8, hn::BitCast(du, v)), d8, out);
}

/// Points is the size of the constellation, or 0 if known only at run time. With few points a
/// vector holds the successors of several states; with many, a part of one state's successors.
template <std::size_t Points, bool Few>
class recursion
{
public:
    recursion(const viterbi_metric& metric, search_memory& memory)
        : d_metric(metric), d_states(metric.states), d_mids(metric.states / points())
    {
        // Rows of tables, laid out as the lanes are: each row gives a value for every `a`.
        const std::size_t row = chunks() * lanes;
        auto* tables = memory.tables.get<std::int32_t>((points() + 2) * row + lanes * lanes +
                                                       metric.inner.size());
        d_oldest = tables;
        d_symbol = d_oldest + points() * row;
        d_gain = d_symbol + row;
        d_sources = d_gain + row;
        d_inner = d_sources + lanes * lanes;
        d_weights = memory.lanes.get<float>(2 * row);
        std::ranges::copy(metric.inner, d_inner);
        for (std::size_t i = 0; i < row; ++i) {
            const std::size_t a = i % points();
            for (std::size_t j = 0; j < points(); ++j)
                d_oldest[j * row + i] = metric.oldest[j * points() + a];
            d_symbol[i] = std::int32_t(a);
            d_weights[i] = metric.weights[a].real();
            d_weights[row + i] = metric.weights[a].imag();
        }
        if constexpr (Few)
            for (std::size_t i = 0; i < lanes * lanes; ++i)
                d_sources[i] = std::int32_t((i / lanes + i % lanes / points()) % lanes);
    }

    /// Returns the final metrics. `choices` gets a byte for each state at each step.
    const std::int32_t* forward(std::span<const sample> z, std::span<const std::int16_t> pins,
                                std::int32_t* from, std::int32_t* to, std::uint8_t* choices) const
    {
        const recursion local = *this; // Byte stores cannot alias a copy on the stack.
        const vec keep = hn::Set(d, -std::int32_t(1U << d_metric.tag_bits));
        const vec penalty = hn::Set(d, d_metric.pin_penalty);
        for (std::size_t t = 0; t < z.size(); ++t, choices += local.d_states) {
            local.step(z[t], pins.empty() ? -1 : pins[t], keep, penalty, from, to, choices);
            std::swap(from, to);
        }
        return from;
    }

    void trace(std::size_t state, const std::uint8_t* choices,
               std::span<std::uint8_t> symbols) const
    {
        const std::size_t m = points(), states = d_states, mids = d_mids;
        const std::size_t mask = std::bit_ceil(m) - 1;
        const auto shift = unsigned(std::countr_zero(mids));
        choices += symbols.size() * states;
        for (std::size_t t = symbols.size(); t-- > 0;) {
            choices -= states;
            const std::size_t j = choices[state] & mask;
            symbols[t] = std::uint8_t(state % m);
            state = (Points > 0 ? j << shift : j * mids) + state / m;
        }
    }

private:
    HWY_INLINE std::size_t points() const { return Points > 0 ? Points : d_metric.points; }
    HWY_INLINE std::size_t chunks() const { return (points() + lanes - 1) / lanes; }

    /// The metrics of the states from `state` on, each repeated for its successors.
    HWY_INLINE vec spread(const std::int32_t* metrics, std::size_t state) const
    {
        if constexpr (!Few)
            return hn::Set(d, metrics[state]);
        // An aligned load can be served from the store that has just written it.
        const std::size_t offset = Points > 0 ? state % lanes : 0;
        return hn::TableLookupLanes(hn::LoadU(d, metrics + state - offset),
                                    hn::IndicesFromVec(d, hn::Load(d, d_sources + offset * lanes)));
    }

    HWY_INLINE vec best_entry(const std::int32_t* from, std::size_t mid, std::size_t chunk) const
    {
        const auto entry = [&](std::size_t j) HWY_ATTR {
            return spread(from, j * d_mids + mid) +
                   hn::Load(d, d_oldest + (j * chunks() + chunk) * lanes);
        };
        vec even = entry(0), odd = entry(1);
        std::size_t j = 2;
        for (; j + 1 < points(); j += 2) {
            even = hn::Max(even, entry(j));
            odd = hn::Max(odd, entry(j + 1));
        }
        return hn::Max(j < points() ? hn::Max(even, entry(j)) : even, odd);
    }

    HWY_INLINE void step(sample z, int pin, vec keep, vec penalty,
                         const std::int32_t* HWY_RESTRICT from, std::int32_t* HWY_RESTRICT to,
                         std::uint8_t* HWY_RESTRICT choices) const
    {
        const std::size_t row = chunks() * lanes;
        vec gain = hn::Zero(d);
        for (std::size_t i = 0; i < row; i += lanes) {
            const auto by_real = hn::Load(df, d_weights + i) * hn::Set(df, z.real());
            const auto sum =
                hn::MulAdd(hn::Load(df, d_weights + row + i), hn::Set(df, z.imag()), by_real);
            gain = hn::And(hn::NearestInt(sum), keep);
            if (pin >= 0)
                gain = gain -
                       hn::IfThenZeroElse(hn::Load(d, d_symbol + i) == hn::Set(d, pin), penalty);
            gain = gain - hn::Set(d, from[0]);
            if (chunks() > 1)
                hn::Store(gain, d, d_gain + i);
        }
        // A vector that runs past its states is overwritten by the next, or lands in spare room.
        for (std::size_t mid = 0; mid < d_mids; mid += Few ? lanes / points() : 1)
            for (std::size_t chunk = 0; chunk < chunks(); ++chunk) {
                const std::size_t state = mid * points() + chunk * lanes;
                const vec best = best_entry(from, mid, chunk);
                const vec own = chunks() > 1 ? hn::Load(d, d_gain + chunk * lanes) : gain;
                hn::StoreU(hn::And(best, keep) + (own + hn::LoadU(d, d_inner + state)), d,
                           to + state);
                store_low_bytes(best, choices + state);
            }
    }

    const viterbi_metric& d_metric;
    std::size_t d_states, d_mids;
    std::int32_t *d_oldest, *d_symbol, *d_gain, *d_sources, *d_inner;
    float* d_weights;
};

template <std::size_t Points, bool Few = (2 * Points <= lanes)>
void search_with(const viterbi_metric& metric, const path_search& search, search_memory& memory,
                 std::uint8_t* symbols)
{
    const std::size_t count = search.z.size();
    auto* z = memory.samples.get<sample>(count);
    copy_limited(search.z, z, metric.clip);
    for (std::size_t n = 0; n < std::min<std::size_t>(count, metric.memory); ++n)
        z[n] += metric.silent_start[n];

    const std::size_t room = (metric.states / lanes + 2) * lanes;
    auto* metrics = memory.metrics.get<std::int32_t>(2 * room);
    std::fill_n(metrics, 2 * room, -metric.start_penalty);
    metrics[0] = 0;
    auto* choices = memory.choices.get<std::uint8_t>(count * metric.states);

    const recursion<Points, Few> trellis(metric, memory);
    const std::int32_t* last =
        trellis.forward({z, count}, search.pins, metrics, metrics + room, choices);
    trellis.trace(
        best_state(metric, search.terminal_metrics, [&](std::size_t state) { return last[state]; }),
        choices, {symbols, count});
}

} // namespace

void across_states(const viterbi_metric& metric, const path_search& search, search_memory& memory,
                   std::uint8_t* symbols)
{
    switch (metric.points) {
    case 2:
        return search_with<2>(metric, search, memory, symbols);
    case 4:
        return search_with<4>(metric, search, memory, symbols);
    case 8:
        return search_with<8>(metric, search, memory, symbols);
    case 16:
        return search_with<16>(metric, search, memory, symbols);
    default:
        if (2 * metric.points <= lanes)
            return search_with<0, true>(metric, search, memory, symbols);
        return search_with<0, false>(metric, search, memory, symbols);
    }
}

void memoryless(const viterbi_metric& metric, const path_search& search, std::uint8_t* symbols)
{
    constexpr std::size_t group = 3, most = group * lanes; // Vectors that share a point's weights.
    std::array<sample, most> last{};
    std::array<std::uint8_t, most> chosen{};
    for (std::size_t n = 0; n < search.z.size(); n += most) {
        const std::size_t count = std::min(most, search.z.size() - n);
        if (count < most)
            std::copy_n(&search.z[n], count, last.begin());
        const sample* const z = count < most ? last.data() : &search.z[n];
        hn::Vec<decltype(df)> re[group], im[group], best[group];
        vec index[group];
        for (std::size_t i = 0; i < group; ++i) {
            hn::LoadInterleaved2(df, reinterpret_cast<const float*>(z + i * lanes), re[i], im[i]);
            best[i] = hn::Set(df, std::numeric_limits<float>::lowest());
            index[i] = hn::Zero(d);
        }
        for (unsigned a = 0; a < metric.points; ++a)
            for (std::size_t i = 0; i < group; ++i) {
                const auto gain =
                    hn::MulAdd(re[i], hn::Set(df, metric.weights[a].real()),
                               hn::MulAdd(im[i], hn::Set(df, metric.weights[a].imag()),
                                          hn::Set(df, float(metric.inner[a]))));
                index[i] = hn::IfThenElse(hn::RebindMask(d, gain > best[i]),
                                          hn::Set(d, std::int32_t(a)), index[i]);
                best[i] = hn::Max(best[i], gain);
            }
        for (std::size_t i = 0; i < group; ++i)
            store_low_bytes(index[i], (count < most ? chosen.data() : symbols + n) + i * lanes);
        if (count < most)
            std::copy_n(chosen.begin(), count, symbols + n);
    }
    for (std::size_t n = 0; n < search.pins.size(); ++n)
        if (search.pins[n] >= 0)
            symbols[n] = std::uint8_t(search.pins[n]);
}

} // namespace gr::mlse::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::mlse
{
HWY_EXPORT(across_states);
HWY_EXPORT(memoryless);

void search_across_states(const viterbi_metric& metric, const path_search& search,
                          search_memory& memory, std::uint8_t* symbols)
{
    HWY_DYNAMIC_DISPATCH(across_states)(metric, search, memory, symbols);
}

void search_memoryless(const viterbi_metric& metric, const path_search& search,
                       std::uint8_t* symbols)
{
    HWY_DYNAMIC_DISPATCH(memoryless)(metric, search, symbols);
}

} // namespace gr::mlse
#endif
