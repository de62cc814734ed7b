// SPDX-License-Identifier: GPL-3.0-or-later
#include "dsp/sample_sums.h"

#include <algorithm>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "dsp/sample_sums.cc"
#include <hwy/foreach_target.h>

#include "dsp/complex-inl.h"

HWY_BEFORE_NAMESPACE();
namespace gr::mlse::HWY_NAMESPACE
{
using namespace complex_lanes;

sample sum_all(std::span<const sample> in)
{
    std::size_t n = 0;
    sample sum;
#if HWY_TARGET != HWY_SCALAR
    vec even = hn::Zero(d), odd = even;
    for (; n + 2 * width <= in.size(); n += 2 * width) {
        even += load(&in[n]);
        odd += load(&in[n + width]);
    }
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
    sum = hn::GetLane(hn::SumOfLanes(d, even + odd));
#endif
    for (; n < in.size(); ++n)
        sum += std::norm(in[n] - centre);
    return sum;
}

void energies_all(std::span<const sample> in, std::size_t group, float* out)
{
    for (std::size_t n = 0; n < in.size(); n += group)
        *out++ = spread_all(in.subspan(n, std::min(group, in.size() - n)), {});
}

sample weighted_mean(std::span<const sample> in)
{
    constexpr std::size_t piece = 64;
    std::complex<double> sum;
    double weights = 0;
    for (std::size_t n = 0; n + piece <= in.size(); n += piece) {
        const sample own = sum_all(in.subspan(n, piece)) / float(piece);
        const double spread = spread_all(in.subspan(n, piece), own);
        if (spread > 1e-12 * std::norm(own) + 1e-36) {
            sum += std::complex<double>(own) * (1 / spread);
            weights += 1 / spread;
        }
    }
    return weights > 0 ? sample(sum / weights) : mean(in);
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

void resample_all(const filter_bank& bank, const sample* in, std::int64_t first, double ratio,
                  std::span<sample> out)
{
    const auto origin = std::int64_t(double(first) * ratio);
    const std::size_t length = bank.length;
    const auto fractions = double(bank.fractions);
    std::size_t n = 0;
#if HWY_TARGET != HWY_SCALAR
    // The length is a multiple of four, so vectors of up to four samples leave nothing over.
    constexpr hn::CappedTag<float, 8> part;
    // At a whole ratio, outputs share their taps.
    constexpr std::size_t many = 8;
    for (const auto stride = std::size_t(ratio); bank.fractions == 0 && n + many <= out.size();
         n += many) {
        hn::Vec<decltype(part)> sums[many];
        for (auto& sum : sums)
            sum = hn::Zero(part);
        for (std::size_t i = 0; i < length; i += hn::Lanes(part) / 2) {
            const auto taps = hn::LoadU(part, floats(&bank.taps[i]));
            for (std::size_t k = 0; k < many; ++k)
                sums[k] =
                    hn::MulAdd(hn::LoadU(part, floats(in + (n + k) * stride + i)), taps, sums[k]);
        }
        for (std::size_t k = 0; k < many; ++k)
            out[n + k] = sum_of_samples(part, sums[k]);
    }
#endif
    for (; n < out.size(); ++n) {
        const double at = double(first + std::int64_t(n)) * ratio;
        const auto whole = std::int64_t(at);
        const sample* x = in + (whole - origin);
        const sample* taps = &bank.taps[std::lrint((at - double(whole)) * fractions) * length];
        std::size_t i = 0;
        sample sum;
#if HWY_TARGET != HWY_SCALAR
        auto sums = hn::Zero(part);
        for (; i < length; i += hn::Lanes(part) / 2)
            sums =
                hn::MulAdd(hn::LoadU(part, floats(x + i)), hn::LoadU(part, floats(taps + i)), sums);
        sum = sum_of_samples(part, sums);
#endif
        for (; i < length; ++i)
            sum += x[i] * taps[i].real();
        out[n] = sum;
    }
}

} // namespace gr::mlse::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::mlse
{
HWY_EXPORT(sum_all);
HWY_EXPORT(spread_all);
HWY_EXPORT(energies_all);
HWY_EXPORT(weighted_mean);
HWY_EXPORT(subtract_all);
HWY_EXPORT(resample_all);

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

void energies(std::span<const sample> in, std::size_t group, float* out)
{
    HWY_DYNAMIC_DISPATCH(energies_all)(in, group, out);
}

sample dc_offset(std::span<const sample> in) { return HWY_DYNAMIC_DISPATCH(weighted_mean)(in); }

float subtract(std::span<const sample> in, const sample* even, const sample* odd, sample* out)
{
    return HWY_DYNAMIC_DISPATCH(subtract_all)(in, even, odd, out);
}

void resample(const filter_bank& bank, const sample* in, std::int64_t first, double ratio,
              std::span<sample> out)
{
    HWY_DYNAMIC_DISPATCH(resample_all)(bank, in, first, ratio, out);
}

} // namespace gr::mlse
#endif
