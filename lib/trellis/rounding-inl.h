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

/// `NearestInt` for values under 2^22, without its care for overflow. Adding 1.5 * 2^23 leaves the
/// integer in a float's lowest bits.
template <class Tag>
HWY_INLINE auto round_small(Tag tag, hn::Vec<Tag> values)
{
    const hn::RebindToSigned<Tag> whole;
    const auto shift = hn::Set(tag, 0x1.8p23F);
    return hn::BitCast(whole, values + shift) - hn::BitCast(whole, shift);
}

} // namespace gr::mlse::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
