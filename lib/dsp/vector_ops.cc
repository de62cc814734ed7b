// SPDX-License-Identifier: GPL-3.0-or-later
#include "dsp/vector_ops.h"

#include <algorithm>
#include <array>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "dsp/vector_ops.cc"
#include <hwy/foreach_target.h>

#include "dsp/complex-inl.h"

HWY_BEFORE_NAMESPACE();
namespace gr::mlse::HWY_NAMESPACE
{
using namespace complex_lanes;

namespace
{

#if HWY_TARGET != HWY_SCALAR
/// The sum of x conj(y), from the sums of x y and of x swapped times y.
HWY_INLINE sample conjugate_total(vec alike, vec crossed)
{
    return sum_of_samples(
        d, hn::OddEven(hn::Reverse2(d, crossed) - crossed, alike + hn::Reverse2(d, alike)));
}

template <std::size_t Count, bool Add>
HWY_INLINE void fir_vectors(std::span<const sample> taps, const sample* in, sample* out)
{
    vec by_real[Count], by_imag[Count];
    for (std::size_t i = 0; i < Count; ++i) {
        by_real[i] = Add ? load(out + i * width) : hn::Zero(d);
        by_imag[i] = hn::Zero(d);
    }
    for (std::size_t l = 0; l < taps.size(); ++l) {
        const vec re = hn::Set(d, taps[l].real()), im = hn::Set(d, taps[l].imag());
        for (std::size_t i = 0; i < Count; ++i) {
            const vec x = load_once(in + l + i * width);
            by_real[i] = hn::MulAdd(x, re, by_real[i]);
            by_imag[i] = hn::MulAdd(x, im, by_imag[i]);
        }
    }
    for (std::size_t i = 0; i < Count; ++i)
        hn::StoreU(combine(by_real[i], by_imag[i]), d, floats(out + i * width));
}

/// Adds `Taps` taps that are a vector's width apart, and so share their loads.
template <std::size_t Taps, std::size_t Count>
HWY_INLINE void add_spaced_taps(const float* taps, const sample* in, vec (&sums)[Count])
{
    vec weights[Taps];
    for (std::size_t t = 0; t < Taps; ++t)
        weights[t] = hn::Set(d, taps[t * width]);
    HWY_UNROLL(16)
    for (std::size_t j = 0; j < Count + Taps - 1; ++j) {
        const vec x = Taps > 1 ? load_once(in + j * width) : load(in + j * width);
        for (std::size_t t = 0; t < Taps; ++t)
            if (j - t < Count) // It may wrap.
                sums[j - t] = hn::MulAdd(x, weights[t], sums[j - t]);
    }
}

/// With one product for each load, unaligned loads would set the pace.
template <std::size_t Count, bool Add>
HWY_INLINE void fir_vectors(std::span<const float> taps, const sample* in, sample* out)
{
    vec sums[Count];
    for (std::size_t i = 0; i < Count; ++i)
        sums[i] = Add ? load(out + i * width) : hn::Zero(d);
    constexpr std::size_t spaced = 3;
    std::size_t first = 0;
    for (; first + spaced * width <= taps.size(); first += spaced * width)
        for (std::size_t l = first; l < first + width; ++l)
            add_spaced_taps<spaced>(&taps[l], in + l, sums);
    for (std::size_t l = first; l < taps.size(); ++l)
        if (l < first + width && l + width < taps.size())
            add_spaced_taps<2>(&taps[l], in + l, sums);
        else if (l < first + width || l >= first + 2 * width)
            add_spaced_taps<1>(&taps[l], in + l, sums);
    for (std::size_t i = 0; i < Count; ++i)
        hn::StoreU(sums[i], d, floats(out + i * width));
}
#endif

template <bool Add, class Tap>
HWY_INLINE void fir_any(std::span<const Tap> taps, const sample* in, std::span<sample> out)
{
    std::size_t n = 0;
#if HWY_TARGET != HWY_SCALAR
    constexpr std::size_t many = std::is_same_v<Tap, sample> ? 4 : 8;
    for (; n + many * width <= out.size(); n += many * width)
        fir_vectors<many, Add>(taps, in + n, &out[n]);
    // One vector at a time would wait for each sum, so a last group overlaps the one before.
    if (!Add && n > 0 && n + width < out.size()) {
        n = out.size() - many * width;
        return fir_vectors<many, Add>(taps, in + n, &out[n]);
    }
    for (; n + 2 * width <= out.size(); n += 2 * width)
        fir_vectors<2, Add>(taps, in + n, &out[n]);
    for (; n + width <= out.size(); n += width)
        fir_vectors<1, Add>(taps, in + n, &out[n]);
    if (!Add && n > 0 && n < out.size()) {
        n = out.size() - width;
        return fir_vectors<1, Add>(taps, in + n, &out[n]);
    }
#endif
    for (; n < out.size(); ++n) {
        sample sum = Add ? out[n] : sample{};
        for (std::size_t l = 0; l < taps.size(); ++l)
            sum += taps[l] * in[n + l];
        out[n] = sum;
    }
}

template <std::size_t Lags>
HWY_INLINE void correlate_lags(std::span<const sample> a, const sample* b, sample* out)
{
    std::size_t n = 0;
    std::fill_n(out, Lags, sample{});
#if HWY_TARGET != HWY_SCALAR
    vec alike[Lags], crossed[Lags];
    for (std::size_t l = 0; l < Lags; ++l)
        alike[l] = crossed[l] = hn::Zero(d);
    for (; n + width <= a.size(); n += width) {
        const vec x = load(&a[n]), swapped = hn::Reverse2(d, x);
        for (std::size_t l = 0; l < Lags; ++l) {
            const vec y = load_once(b + n + l);
            alike[l] = hn::MulAdd(x, y, alike[l]);
            crossed[l] = hn::MulAdd(swapped, y, crossed[l]);
        }
    }
    if (n > 0 &&
        n < a.size()) { // The last vector overlaps, with the part already summed masked off.
        const std::size_t last = a.size() - width;
        const vec x = hn::IfThenZeroElse(hn::FirstN(d, 2 * (n - last)), load(&a[last]));
        for (std::size_t l = 0; l < Lags; ++l) {
            const vec y = load(b + last + l);
            alike[l] = hn::MulAdd(x, y, alike[l]);
            crossed[l] = hn::MulAdd(hn::Reverse2(d, x), y, crossed[l]);
        }
        n = a.size();
    }
    for (std::size_t l = 0; l < Lags; ++l)
        out[l] = conjugate_total(alike[l], crossed[l]);
#endif
    for (; n < a.size(); ++n)
        for (std::size_t l = 0; l < Lags; ++l)
            out[l] += a[n] * std::conj(b[n + l]);
}

HWY_INLINE sample limited(sample x, float limit)
{
    return {std::clamp(x.real(), -limit, limit), std::clamp(x.imag(), -limit, limit)};
}

HWY_INLINE void multiply_by(std::span<const sample> in, sample factor, sample* out)
{
    std::size_t n = 0;
#if HWY_TARGET != HWY_SCALAR
    for (; n + width <= in.size(); n += width)
        hn::StoreU(combine(load(&in[n]) * hn::Set(d, factor.real()),
                           load(&in[n]) * hn::Set(d, factor.imag())),
                   d, floats(out + n));
#endif
    for (; n < in.size(); ++n)
        out[n] = in[n] * factor;
}

} // namespace

void fir_complex(std::span<const sample> taps, const sample* in, std::span<sample> out)
{
    fir_any<false>(taps, in, out);
}

void fir_real(std::span<const float> taps, const sample* in, std::span<sample> out)
{
    fir_any<false>(taps, in, out);
}

void fir_adding(std::span<const sample> taps, const sample* in, std::span<sample> out)
{
    fir_any<true>(taps, in, out);
}

/// One lag has too few sums to keep the multipliers busy, so it takes four stretches at once.
sample inner_all(std::span<const sample> a, const sample* b)
{
    std::size_t n = 0;
    sample sum;
#if HWY_TARGET != HWY_SCALAR
    if (a.size() >= 16 * width) {
        vec alike[4], crossed[4];
        for (std::size_t i = 0; i < 4; ++i)
            alike[i] = crossed[i] = hn::Zero(d);
        while (n + 4 * width <= a.size())
            for (std::size_t i = 0; i < 4; ++i, n += width) {
                const vec x = load_once(&a[n]), y = load_once(b + n);
                alike[i] = hn::MulAdd(x, y, alike[i]);
                crossed[i] = hn::MulAdd(hn::Reverse2(d, x), y, crossed[i]);
            }
        sum = conjugate_total(alike[0] + alike[1] + alike[2] + alike[3],
                              crossed[0] + crossed[1] + crossed[2] + crossed[3]);
    }
#endif
    sample rest;
    correlate_lags<1>(a.subspan(n), b + n, &rest);
    return sum + rest;
}

float energy_all(std::span<const sample> in)
{
    const hn::ScalableTag<float> tag;
    const std::size_t lanes = hn::Lanes(tag), size = 2 * in.size();
    const float* x = floats(in.data());
    hn::Vec<decltype(tag)> sums[4] = {hn::Zero(tag), hn::Zero(tag), hn::Zero(tag), hn::Zero(tag)};
    std::size_t n = 0;
    const auto add = [&](auto& sum) HWY_ATTR {
        const auto v = hn::LoadU(tag, x + n);
        sum = hn::MulAdd(v, v, sum);
        n += lanes;
    };
    while (n + 4 * lanes <= size)
        for (auto& sum : sums)
            add(sum);
    while (n + lanes <= size)
        add(sums[0]);
    float sum = hn::GetLane(hn::SumOfLanes(tag, (sums[0] + sums[1]) + (sums[2] + sums[3])));
    for (; n < size; ++n)
        sum += x[n] * x[n];
    return sum;
}

void correlate_all(std::span<const sample> a, const sample* b, std::span<sample> out)
{
    std::size_t l = 0;
    for (; l + 4 <= out.size(); l += 4)
        correlate_lags<4>(a, b + l, &out[l]);
    if (l > 0 && l + 1 < out.size())
        return correlate_lags<4>(a, b + out.size() - 4, &out[out.size() - 4]);
    for (; l < out.size(); ++l)
        out[l] = inner_all(a, b + l);
}

void multiply_all(std::span<const sample> a, const sample* b, sample* out)
{
    std::size_t n = 0;
#if HWY_TARGET != HWY_SCALAR
    for (; n + width <= a.size(); n += width)
        hn::StoreU(product(load(&a[n]), load(b + n)), d, floats(out + n));
#endif
    for (; n < a.size(); ++n)
        out[n] = a[n] * b[n];
}

// A short table of turns, moved along by a phasor in double precision, gathers no error.
template <bool Limits>
HWY_INLINE void turn(std::span<const sample> in, sample* out, sample offset, float limit,
                     std::complex<double> phasor, double step)
{
    constexpr std::size_t piece = 32;
    std::array<sample, piece> turns;
    std::complex<double> stride = step == 0 ? 1 : std::polar(1.0, step);
    turns[0] = 1;
    for (std::size_t known = 1; known < std::min(piece, in.size()); known *= 2) {
        multiply_by(std::span(turns).first(known), sample(stride), &turns[known]);
        stride *= stride;
    }
#if HWY_TARGET != HWY_SCALAR
    const vec shift = hn::OddEven(hn::Set(d, offset.imag()), hn::Set(d, offset.real()));
    vec cosines[piece / width], sines[piece / width];
    for (std::size_t i = 0; i < piece / width; ++i) {
        cosines[i] = hn::DupEven(load(&turns[i * width]));
        sines[i] = hn::DupOdd(load(&turns[i * width])) * minus_plus();
    }
#endif
    for (std::size_t first = 0; first < in.size(); first += piece, phasor *= stride) {
        const std::size_t count = std::min(piece, in.size() - first);
        const sample start(phasor);
        std::size_t n = 0;
#if HWY_TARGET != HWY_SCALAR
        const vec cosine = hn::Set(d, start.real()), sine = hn::Set(d, start.imag()) * minus_plus();
        for (; n + width <= count; n += width) {
            vec x = load_once(&in[first + n]);
            if constexpr (Limits)
                x = hn::Min(hn::Max(x - shift, hn::Set(d, -limit)), hn::Set(d, limit));
            x = hn::MulAdd(hn::Reverse2(d, x), sines[n / width], x * cosines[n / width]);
            hn::StoreU(hn::MulAdd(hn::Reverse2(d, x), sine, x * cosine), d,
                       floats(out + first + n));
        }
#endif
        for (; n < count; ++n)
            out[first + n] = (Limits ? limited(in[first + n] - offset, limit) : in[first + n]) *
                             turns[n] * start;
    }
}

void rotate_all(std::span<sample> samples, double phase, double step)
{
    turn<false>(samples, samples.data(), {}, 0, phase == 0 ? 1 : std::polar(1.0, phase), step);
}

void mix_all(std::span<const sample> in, sample* out, sample offset, float gain, float limit,
             double phase, double step)
{
    turn<true>(in, out, offset, limit / gain, std::polar(double(gain), phase), step);
}

void level_all(std::span<const sample> in, sample* out, sample offset, float gain, float limit)
{
    std::size_t n = 0;
#if HWY_TARGET != HWY_SCALAR
    const vec shift = hn::OddEven(hn::Set(d, offset.imag()), hn::Set(d, offset.real()));
    for (; n + width <= in.size(); n += width) {
        const vec x = (load(&in[n]) - shift) * hn::Set(d, gain);
        hn::StoreU(hn::Min(hn::Max(x, hn::Set(d, -limit)), hn::Set(d, limit)), d, floats(out + n));
    }
#endif
    for (; n < in.size(); ++n)
        out[n] = limited((in[n] - offset) * gain, limit);
}

void strongest_all(std::span<const sample> in, std::uint32_t label, float* most)
{
    const auto compare = [&](auto tag, std::size_t n) HWY_ATTR {
        hn::Vec<decltype(tag)> re, im;
        hn::LoadInterleaved2(tag, floats(&in[n]), re, im);
        const auto bits = [&](std::uint32_t word) HWY_ATTR {
            return hn::BitCast(tag, hn::Set(hn::RebindToUnsigned<decltype(tag)>(), word));
        };
        const auto power = hn::AndNot(bits(label_mask), hn::MulAdd(re, re, im * im));
        hn::StoreU(hn::Max(hn::Or(power, bits(label)), hn::LoadU(tag, most + n)), tag, most + n);
    };
    const hn::ScalableTag<float> whole;
    std::size_t n = 0;
    for (; n + hn::Lanes(whole) <= in.size(); n += hn::Lanes(whole))
        compare(whole, n);
    for (; n < in.size(); ++n)
        compare(hn::CappedTag<float, 1>(), n);
}

void limit_all(std::span<const float> in, float* out, float limit)
{
    const auto copy = [&](auto tag, std::size_t i) HWY_ATTR {
        const auto x = hn::LoadU(tag, in.data() + i);
        const auto bounded = hn::Min(hn::Max(x, hn::Set(tag, -limit)), hn::Set(tag, limit));
        hn::StoreU(hn::IfThenZeroElse(hn::IsNaN(x), bounded), tag, out + i);
    };
    const hn::ScalableTag<float> whole;
    std::size_t i = 0;
    for (; i + hn::Lanes(whole) <= in.size(); i += hn::Lanes(whole))
        copy(whole, i);
    for (; i < in.size(); ++i)
        copy(hn::CappedTag<float, 1>(), i);
}

} // namespace gr::mlse::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::mlse
{
HWY_EXPORT(fir_complex);
HWY_EXPORT(fir_real);
HWY_EXPORT(fir_adding);
HWY_EXPORT(inner_all);
HWY_EXPORT(energy_all);
HWY_EXPORT(correlate_all);
HWY_EXPORT(multiply_all);
HWY_EXPORT(rotate_all);
HWY_EXPORT(mix_all);
HWY_EXPORT(level_all);
HWY_EXPORT(strongest_all);
HWY_EXPORT(limit_all);

void fir(std::span<const sample> taps, const sample* in, std::span<sample> out)
{
    HWY_DYNAMIC_DISPATCH(fir_complex)(taps, in, out);
}

void fir(std::span<const float> taps, const sample* in, std::span<sample> out)
{
    HWY_DYNAMIC_DISPATCH(fir_real)(taps, in, out);
}

void fir_add(std::span<const sample> taps, const sample* in, std::span<sample> out)
{
    HWY_DYNAMIC_DISPATCH(fir_adding)(taps, in, out);
}

void correlate(std::span<const sample> a, const sample* b, std::span<sample> out)
{
    HWY_DYNAMIC_DISPATCH(correlate_all)(a, b, out);
}

sample inner(std::span<const sample> a, const sample* b)
{
    return HWY_DYNAMIC_DISPATCH(inner_all)(a, b);
}

float energy(std::span<const sample> in) { return HWY_DYNAMIC_DISPATCH(energy_all)(in); }

void multiply(std::span<const sample> a, const sample* b, sample* out)
{
    HWY_DYNAMIC_DISPATCH(multiply_all)(a, b, out);
}

void rotate(std::span<sample> samples, double phase, double step)
{
    HWY_DYNAMIC_DISPATCH(rotate_all)(samples, phase, step);
}

void offset_and_scale(std::span<const sample> in, sample* out, sample offset, float gain,
                      float limit)
{
    HWY_DYNAMIC_DISPATCH(level_all)(in, out, offset, gain, limit);
}

void mix(std::span<const sample> in, sample* out, sample offset, float gain, float limit,
         double phase, double step)
{
    HWY_DYNAMIC_DISPATCH(mix_all)(in, out, offset, gain, limit, phase, step);
}

void keep_strongest(std::span<const sample> in, std::uint32_t label, float* most)
{
    HWY_DYNAMIC_DISPATCH(strongest_all)(in, label, most);
}

void copy_limited(std::span<const sample> in, sample* out, float limit)
{
    HWY_DYNAMIC_DISPATCH(limit_all)({reinterpret_cast<const float*>(in.data()), 2 * in.size()},
                                    reinterpret_cast<float*>(out), limit);
}

void limit(std::span<float> values, float limit)
{
    HWY_DYNAMIC_DISPATCH(limit_all)(values, values.data(), limit);
}

} // namespace gr::mlse
#endif
