// SPDX-License-Identifier: GPL-3.0-or-later
// One step of a shift register's recursions. Every value is a vector with a lane for each stretch:
// a metric for each register, and a gain for each output. `bias` is taken off every gain.
#if defined(MLSE_BUTTERFLIES_INL_H) == defined(HWY_TARGET_TOGGLE)
#ifdef MLSE_BUTTERFLIES_INL_H
#undef MLSE_BUTTERFLIES_INL_H
#else
#define MLSE_BUTTERFLIES_INL_H
#endif

#include "trellis/shift_register.h"

#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace gr::mlse::HWY_NAMESPACE
{
namespace hn = hwy::HWY_NAMESPACE;

template <class Metric>
using metric_vector = hn::Vec<hn::ScalableTag<Metric>>;

/// A code's groups with every index turned into a count of metrics, which saves a third of a
/// butterfly's instructions.
template <class Metric>
struct butterfly_table {
    explicit butterfly_table(const shift_register& code)
        : groups(code.groups), higher(code.states() / 2 * lanes)
    {
        for (shift_register::group& group : groups) {
            for (std::uint32_t& output : group.outputs)
                output *= lanes;
            for (std::uint32_t& j : group.butterflies)
                j *= lanes;
        }
    }

    static constexpr std::uint32_t lanes = hn::MaxLanes(hn::ScalableTag<Metric>());
    std::vector<shift_register::group> groups;
    std::size_t higher; ///< Where the upper half of the registers starts.
};

/// Calls `visit(j, gains)` for each butterfly, with the gains of its branches in the order of a
/// group's outputs.
template <class Metric, class Visit>
HWY_INLINE void each_butterfly(const butterfly_table<Metric>& code, const Metric* gains,
                               metric_vector<Metric> bias, const Visit& visit)
{
    for (const shift_register::group& group : code.groups) {
        metric_vector<Metric> own[4];
        for (std::size_t i = 0; i < 4; ++i)
            own[i] = hn::Load(hn::ScalableTag<Metric>(), gains + group.outputs[i]) - bias;
        const std::uint32_t *j = group.butterflies.data(), *const end =
                                                               j + group.butterflies.size();
        for (; j + 4 <= end; j += 4)
            for (std::size_t i = 0; i < 4; ++i)
                visit(j[i], own);
        for (; j < end; ++j)
            visit(*j, own);
    }
}

template <class Metric>
HWY_INLINE void shift_forward(const butterfly_table<Metric>& code, const Metric* before,
                              const Metric* gains, metric_vector<Metric> bias, Metric* after)
{
    constexpr hn::ScalableTag<Metric> d;
    const Metric* const higher = before + code.higher;
    Metric* const odd = after + hn::MaxLanes(d);
    each_butterfly(code, gains, bias,
                   [=](std::size_t j, const metric_vector<Metric>* gain) HWY_ATTR {
                       const auto low = hn::Load(d, before + j), high = hn::Load(d, higher + j);
                       hn::Store(hn::Max(low + gain[0], high + gain[2]), d, after + 2 * j);
                       hn::Store(hn::Max(low + gain[1], high + gain[3]), d, odd + 2 * j);
                   });
}

template <class Metric>
HWY_INLINE void shift_backward(const butterfly_table<Metric>& code, const Metric* after,
                               const Metric* gains, metric_vector<Metric> bias, Metric* before)
{
    constexpr hn::ScalableTag<Metric> d;
    Metric* const higher = before + code.higher;
    const Metric* const odd = after + hn::MaxLanes(d);
    each_butterfly(code, gains, bias,
                   [=](std::size_t j, const metric_vector<Metric>* gain) HWY_ATTR {
                       const auto zero = hn::Load(d, after + 2 * j), one = hn::Load(d, odd + 2 * j);
                       hn::Store(hn::Max(zero + gain[0], one + gain[1]), d, before + j);
                       hn::Store(hn::Max(zero + gain[2], one + gain[3]), d, higher + j);
                   });
}

} // namespace gr::mlse::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
