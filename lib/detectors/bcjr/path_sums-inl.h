// SPDX-License-Identifier: GPL-3.0-or-later
// The two ways to give one cost to two sets of paths. A probability is exp(-cost / noise).
#if defined(MLSE_PATH_SUMS_INL_H) == defined(HWY_TARGET_TOGGLE)
#ifdef MLSE_PATH_SUMS_INL_H
#undef MLSE_PATH_SUMS_INL_H
#else
#define MLSE_PATH_SUMS_INL_H
#endif

#include "trellis/interference-inl.h"

#include <hwy/contrib/math/math-inl.h>

HWY_BEFORE_NAMESPACE();
namespace gr::mlse::HWY_NAMESPACE
{

struct best_path {
    explicit best_path(float /*noise*/) {}
    HWY_INLINE float_vector operator()(float_vector a, float_vector b) const
    {
        return hn::Min(a, b);
    }
};

class summed_paths
{
public:
    explicit summed_paths(float noise) : d_noise(noise), d_precision(1 / noise) {}

    HWY_INLINE float_vector operator()(float_vector a, float_vector b) const
    {
        constexpr float negligible = -30; // Nats: far below a float's rounding.
        const float_tag d;
        const float_vector least = hn::Min(a, b);
        const float_vector behind = (least - hn::Max(a, b)) * hn::Set(d, d_precision);
        const float_vector odds = hn::Exp(d, hn::Max(behind, hn::Set(d, negligible)));
        return hn::NegMulAdd(hn::Set(d, d_noise), hn::Log(d, odds + hn::Set(d, 1.F)), least);
    }

private:
    float d_noise, d_precision;
};

} // namespace gr::mlse::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
