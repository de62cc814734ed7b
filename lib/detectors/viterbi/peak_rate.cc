// SPDX-License-Identifier: GPL-3.0-or-later
#include "detectors/viterbi/peak_rate.h"

#include <utility>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "detectors/viterbi/peak_rate.cc"
#include <hwy/foreach_target.h>

#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace gr::mlse::HWY_NAMESPACE
{
namespace hn = hwy::HWY_NAMESPACE;

template <bool Branch, class Vector>
HWY_INLINE Vector once(Vector value, Vector a, Vector b)
{
    if constexpr (Branch)
        value = hn::Max(value + a, b);
    else
        value = hn::MulAdd(value, a, b);
#if HWY_ARCH_X86 && HWY_TARGET != HWY_SCALAR && HWY_TARGET != HWY_EMU128
    asm("" : "+v"(value.raw)); // Otherwise GCC carries two copies of an integer vector.
#endif
    return value;
}

template <bool Branch, class Vector, class... Chains>
HWY_INLINE Vector run_chains(std::int64_t rounds, Vector a, Vector b, Chains... values)
{
    for (std::int64_t round = 0; round < rounds; ++round)
        ((values = once<Branch>(values, a, b)), ...);
    return (values + ...);
}

template <class T, bool Branch, int... Chain>
repetitions repeat_in_registers(std::int64_t rounds, int zero,
                                std::integer_sequence<int, Chain...> chains)
{
    constexpr hn::ScalableTag<T> d;
    const auto sum = run_chains<Branch>(rounds, hn::Set(d, T(zero)), hn::Set(d, T(zero + 1)),
                                        hn::Set(d, T(zero + Chain))...);
    return {rounds * std::int64_t(chains.size() * hn::Lanes(d)), double(hn::GetLane(sum))};
}

repetitions repeat_any(operation kind, std::int64_t rounds, int zero)
{
    constexpr auto chains = std::make_integer_sequence<int, 12>();
    switch (kind) {
    case operation::branch_int16:
        return repeat_in_registers<std::int16_t, true>(rounds, zero, chains);
    case operation::branch_int32:
        return repeat_in_registers<std::int32_t, true>(rounds, zero, chains);
    case operation::branch_float:
        return repeat_in_registers<float, true>(rounds, zero, chains);
    default:
        return repeat_in_registers<float, false>(rounds, zero, chains);
    }
}

} // namespace gr::mlse::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::mlse
{
HWY_EXPORT(repeat_any);

repetitions repeat(operation kind, std::int64_t rounds, int zero)
{
    return HWY_DYNAMIC_DISPATCH(repeat_any)(kind, rounds, zero);
}

} // namespace gr::mlse
#endif
