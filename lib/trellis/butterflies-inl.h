// SPDX-License-Identifier: GPL-3.0-or-later
// Steps of a shift register's recursions. Every value is a vector with a lane for each stretch:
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
        : groups(code.groups), level_gains(code.states() / 2), higher(code.states() / 2 * lanes)
    {
        for (shift_register::group& group : groups) {
            for (std::uint32_t& output : group.outputs)
                output *= lanes;
            for (std::uint32_t& j : group.butterflies) {
                level_gains[j] = group.outputs[0];
                j *= lanes;
            }
        }
    }

    static constexpr std::uint32_t lanes = hn::MaxLanes(hn::ScalableTag<Metric>());
    std::vector<shift_register::group> groups;
    std::vector<std::uint32_t> level_gains; ///< Each butterfly's first output.
    std::size_t higher;                     ///< Where the upper half of the registers starts.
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

/// Two steps at once for antipodal gains, which halves the loads and stores of metrics. `earlier`
/// and `later` are the two steps' gains. `bias` is taken off the metrics that it starts from.
template <bool Forward, class Metric>
HWY_INLINE void shift_twice(const butterfly_table<Metric>& code, const Metric* from,
                            const Metric* earlier, const Metric* later, metric_vector<Metric> bias,
                            Metric* to)
{
    constexpr hn::ScalableTag<Metric> d;
    constexpr std::size_t lanes = hn::MaxLanes(d);
    using vec = metric_vector<Metric>;
    const auto butterfly = [](vec& a, vec& b, vec gain) HWY_ATTR {
        const vec first = hn::Max(a + gain, b - gain);
        b = hn::Max(a - gain, b + gain);
        a = first;
    };
    // Four registers that differ in their oldest two bits lead to four that differ in their newest.
    const std::size_t quarter = code.higher / 2, count = quarter / lanes;
    const std::size_t from_step = Forward ? quarter : lanes, to_step = Forward ? lanes : quarter;
    const std::uint32_t* const level = code.level_gains.data();
    const vec shift = hn::Neg(bias);
    for (std::size_t j = 0; j < count; ++j) {
        vec m[4];
        for (std::size_t i = 0; i < 4; ++i)
            m[i] = hn::Load(d, from + i * from_step) + shift;
        const auto step = [&](bool is_earlier) HWY_ATTR {
            const Metric* const gains = is_earlier ? earlier : later;
            butterfly(m[0], m[is_earlier ? 2 : 1],
                      hn::Load(d, gains + level[is_earlier ? j : 2 * j]));
            butterfly(m[is_earlier ? 1 : 2], m[3],
                      hn::Load(d, gains + level[is_earlier ? j + count : 2 * j + 1]));
        };
        step(Forward);
        step(!Forward);
        for (std::size_t i = 0; i < 4; ++i)
            hn::Store(m[i], d, to + i * to_step);
        from += Forward ? lanes : 4 * lanes;
        to += Forward ? 4 * lanes : lanes;
    }
}

} // namespace gr::mlse::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
