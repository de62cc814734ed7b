// SPDX-License-Identifier: GPL-3.0-or-later
// Gains on their way to 16-bit metrics.
#if defined(MLSE_ROUNDING_INL_H) == defined(HWY_TARGET_TOGGLE)
#ifdef MLSE_ROUNDING_INL_H
#undef MLSE_ROUNDING_INL_H
#else
#define MLSE_ROUNDING_INL_H
#endif

#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace gr::mlse::HWY_NAMESPACE
{
namespace hn = hwy::HWY_NAMESPACE;

/// Adding this, 1.5 * 2^23, leaves the nearest integer in a float's lowest bits.
constexpr float rounding_shift = 0x1.8p23F;

/// The products of as many vectors of floats as fill one of 16 bits, which they must fit.
HWY_INLINE auto round_products(const hn::Vec<hn::ScalableTag<float>>* values,
                               const hn::Vec<hn::ScalableTag<float>>* scales)
{
    constexpr hn::ScalableTag<std::int16_t> d;
#if HWY_TARGET == HWY_SCALAR
    return hn::DemoteTo(d, hn::NearestInt(*values * *scales));
#else
    const auto shift = hn::Set(hn::ScalableTag<float>(), rounding_shift);
    return hn::ConcatEven(d, hn::BitCast(d, hn::MulAdd(values[1], scales[1], shift)),
                          hn::BitCast(d, hn::MulAdd(values[0], scales[0], shift)));
#endif
}

} // namespace gr::mlse::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
