// SPDX-License-Identifier: GPL-3.0-or-later
// The cheapest of a set of transitions, with the transitions in the lanes.
#if defined(MLSE_BEST_TRANSITION_INL_H) == defined(HWY_TARGET_TOGGLE)
#ifdef MLSE_BEST_TRANSITION_INL_H
#undef MLSE_BEST_TRANSITION_INL_H
#else
#define MLSE_BEST_TRANSITION_INL_H
#endif

#include "trellis/interference-inl.h"

#include <bit>

HWY_BEFORE_NAMESPACE();
namespace gr::mlse::HWY_NAMESPACE
{

/// Puts a transition in the low bits of its cost, so that the least cost also names its transition.
/// The costs of good paths are near zero, where those bits are worth nothing.
HWY_INLINE float_vector marked(float_vector cost, int_vector mask, int_vector action)
{
    return hn::BitCast(float_tag(), hn::Or(hn::AndNot(mask, hn::BitCast(int_tag(), cost)), action));
}

/// The least of the marked costs of a subset's transitions. `fixed(slot)` gives the terms without
/// c.
template <class Fixed>
HWY_INLINE float best_transition(const transition_table& table, unsigned subset, transition mask,
                                 sample c, const Fixed& fixed)
{
    const float_tag d;
    const int_tag di;
    const transition_table::range range = table.ranges[subset];
    const auto costs = [&](std::size_t slot) HWY_ATTR {
        float_vector cost =
            hn::MulAdd(hn::Load(d, &table.im[slot]), hn::Set(d, c.imag()), fixed(slot));
        cost = hn::MulAdd(hn::Load(d, &table.re[slot]), hn::Set(d, c.real()), cost);
        return marked(cost, hn::Set(di, std::int32_t(mask)),
                      hn::Load(di, &table.transitions[slot]));
    };
    float_vector least = costs(range.first);
    for (std::size_t i = float_lanes; i < range.padded; i += float_lanes)
        least = hn::Min(least, costs(range.first + i));
    return hn::GetLane(range.size == 1 ? least : hn::MinOfLanes(d, least));
}

HWY_INLINE transition mark_of(float cost, transition mask)
{
    return std::bit_cast<std::uint32_t>(cost) & mask;
}

} // namespace gr::mlse::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
