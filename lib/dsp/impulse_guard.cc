// SPDX-License-Identifier: GPL-3.0-or-later
#include "dsp/impulse_guard.h"

#include "dsp/blanker.h"
#include "dsp/vector_ops.h"

#include <algorithm>
#include <cmath>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "dsp/impulse_guard.cc"
#include <hwy/foreach_target.h>

#include "dsp/complex-inl.h"

HWY_BEFORE_NAMESPACE();
namespace gr::mlse::HWY_NAMESPACE
{
using namespace complex_lanes;

template <bool Copies>
HWY_INLINE power_sums sum_powers(std::span<const sample> in, sample* out)
{
    power_sums sums;
    std::size_t n = 0;
#if HWY_TARGET != HWY_SCALAR
    const auto take = [&](std::size_t at) HWY_ATTR {
        const vec x = load_once(&in[at]);
        if constexpr (Copies)
            hn::StoreU(x, d, floats(out + at));
        return x;
    };
    const auto powers = [&](std::size_t at) HWY_ATTR {
        const vec x = take(at), y = take(at + width);
        const vec own = hn::OddEven(y, x), other = hn::Reverse2(d, hn::OddEven(x, y));
        return hn::MulAdd(own, own, other * other);
    };
    vec most = hn::Zero(d), sum = most;
    for (; n + 4 * width <= in.size(); n += 4 * width) {
        const vec first = powers(n), second = powers(n + 2 * width);
        most = hn::Max(most, hn::Max(first, second));
        sum += first + second;
    }
    sums = {hn::GetLane(hn::MaxOfLanes(d, most)), hn::GetLane(hn::SumOfLanes(d, sum))};
#endif
    for (; n < in.size(); ++n) {
        if constexpr (Copies)
            out[n] = in[n];
        const float power = std::norm(in[n]);
        sums += {power, power};
    }
    return sums;
}

power_sums measure_powers(std::span<const sample> in) { return sum_powers<false>(in, nullptr); }

power_sums copy_powers(std::span<const sample> in, sample* out)
{
    return sum_powers<true>(in, out);
}

power_sums widen_powers(std::span<const float> in, sample* out)
{
    power_sums sums;
    std::size_t n = 0;
#if HWY_TARGET != HWY_SCALAR
    vec most = hn::Zero(d), sum = most;
    for (; n + 4 * width <= in.size(); n += 4 * width) {
        const vec x = hn::LoadU(d, &in[n]), y = hn::LoadU(d, &in[n + 2 * width]);
        most = hn::Max(most, hn::Max(x * x, y * y));
        sum += x * x + y * y;
        for (std::size_t at = n; at < n + 4 * width; at += width)
            hn::StoreU(load_real(&in[at]), d, floats(out + at));
    }
    sums = {hn::GetLane(hn::MaxOfLanes(d, most)), hn::GetLane(hn::SumOfLanes(d, sum))};
#endif
    for (; n < in.size(); ++n) {
        out[n] = in[n];
        sums += {in[n] * in[n], in[n] * in[n]};
    }
    return sums;
}

} // namespace gr::mlse::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::mlse
{
HWY_EXPORT(measure_powers);
HWY_EXPORT(copy_powers);
HWY_EXPORT(widen_powers);

namespace
{
/// Symbols in a group of the blanker, and the groups that it looks back.
constexpr double group_symbols = 8;
constexpr std::size_t past_groups = 4;
/// The blanker is asked only if a sample has so many times the mean power, impulses and all.
/// Gaussian noise has that once in a million samples.
constexpr float suspect_ratio = 14;
/// An impulse has over so many times the power of the signal's peak.
constexpr float headroom = 4;
/// With no peak given, the signal is taken to reach so many times its mean power.
constexpr float usual_crest = 2;
/// Past this energy the blanker's sums could overflow.
constexpr float largest_energy = 1e30F;

template <class Sample>
power_sums copy_with(power_sums (*copy)(std::span<const Sample>, sample*),
                     std::span<const Sample> in, sample* out, float limit)
{
    // A store that straddles two cache lines costs two.
    constexpr std::size_t cache_line = 64;
    const std::size_t head =
        std::min(in.size(), -reinterpret_cast<std::uintptr_t>(out) % cache_line / sizeof(sample));
    power_sums sums = copy(in.first(head), out);
    sums += copy(in.subspan(head), out + head);
    if (sums.highest < limit * limit && std::isfinite(sums.total))
        return sums;
    copy_limited({out, in.size()}, out, limit);
    return HWY_DYNAMIC_DISPATCH(measure_powers)({out, in.size()});
}
} // namespace

void copy_and_measure(std::span<const sample> in, sample* out, float limit, power_sums& sums)
{
    sums += copy_with(HWY_DYNAMIC_DISPATCH(copy_powers), in, out, limit);
}

void copy_and_measure(std::span<const float> in, sample* out, float limit, power_sums& sums)
{
    sums += copy_with(HWY_DYNAMIC_DISPATCH(widen_powers), in, out, limit);
}

impulse_guard::impulse_guard(double sps) : d_group(std::size_t(group_symbols * sps)) {}

std::int64_t impulse_guard::history() const { return std::int64_t(past_groups * d_group); }

/// The blanker cannot tell a burst from an impulse where the samples end. In a burst, a quarter or
/// more of those on one side are strong too.
bool impulse_guard::is_crowded(std::span<const sample> samples, std::size_t at, float ceiling) const
{
    const auto is_strong = [&](sample x) { return std::norm(x) > ceiling; };
    const std::size_t reach = 2 * d_group;
    const auto before = samples.first(at).last(std::min(at, reach)),
               after = samples.subspan(at + 1, std::min(samples.size() - at - 1, reach));
    return std::ranges::any_of(std::array{before, after}, [&](std::span<const sample> side) {
        return !side.empty() && 4 * std::ranges::count_if(side, is_strong) >= std::ssize(side);
    });
}

bool impulse_guard::passes(const power_sums& sums, std::size_t count, float peak) const
{
    constexpr float rounding = 1.02F; // More than a float's sum of the longest window may lack.
    const float highest = rounding * sums.highest;
    return highest < headroom * peak * peak ||
           highest * float(count + history()) < suspect_ratio * sums.total;
}

void impulse_guard::clean(std::span<sample> samples, std::size_t count, std::optional<float> peak)
{
    const auto [highest, fresh] = HWY_DYNAMIC_DISPATCH(measure_powers)(samples.last(count));
    float ceiling = headroom * peak.value_or(0) * peak.value_or(0);
    if (!(highest > ceiling))
        return;
    samples = samples.last(std::min(samples.size(), count + history()));
    const float total = fresh + energy(samples.first(samples.size() - count));
    if (!(total < largest_energy && highest * float(samples.size()) > suspect_ratio * total))
        return;

    d_mended.assign(samples.begin(), samples.end());
    blanker(d_group).clean(d_mended, true);
    if (!peak)
        ceiling = headroom * usual_crest * energy(d_mended) / float(samples.size());
    d_hits.clear();
    for (std::size_t n = samples.size() - count; n < samples.size(); ++n)
        if (const float power = std::norm(samples[n]);
            power > ceiling && std::norm(d_mended[n]) < power && !is_crowded(samples, n, ceiling))
            d_hits.push_back(n);
    for (const std::size_t n : d_hits)
        samples[n] = d_mended[n];
}

} // namespace gr::mlse
#endif
