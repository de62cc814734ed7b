// SPDX-License-Identifier: GPL-3.0-or-later
// Complex numbers in SIMD vectors, with the real and the imaginary parts apart.
#if defined(MLSE_VOLTERRA_LANES_INL_H) == defined(HWY_TARGET_TOGGLE)
#ifdef MLSE_VOLTERRA_LANES_INL_H
#undef MLSE_VOLTERRA_LANES_INL_H
#else
#define MLSE_VOLTERRA_LANES_INL_H
#endif

#include "dsp/complex-inl.h"
#include "kernels/volterra/signal.h"

HWY_BEFORE_NAMESPACE();
namespace gr::mlse::volterra::HWY_NAMESPACE
{
namespace hn = hwy::HWY_NAMESPACE;

using float_tag = hn::CappedTag<float, 16>;
using floats = hn::Vec<float_tag>;
constexpr float_tag df;
constexpr int lanes = int(hn::MaxLanes(df));

struct complexes {
    floats re, im;
};

HWY_INLINE complexes zeros() { return {hn::Zero(df), hn::Zero(df)}; }

HWY_INLINE complexes broadcast(const sample& z)
{
    return {hn::Set(df, z.real()), hn::Set(df, z.imag())};
}

/// GCC would load a value again for each instruction that uses it, and loads are what is scarce.
HWY_INLINE floats in_register(floats v)
{
#if HWY_COMPILER_GCC && HWY_ARCH_X86 && HWY_TARGET != HWY_SCALAR && HWY_TARGET != HWY_EMU128
    asm("" : "+v"(v.raw));
#endif
    return v;
}

HWY_INLINE complexes load(const float* re, const float* im)
{
    return {in_register(hn::LoadU(df, re)), in_register(hn::LoadU(df, im))};
}

HWY_INLINE void store(complexes z, float* re, float* im)
{
    hn::StoreU(z.re, df, re);
    hn::StoreU(z.im, df, im);
}

HWY_INLINE complexes load_samples(const sample* from)
{
    complexes z;
    hn::LoadInterleaved2(df, reinterpret_cast<const float*>(from), z.re, z.im);
    return z;
}

HWY_INLINE void store_samples(complexes z, sample* to)
{
    hn::StoreInterleaved2(z.re, z.im, df, reinterpret_cast<float*>(to));
}

HWY_INLINE complexes times(complexes a, complexes b)
{
    return {hn::NegMulAdd(a.im, b.im, hn::Mul(a.re, b.re)),
            hn::MulAdd(a.im, b.re, hn::Mul(a.re, b.im))};
}

HWY_INLINE sample times(sample a, sample b)
{
    return {a.real() * b.real() - a.imag() * b.imag(), a.real() * b.imag() + a.imag() * b.real()};
}

HWY_INLINE complexes plus(complexes a, complexes b)
{
    return {hn::Add(a.re, b.re), hn::Add(a.im, b.im)};
}

HWY_INLINE complexes minus(complexes a, complexes b)
{
    return {hn::Sub(a.re, b.re), hn::Sub(a.im, b.im)};
}

HWY_INLINE complexes conjugate(complexes z) { return {z.re, hn::Neg(z.im)}; }

HWY_INLINE floats norm(complexes z) { return hn::MulAdd(z.re, z.re, hn::Mul(z.im, z.im)); }

/// As `level` does to one sample.
HWY_INLINE complexes normalized(complexes raw, level input_level)
{
    const complexes offset = broadcast(input_level.offset);
    const floats gain = hn::Set(df, input_level.gain);
    const complexes x = {hn::Mul(hn::Sub(raw.re, offset.re), gain),
                         hn::Mul(hn::Sub(raw.im, offset.im), gain)};
    const auto sane = hn::Lt(norm(x), hn::Set(df, level::spike));
    return {hn::IfThenElseZero(sane, x.re), hn::IfThenElseZero(sane, x.im)};
}

/// sum + a b
HWY_INLINE complexes add_product(complexes sum, complexes a, complexes b)
{
    return {hn::NegMulAdd(a.im, b.im, hn::MulAdd(a.re, b.re, sum.re)),
            hn::MulAdd(a.im, b.re, hn::MulAdd(a.re, b.im, sum.im))};
}

/// sum + conj(a) b
HWY_INLINE complexes add_correlation(complexes sum, complexes a, complexes b)
{
    return {hn::MulAdd(a.im, b.im, hn::MulAdd(a.re, b.re, sum.re)),
            hn::NegMulAdd(a.im, b.re, hn::MulAdd(a.re, b.im, sum.im))};
}

HWY_INLINE float total(floats v) { return hn::GetLane(hn::SumOfLanes(df, v)); }

HWY_INLINE sample total(complexes z)
{
#if HWY_TARGET == HWY_SCALAR
    return {total(z.re), total(z.im)};
#else
    return mlse::HWY_NAMESPACE::complex_lanes::sum_each(z.re, z.im);
#endif
}

} // namespace gr::mlse::volterra::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
