// SPDX-License-Identifier: GPL-3.0-or-later
// A look-up in a short table, for each lane.
#if defined(MLSE_PICK_INL_H) == defined(HWY_TARGET_TOGGLE)
#ifdef MLSE_PICK_INL_H
#undef MLSE_PICK_INL_H
#else
#define MLSE_PICK_INL_H
#endif

#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace gr::mlse::HWY_NAMESPACE
{
namespace hn = hwy::HWY_NAMESPACE;

/// Element `index` of `count` aligned items, in each lane. For a few items it beats a gather.
template <class D, class Index>
HWY_INLINE hn::Vec<D> pick(D d, const hn::TFromD<D>* items, std::size_t count, Index index)
{
    const hn::RebindToSigned<D> di;
    constexpr std::size_t lanes = hn::MaxLanes(D());
    auto left = hn::BitCast(di, index);
    const auto lane = hn::IndicesFromVec(d, hn::And(left, hn::Set(di, lanes - 1)));
    auto found = hn::TableLookupLanes(hn::Load(d, items), lane);
    for (std::size_t first = lanes; first < count; first += lanes) {
        left = hn::Sub(left, hn::Set(di, lanes));
        found = hn::IfThenElse(hn::RebindMask(d, hn::Lt(left, hn::Zero(di))), found,
                               hn::TableLookupLanes(hn::Load(d, items + first), lane));
    }
    return found;
}

} // namespace gr::mlse::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
