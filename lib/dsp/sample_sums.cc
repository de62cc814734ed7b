// SPDX-License-Identifier: GPL-3.0-or-later
#include "dsp/sample_sums.h"

#include <algorithm>
#include <array>
#include <utility>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "dsp/sample_sums.cc"
#include <hwy/foreach_target.h>

#include "dsp/complex-inl.h"

HWY_BEFORE_NAMESPACE();
namespace gr::mlse::HWY_NAMESPACE
{
using namespace complex_lanes;

HWY_INLINE sample sum_all(std::span<const sample> in)
{
    std::size_t n = 0;
    sample sum;
#if HWY_TARGET != HWY_SCALAR
    vec even = hn::Zero(d), odd = even;
    for (; n + 2 * width <= in.size(); n += 2 * width) {
        even += load(&in[n]);
        odd += load(&in[n + width]);
    }
    if (n + width <= in.size())
        even += load(&in[std::exchange(n, n + width)]);
    sum = sum_of_samples(d, even + odd);
#endif
    for (; n < in.size(); ++n)
        sum += in[n];
    return sum;
}

HWY_INLINE float spread_all(std::span<const sample> in, sample centre)
{
    std::size_t n = 0;
    float sum = 0;
#if HWY_TARGET != HWY_SCALAR
    const vec shift = hn::OddEven(hn::Set(d, centre.imag()), hn::Set(d, centre.real()));
    vec even = hn::Zero(d), odd = even;
    for (; n + 2 * width <= in.size(); n += 2 * width) {
        const vec a = load(&in[n]) - shift, b = load(&in[n + width]) - shift;
        even = hn::MulAdd(a, a, even);
        odd = hn::MulAdd(b, b, odd);
    }
    if (n + width <= in.size()) {
        const vec a = load(&in[std::exchange(n, n + width)]) - shift;
        even = hn::MulAdd(a, a, even);
    }
    sum = hn::GetLane(hn::SumOfLanes(d, even + odd));
#endif
    for (; n < in.size(); ++n)
        sum += std::norm(in[n] - centre);
    return sum;
}

/// The mean, and the energy about it. Both are summed about the first sample, which is near enough
/// to the mean that a large offset costs no precision.
HWY_INLINE std::pair<sample, float> mean_and_spread(std::span<const sample> in)
{
    const sample first = in[0];
    std::size_t n = 0;
    sample sum;
    float squares = 0;
#if HWY_TARGET != HWY_SCALAR
    const vec shift = hn::OddEven(hn::Set(d, first.imag()), hn::Set(d, first.real()));
    vec sums = hn::Zero(d), powers = sums;
    for (; n + 2 * width <= in.size(); n += 2 * width) {
        const vec a = load(&in[n]) - shift, b = load(&in[n + width]) - shift;
        sums += a + b;
        powers += hn::MulAdd(a, a, b * b);
    }
    sum = sum_of_samples(d, sums);
    squares = hn::GetLane(hn::SumOfLanes(d, powers));
#endif
    for (; n < in.size(); ++n) {
        sum += in[n] - first;
        squares += std::norm(in[n] - first);
    }
    const sample offset = sum * (1 / float(in.size()));
    return {first + offset, std::max(squares - (sum * std::conj(offset)).real(), 0.F)};
}

float centroid_all(std::span<const sample> in)
{
    std::size_t n = 0;
    sample sums(0, 1e-12F); // Of the moments and of the powers.
#if HWY_TARGET != HWY_SCALAR
    vec moment = hn::Zero(d), total = moment,
        index = hn::DupEven(hn::Iota(d, 0)) * hn::Set(d, 0.5F);
    for (; n + width <= in.size(); n += width, index += hn::Set(d, float(width))) {
        const vec x = load_once(&in[n]);
        moment = hn::MulAdd(x * x, index, moment);
        total += x * x;
    }
    sums += sum_each(moment, total);
#endif
    for (; n < in.size(); ++n)
        sums += std::norm(in[n]) * sample(float(n), 1);
    return sums.real() / sums.imag();
}

float across_all(std::span<const sample> values, const sample* points)
{
    constexpr float least_power = 1e-6F;
    std::size_t n = 0;
    float sum = 0;
#if HWY_TARGET != HWY_SCALAR
    vec twice = hn::Zero(d);
    for (; n + width <= values.size(); n += width) {
        const vec point = load_once(points + n),
                  crossed = hn::Reverse2(d, load(&values[n])) * point;
        const vec across = crossed - hn::Reverse2(d, crossed), squares = point * point;
        twice += across * across / (squares + hn::Reverse2(d, squares) + hn::Set(d, least_power));
    }
    sum = sum_of_samples(d, twice).real();
#endif
    for (; n < values.size(); ++n) {
        const float across = (values[n] * std::conj(points[n])).imag();
        sum += across * across / (std::norm(points[n]) + least_power);
    }
    return sum;
}

void energies_all(std::span<const sample> in, std::size_t group, float* out)
{
    std::size_t n = 0;
#if HWY_TARGET != HWY_SCALAR
    // Four groups share a loop, which is short.
    for (; group % width == 0 && n + 4 * group <= in.size(); n += 4 * group) {
        vec sums[4] = {hn::Zero(d), hn::Zero(d), hn::Zero(d), hn::Zero(d)};
        for (std::size_t at = n; at < n + group; at += width)
            for (std::size_t i = 0; i < 4; ++i) {
                const vec x = load_once(&in[at + i * group]);
                sums[i] = hn::MulAdd(x, x, sums[i]);
            }
        for (const sample two : {sum_each(sums[0], sums[1]), sum_each(sums[2], sums[3])}) {
            *out++ = two.real();
            *out++ = two.imag();
        }
    }
#endif
    for (; n < in.size(); n += group)
        *out++ = spread_all(in.subspan(n, std::min(group, in.size() - n)), {});
}

void spreads_all(std::span<const sample> in, std::size_t group, float* out)
{
    for (std::size_t n = 0; n + group <= in.size(); n += group)
        *out++ = mean_and_spread(in.subspan(n, group)).second;
}

/// Sums of 1, 2, 4, ... values take each other's place, and those in `length` are added up.
void sliding_all(std::span<float> values, std::size_t length, std::span<float> out)
{
    const auto add = [](float* sums, const float* terms, std::size_t count) HWY_ATTR {
        const hn::ScalableTag<float> tag;
        std::size_t n = 0;
        for (; n + hn::Lanes(tag) <= count; n += hn::Lanes(tag))
            hn::StoreU(hn::LoadU(tag, sums + n) + hn::LoadU(tag, terms + n), tag, sums + n);
        for (; n < count; ++n)
            sums[n] += terms[n];
    };
    std::ranges::fill(out, 0.F);
    for (std::size_t run = 1; run <= length; run *= 2) {
        if ((length & run) != 0)
            add(out.data(), &values[length % run], out.size());
        if (2 * run <= length)
            add(values.data(), &values[run], out.size() + length - 2 * run);
    }
}

sample weighted_mean(std::span<const sample> in)
{
    constexpr std::size_t most_pieces = 32;
    const std::size_t piece = std::max<std::size_t>(64, (in.size() / most_pieces / 16 + 1) * 16);
    std::array<float, most_pieces> real{}, imag{}, spreads{}; // The means are from the first's.
    sample origin;
    float farthest = 0; // From the first piece's mean, over a piece's own spread.
    std::size_t count = 0;
    for (std::size_t n = 0; n + piece <= in.size() && count < most_pieces; n += piece) {
        const auto [own, about_it] = mean_and_spread(in.subspan(n, piece));
        const float spread = about_it * (1 / float(piece));
        if (!(spread > 1e-14F * std::norm(own) + 1e-37F))
            continue;
        origin = count == 0 ? own : origin;
        real[count] = (own - origin).real();
        imag[count] = (own - origin).imag();
        spreads[count++] = spread;
        farthest = std::max(farthest, std::norm(own - origin) / spread);
    }
    if (count == 0)
        return mean(in);
    // A tone near 0 is quiet about its own mean too, so later rounds count the distance from the
    // rest.
    const hn::CappedTag<float, most_pieces> tag;
    const auto least = hn::Set(tag, std::ranges::min(std::span(spreads).first(count)));
    // Means that are all so near the first's would leave the weights as they are.
    constexpr float near = 0.15F;
    const int rounds = farthest < near ? 1 : 4;
    auto centre_real = hn::Zero(tag), centre_imag = centre_real;
    for (int round = 0; round < rounds; ++round) {
        auto sum_real = hn::Zero(tag), sum_imag = sum_real, weights = hn::Set(tag, 1e-37F);
        for (std::size_t i = 0; i < count; i += hn::Lanes(tag)) {
            const auto x = hn::LoadU(tag, &real[i]), y = hn::LoadU(tag, &imag[i]);
            const auto far =
                (x - centre_real) * (x - centre_real) + (y - centre_imag) * (y - centre_imag);
            const auto weight = hn::IfThenElseZero(
                hn::FirstN(tag, count - i), least / hn::MulAdd(far, hn::Set(tag, round > 0 ? 4 : 0),
                                                               hn::LoadU(tag, &spreads[i])));
            sum_real = hn::MulAdd(x, weight, sum_real);
            sum_imag = hn::MulAdd(y, weight, sum_imag);
            weights += weight;
        }
        centre_real = hn::SumOfLanes(tag, sum_real) / hn::SumOfLanes(tag, weights);
        centre_imag = hn::SumOfLanes(tag, sum_imag) / hn::SumOfLanes(tag, weights);
    }
    return origin + sample(hn::GetLane(centre_real), hn::GetLane(centre_imag));
}

float subtract_all(std::span<const sample> in, const sample* even, const sample* odd, sample* out)
{
    std::size_t n = 0;
    float sum = 0;
#if HWY_TARGET != HWY_SCALAR
    vec sums[2] = {hn::Zero(d), hn::Zero(d)};
    for (; n + 2 * width <= in.size(); n += 2 * width) {
        sample model[2 * width];
        if (odd != nullptr)
            hn::StoreInterleaved2(hn::BitCast(whole_samples, load(even + n / 2)),
                                  hn::BitCast(whole_samples, load(odd + n / 2)), whole_samples,
                                  reinterpret_cast<std::uint64_t*>(model));
        for (std::size_t i = 0; i < 2; ++i) {
            const vec left =
                load(&in[n + i * width]) - load((odd != nullptr ? model : even + n) + i * width);
            hn::StoreU(left, d, floats(out + n + i * width));
            sums[i] = hn::MulAdd(left, left, sums[i]);
        }
    }
    sum = hn::GetLane(hn::SumOfLanes(d, sums[0] + sums[1]));
#endif
    for (; n < in.size(); ++n) {
        out[n] = in[n] - (odd == nullptr ? even[n] : (n % 2 == 0 ? even : odd)[n / 2]);
        sum += std::norm(out[n]);
    }
    return sum;
}

} // namespace gr::mlse::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::mlse
{
HWY_EXPORT(sum_all);
HWY_EXPORT(spread_all);
HWY_EXPORT(centroid_all);
HWY_EXPORT(across_all);
HWY_EXPORT(energies_all);
HWY_EXPORT(spreads_all);
HWY_EXPORT(sliding_all);
HWY_EXPORT(weighted_mean);
HWY_EXPORT(subtract_all);

sample mean(std::span<const sample> in)
{
    constexpr std::size_t piece =
        256; // A longer sum would lose a weak signal under a large offset.
    std::complex<double> sum;
    for (std::size_t n = 0; n < in.size(); n += piece)
        sum += HWY_DYNAMIC_DISPATCH(sum_all)(in.subspan(n, std::min(piece, in.size() - n)));
    return sample(sum / double(std::max<std::size_t>(in.size(), 1)));
}

float spread_about(std::span<const sample> in, sample centre)
{
    return HWY_DYNAMIC_DISPATCH(spread_all)(in, centre);
}

float power_centroid(std::span<const sample> in) { return HWY_DYNAMIC_DISPATCH(centroid_all)(in); }

float energy_across(std::span<const sample> values, const sample* points)
{
    return HWY_DYNAMIC_DISPATCH(across_all)(values, points);
}

void energies(std::span<const sample> in, std::size_t group, float* out)
{
    HWY_DYNAMIC_DISPATCH(energies_all)(in, group, out);
}

void spreads(std::span<const sample> in, std::size_t group, float* out)
{
    HWY_DYNAMIC_DISPATCH(spreads_all)(in, group, out);
}

void sliding_sums(std::span<float> values, std::size_t length, std::span<float> out)
{
    HWY_DYNAMIC_DISPATCH(sliding_all)(values, length, out);
}

sample dc_offset(std::span<const sample> in) { return HWY_DYNAMIC_DISPATCH(weighted_mean)(in); }

float subtract(std::span<const sample> in, const sample* even, const sample* odd, sample* out)
{
    return HWY_DYNAMIC_DISPATCH(subtract_all)(in, even, odd, out);
}

} // namespace gr::mlse
#endif
