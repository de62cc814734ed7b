// SPDX-License-Identifier: GPL-3.0-or-later
// The nearest point of each checkerboard colour of a square grid, by rounding.
#if defined(MLSE_REDUCED_GRID_SLICER_INL_H) == defined(HWY_TARGET_TOGGLE)
#ifdef MLSE_REDUCED_GRID_SLICER_INL_H
#undef MLSE_REDUCED_GRID_SLICER_INL_H
#else
#define MLSE_REDUCED_GRID_SLICER_INL_H
#endif

#include "reduced/interference-inl.h"

HWY_BEFORE_NAMESPACE();
namespace gr::mlse::HWY_NAMESPACE
{

#if HWY_TARGET != HWY_SCALAR
/// Each path has two lanes of 16 bits, for real and imaginary parts, or one of 32 for a cost. The
/// grid's levels are 0, `spacing`, 2 `spacing`, and so on.
template <class Tag>
class grid_slicer
{
public:
    using cost_tag = hn::RepartitionToWide<Tag>;
    using vector = hn::Vec<Tag>;
    using cost_vector = hn::Vec<cost_tag>;

    /// The lanes span 32 spacings, which is twice the largest grid.
    static constexpr int spacing_bits = 11, spacing = 1 << spacing_bits;
    /// Costs are squared distances less this many bits, so that any sum of a few fits.
    static constexpr int dropped_bits = 6;

    struct choice {
        cost_vector cost;
        vector levels;
    };

    /// A point's cost is its squared distance from the sample, less `bias` times the squared
    /// distance of the sample from the centre. The bias is below 1.
    HWY_INLINE grid_slicer(unsigned side, float bias)
        : d_centre(hn::Set(Tag(), std::int16_t((side - 1) * spacing / 2))),
          d_bottom(hn::Neg(d_centre)), d_top(hn::Not(d_bottom)),
          d_bias(hn::Set(Tag(), std::int16_t(bias * 0x1p15F)))
    {
    }

    /// Whether four deviations of the noise fit in the lanes, beside the grid.
    static bool has_room(unsigned side, float bias)
    {
        const float room = (0x1p15F / spacing - float(side) / 2) / 4;
        return bias * float(side * side - 1) / 12 < (1 - bias) * room * room;
    }

    HWY_INLINE void slice(vector x, cost_vector metric, choice (&colours)[2]) const
    {
        const Tag d;
        const cost_tag dc;
        const vector centred = hn::Sub(x, d_centre);
        const vector inside = hn::Add(hn::Min(hn::Max(centred, d_bottom), d_top), d_centre);
        const vector step = hn::Set(d, spacing), pairs = hn::Set(d, -2 * spacing);
        const vector even = hn::And(hn::Add(inside, step), pairs),
                     odd = hn::OrAnd(step, inside, pairs);
        const vector from_even = hn::Sub(x, even), from_odd = hn::Sub(x, odd);
        const cost_vector credit = dot(centred, hn::MulFixedPoint15(centred, d_bias));
        const auto better = [&](vector one, vector other, cost_vector flip) HWY_ATTR {
            const cost_vector first = dot(one, one), second = dot(other, other);
            const vector take_odd =
                hn::BitCast(d, hn::Xor(hn::VecFromMask(dc, hn::Gt(first, second)), flip));
            return choice{hn::Add(metric, hn::ShiftRight<dropped_bits>(
                                              hn::Sub(hn::Min(first, second), credit))),
                          hn::IfVecThenElse(take_odd, odd, even)};
        };
        colours[0] = better(from_even, from_odd, hn::Zero(dc));
        colours[1] = better(hn::OddEven(from_odd, from_even), hn::OddEven(from_even, from_odd),
                            hn::Set(dc, -0x10000));
    }

private:
    static HWY_INLINE cost_vector dot(vector one, vector other)
    {
        const cost_tag dc;
        cost_vector rest = hn::Zero(dc);
        const cost_vector sum = hn::ReorderWidenMulAccumulate(dc, one, other, hn::Zero(dc), rest);
        return hn::RearrangeToOddPlusEven(sum, rest);
    }

    vector d_centre, d_bottom, d_top, d_bias; ///< The top is just under the last level.
};
#endif

} // namespace gr::mlse::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
