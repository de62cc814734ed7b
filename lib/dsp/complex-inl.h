// SPDX-License-Identifier: GPL-3.0-or-later
// Vectors of complex samples, for the files that Highway compiles once for each target.
#if defined(MLSE_DSP_COMPLEX_INL_H) == defined(HWY_TARGET_TOGGLE)
#ifdef MLSE_DSP_COMPLEX_INL_H
#undef MLSE_DSP_COMPLEX_INL_H
#else
#define MLSE_DSP_COMPLEX_INL_H
#endif

#include <gnuradio/mlse/kernel/fields.h>

#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace gr::mlse::HWY_NAMESPACE::complex_lanes
{
namespace hn = hwy::HWY_NAMESPACE;

HWY_INLINE const float* floats(const sample* p) { return reinterpret_cast<const float*>(p); }
HWY_INLINE float* floats(sample* p) { return reinterpret_cast<float*>(p); }

// A vector holds whole samples, real and imaginary parts in turn. One lane cannot, so the scalar
// target runs only the loops that finish each array.
#if HWY_TARGET != HWY_SCALAR
constexpr hn::ScalableTag<float> d;
constexpr hn::ScalableTag<std::uint64_t> whole_samples;
using vec = hn::Vec<hn::ScalableTag<float>>;
constexpr std::size_t width = hn::MaxLanes(d) / 2;

HWY_INLINE vec load(const sample* p) { return hn::LoadU(d, floats(p)); }
HWY_INLINE vec load_real(const float* p)
{
    constexpr hn::Rebind<std::uint32_t, decltype(whole_samples)> words;
    const auto reals = hn::LoadU(hn::Half<decltype(d)>(), p);
    return hn::BitCast(d, hn::PromoteTo(whole_samples, hn::BitCast(words, reals)));
}
/// For a vector that is used twice. GCC would otherwise repeat the unaligned load for each use.
HWY_INLINE vec load_once(const sample* p)
{
    vec x = load(p);
#if HWY_ARCH_X86 && HWY_TARGET != HWY_EMU128
    asm("" : "+v"(x.raw));
#endif
    return x;
}
HWY_INLINE vec minus_plus() { return hn::OddEven(hn::Set(d, 1.F), hn::Set(d, -1.F)); }
template <class Tag>
HWY_INLINE sample sum_of_samples(Tag tag, hn::Vec<Tag> v)
{
    if constexpr (hn::MaxLanes(Tag()) == 2) {
        sample sum;
        hn::StoreU(v, tag, floats(&sum));
        return sum;
    } else {
        constexpr hn::Half<Tag> half;
        return sum_of_samples(half, hn::LowerHalf(half, v) + hn::UpperHalf(half, v));
    }
}

/// The sum of all of a's lanes as the real part, and of b's as the imaginary one.
HWY_INLINE sample sum_each(vec a, vec b)
{
    return sum_of_samples(d, hn::OddEven(b, a) + hn::Reverse2(d, hn::OddEven(a, b)));
}

/// a + j b
HWY_INLINE vec combine(vec a, vec b) { return hn::MulAdd(hn::Reverse2(d, b), minus_plus(), a); }
HWY_INLINE vec product(vec a, vec b) { return combine(a * hn::DupEven(b), a * hn::DupOdd(b)); }

#endif

} // namespace gr::mlse::HWY_NAMESPACE::complex_lanes
HWY_AFTER_NAMESPACE();

#endif
