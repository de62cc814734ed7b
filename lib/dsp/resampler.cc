// SPDX-License-Identifier: GPL-3.0-or-later
#include "dsp/resampler.h"

#include "dsp/vector_ops.h"

#include <algorithm>
#include <array>
#include <numbers>
#include <numeric>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "dsp/resampler.cc"
#include <hwy/foreach_target.h>

#include "dsp/complex-inl.h"

HWY_BEFORE_NAMESPACE();
namespace gr::mlse::HWY_NAMESPACE
{
using namespace complex_lanes;

/// Times are fixed-point, with 32 bits of fraction. The length is a multiple of four.
template <std::size_t Count, std::size_t Floats = 8>
HWY_INLINE void filter_some(const sample* bank, std::size_t length, std::uint64_t fractions,
                            const sample* in, std::uint64_t time, std::uint64_t step, sample* out)
{
    const sample *taps[Count], *x[Count];
    for (std::size_t k = 0; k < Count; ++k, time += step) {
        x[k] = in + (time >> 32U);
        taps[k] = bank + (((time & 0xffffffffU) * fractions + 0x80000000U) >> 32U) * length;
    }
#if HWY_TARGET != HWY_SCALAR
    constexpr hn::CappedTag<float, Floats> part;
    hn::Vec<decltype(part)> sums[Count];
    for (auto& sum : sums)
        sum = hn::Zero(part);
    for (std::size_t i = 0; i < length; i += hn::Lanes(part) / 2)
        for (std::size_t k = 0; k < Count; ++k)
            sums[k] = hn::MulAdd(hn::LoadU(part, floats(x[k] + i)),
                                 hn::LoadU(part, floats(taps[k] + i)), sums[k]);
    for (std::size_t k = 0; k < Count; ++k)
        out[k] = sum_of_samples(part, sums[k]);
#else
    for (std::size_t k = 0; k < Count; ++k) {
        out[k] = 0;
        for (std::size_t i = 0; i < length; ++i)
            out[k] += x[k][i] * taps[k][i].real();
    }
#endif
}

void filter_at_times(const sample* bank, std::size_t length, std::uint64_t fractions,
                     const sample* in, std::uint64_t time, std::uint64_t step,
                     std::span<sample> out)
{
    constexpr std::size_t many = 4;
    std::size_t n = 0;
    for (; length % 8 == 0 && n + many <= out.size(); n += many)
        filter_some<many, 16>(bank, length, fractions, in, time + n * step, step, &out[n]);
    for (; n + many <= out.size(); n += many)
        filter_some<many>(bank, length, fractions, in, time + n * step, step, &out[n]);
    for (; n < out.size(); ++n)
        filter_some<1>(bank, length, fractions, in, time + n * step, step, &out[n]);
}

/// Deals samples out to `stride` planes, which lie `room` apart.
HWY_INLINE void split_phases(std::span<const sample> in, std::size_t stride, sample* planes,
                             std::size_t room)
{
    std::size_t n = 0;
#if HWY_TARGET != HWY_SCALAR
    hn::Vec<decltype(whole_samples)> phases[4];
    const auto deal = [&]<std::size_t Stride>() HWY_ATTR {
        for (; (n + width) * Stride <= in.size(); n += width) {
            const auto* from = reinterpret_cast<const std::uint64_t*>(&in[n * Stride]);
            if constexpr (Stride == 2)
                hn::LoadInterleaved2(whole_samples, from, phases[0], phases[1]);
            else
                hn::LoadInterleaved4(whole_samples, from, phases[0], phases[1], phases[2],
                                     phases[3]);
            for (std::size_t phase = 0; phase < Stride; ++phase)
                hn::StoreU(hn::BitCast(d, phases[phase]), d, floats(planes + phase * room + n));
        }
    };
    if (stride == 2)
        deal.template operator()<2>();
    else if (stride == 4)
        deal.template operator()<4>();
#endif
    for (std::size_t phase = 0; phase < stride; ++phase)
        for (std::size_t i = n; i * stride + phase < in.size(); ++i)
            planes[phase * room + i] = in[i * stride + phase];
}

/// out[n] = sum_l taps[l] in[n stride + l]. Each phase of the input is first gathered in a plane,
/// so that a vector holds neighbouring outputs and no sum runs across it.
void filter_strided(std::span<const float> taps, const sample* in, std::size_t stride,
                    std::span<sample> out, std::span<sample> planes)
{
    const std::size_t room = planes.size() / stride;
    split_phases({in, (out.size() - 1) * stride + taps.size()}, stride, planes.data(), room);
    std::size_t n = 0;
#if HWY_TARGET != HWY_SCALAR
    const auto filter = [&]<std::size_t Many>() HWY_ATTR {
        vec sums[Many];
        for (vec& sum : sums)
            sum = hn::Zero(d);
        for (std::size_t phase = 0; phase < stride; ++phase) {
            const sample* at = &planes[phase * room + n];
            for (std::size_t l = phase; l < taps.size(); l += stride, ++at)
                for (std::size_t i = 0; i < Many; ++i)
                    sums[i] = hn::MulAdd(load(at + i * width), hn::Set(d, taps[l]), sums[i]);
        }
        for (std::size_t i = 0; i < Many; ++i)
            hn::StoreU(sums[i], d, floats(&out[n + i * width]));
        n += Many * width;
    };
    while (n + 8 * width <= out.size())
        filter.template operator()<8>();
    while (n + 4 * width <= out.size())
        filter.template operator()<4>();
    while (n + width <= out.size())
        filter.template operator()<1>();
#endif
    for (; n < out.size(); ++n)
        out[n] = std::inner_product(taps.begin(), taps.end(), in + n * stride, sample{});
}

} // namespace gr::mlse::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::mlse
{
HWY_EXPORT(filter_at_times);
HWY_EXPORT(filter_strided);

namespace
{
constexpr double kaiser_beta = 5.5;
/// Kaiser's rule for that window: a filter's length times its transition band.
constexpr double length_times_transition = 3.5;
/// Instants in a cycle of the cutoff. Rounding to them leaves an error 60 dB down.
constexpr double instants_per_cycle = 512;
/// Outputs may share one filter while that is wrong by less than this many samples.
constexpr double shared_error = 0.007;
} // namespace

namespace
{
/// A long filter's length is a multiple of the widest vector.
std::int64_t reach_for(double transition)
{
    const auto reach = 2 * std::int64_t(std::ceil(length_times_transition / transition / 4));
    return reach > 8 ? (reach + 3) / 4 * 4 : reach;
}
} // namespace

double windowed_sinc(double t, double reach)
{
    using std::numbers::pi;
    static const double peak = std::cyl_bessel_i(0, kaiser_beta);
    if (std::abs(t) >= reach)
        return 0;
    const double window =
        std::cyl_bessel_i(0, kaiser_beta * std::sqrt(1 - t * t / (reach * reach))) / peak;
    return std::abs(t) < 1e-9 ? 1 : window * std::sin(pi * t) / (pi * t);
}

resampler::resampler(double cutoff, double transition, bool fractional)
    : d_reach(reach_for(transition)),
      d_fractions(fractional ? std::int64_t(std::ceil(instants_per_cycle * cutoff)) : 0)
{
    const std::int64_t length = 2 * d_reach, size = (d_fractions + 1) * length;
    d_taps.resize(size);
    for (std::int64_t i = 0; i < size; ++i) {
        const std::int64_t fraction = i / length;
        const double time = double(i % length + 1 - d_reach) -
                            double(fraction) / double(std::max<std::int64_t>(d_fractions, 1));
        // The second half of the filters mirrors the first.
        d_taps[i] = fractional && 2 * i >= size
                        ? d_taps[size - 1 - i]
                        : float(2 * cutoff *
                                windowed_sinc(2 * cutoff * time, 2 * cutoff * double(d_reach)));
        d_paired.emplace_back(d_taps[i], d_taps[i]);
    }
}

std::span<const float> resampler::filter(double fraction) const
{
    return std::span(d_taps).subspan(std::lrint(fraction * double(d_fractions)) * 2 * d_reach,
                                     2 * d_reach);
}

void resampler::run(const sample* in, double first, double step, std::span<sample> out) const
{
    first -= double(d_reach - 1);
    constexpr std::int64_t most_shared = 256, widest_stride = 4, longest_strided = 128;
    const std::int64_t stride = std::clamp<std::int64_t>(std::llrint(step), 1, widest_stride);
    const auto shared =
        stride > 1 && 2 * d_reach > longest_strided
            ? 0
            : std::int64_t(std::min(2 * shared_error / (std::abs(step - double(stride)) + 1e-9),
                                    double(most_shared))) /
                  32 * 32;
    if (shared == 0) {
        const auto fixed = [](double time) {
            return std::uint64_t(std::llround(std::ldexp(time, 32)));
        };
        return HWY_DYNAMIC_DISPATCH(filter_at_times)(d_paired.data(), 2 * d_reach, d_fractions, in,
                                                     fixed(first), fixed(step), out);
    }
    for (std::int64_t n = 0; n < std::ssize(out); n += shared) {
        const std::int64_t count = std::min(shared, std::ssize(out) - n);
        const double middle = double(count - 1) / 2,
                     time = std::max(first + (double(n) + middle) * step - middle * double(stride),
                                     0.0);
        const std::span<const float> taps = filter(time - std::floor(time));
        thread_local std::array<sample, widest_stride*(most_shared + longest_strided / 2)> planes;
        if (stride == 1)
            fir(taps, in + std::int64_t(time), out.subspan(n, count));
        else
            HWY_DYNAMIC_DISPATCH(filter_strided)(taps, in + std::int64_t(time), stride,
                                                 out.subspan(n, count), planes);
    }
}

sample resampler::at(std::span<const sample> in, double time) const
{
    const std::span<const float> taps = filter(time - std::floor(time));
    const std::int64_t first = std::int64_t(std::floor(time)) + 1 - d_reach;
    const std::int64_t from = std::max<std::int64_t>(first, 0),
                       end = std::min(std::ssize(in), first + std::ssize(taps));
    return from < end ? std::transform_reduce(in.begin() + from, in.begin() + end,
                                              taps.begin() + (from - first), sample{})
                      : 0;
}

const resampler& standard_interpolator()
{
    static const resampler shared(0.5, 0.3);
    return shared;
}

} // namespace gr::mlse
#endif
