// SPDX-License-Identifier: GPL-3.0-or-later
#include "dsp/sample_products.h"

#include <algorithm>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "dsp/sample_products.cc"
#include <hwy/foreach_target.h>

#include "dsp/complex-inl.h"

#include <hwy/contrib/math/math-inl.h>

HWY_BEFORE_NAMESPACE();
namespace gr::mlse::HWY_NAMESPACE
{
using namespace complex_lanes;

void multiply_conjugate_all(std::span<const sample> a, const sample* b, sample* out)
{
    std::size_t n = 0;
#if HWY_TARGET != HWY_SCALAR
    for (; n + width <= a.size(); n += width) {
        const vec x = load_once(&a[n]), y = load_once(b + n);
        hn::StoreU(combine(x * hn::DupEven(y), hn::Neg(x) * hn::DupOdd(y)), d, floats(out + n));
    }
#endif
    for (; n < a.size(); ++n)
        out[n] = a[n] * std::conj(b[n]);
}

void subtract_products_all(std::span<const sample> from, const sample* a, const sample* b,
                           sample* out)
{
    std::size_t n = 0;
#if HWY_TARGET != HWY_SCALAR
    for (; n + width <= from.size(); n += width)
        hn::StoreU(load(&from[n]) - product(load_once(a + n), load(b + n)), d, floats(out + n));
#endif
    for (; n < from.size(); ++n)
        out[n] = from[n] - a[n] * b[n];
}

void group_inners_all(std::span<const sample> a, const sample* b, std::size_t group, sample* out)
{
    for (std::size_t n = 0; n < a.size(); ++out) {
        const std::size_t end = std::min(n + group, a.size());
        sample sum;
#if HWY_TARGET != HWY_SCALAR
        vec by_real = hn::Zero(d), by_imag = by_real;
        for (; n + width <= end; n += width) {
            const vec x = load_once(&a[n]), y = load_once(b + n);
            by_real = hn::MulAdd(x, hn::DupEven(y), by_real);
            by_imag = hn::NegMulAdd(x, hn::DupOdd(y), by_imag);
        }
        sum = sum_of_samples(d, combine(by_real, by_imag));
#endif
        for (; n < end; ++n)
            sum += a[n] * std::conj(b[n]);
        *out = sum;
    }
}

/// Calls `step(tag, n, real parts, imaginary parts)` over all the samples.
template <class Step>
HWY_INLINE void for_each_split(std::span<const sample> in, const Step& step)
{
    const auto run = [&](auto tag, std::size_t n) HWY_ATTR {
        hn::Vec<decltype(tag)> re, im;
        hn::LoadInterleaved2(tag, floats(&in[n]), re, im);
        step(tag, n, re, im);
    };
    const hn::ScalableTag<float> whole;
    std::size_t n = 0;
    for (; n + hn::Lanes(whole) <= in.size(); n += hn::Lanes(whole))
        run(whole, n);
    for (; n < in.size(); ++n)
        run(hn::CappedTag<float, 1>(), n);
}

void add_powers_all(std::span<const sample> in, float* powers)
{
    for_each_split(in, [&](auto tag, std::size_t n, auto re, auto im) HWY_ATTR {
        hn::StoreU(hn::MulAdd(re, re, hn::MulAdd(im, im, hn::LoadU(tag, powers + n))), tag,
                   powers + n);
    });
}

void rotate_each_all(std::span<sample> samples, const float* phases)
{
    for_each_split(samples, [&](auto tag, std::size_t n, auto re, auto im) HWY_ATTR {
        const auto phase = hn::LoadU(tag, phases + n), c = hn::Cos(tag, phase),
                   s = hn::Sin(tag, phase);
        hn::StoreInterleaved2(hn::NegMulAdd(im, s, re * c), hn::MulAdd(re, s, im * c), tag,
                              floats(&samples[n]));
    });
}

} // namespace gr::mlse::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::mlse
{
HWY_EXPORT(multiply_conjugate_all);
HWY_EXPORT(subtract_products_all);
HWY_EXPORT(group_inners_all);
HWY_EXPORT(add_powers_all);
HWY_EXPORT(rotate_each_all);

void multiply_conjugate(std::span<const sample> a, const sample* b, sample* out)
{
    HWY_DYNAMIC_DISPATCH(multiply_conjugate_all)(a, b, out);
}

void subtract_products(std::span<const sample> from, const sample* a, const sample* b, sample* out)
{
    HWY_DYNAMIC_DISPATCH(subtract_products_all)(from, a, b, out);
}

void group_inners(std::span<const sample> a, const sample* b, std::size_t group, sample* out)
{
    HWY_DYNAMIC_DISPATCH(group_inners_all)(a, b, group, out);
}

void add_powers(std::span<const sample> in, float* powers)
{
    HWY_DYNAMIC_DISPATCH(add_powers_all)(in, powers);
}

void rotate_each(std::span<sample> samples, const float* phases)
{
    HWY_DYNAMIC_DISPATCH(rotate_each_all)(samples, phases);
}

} // namespace gr::mlse
#endif
