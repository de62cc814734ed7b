// SPDX-License-Identifier: GPL-3.0-or-later
// The cost of a symbol between a known past and a guessed future.
#if defined(MLSE_LOOK_AHEAD_INL_H) == defined(HWY_TARGET_TOGGLE)
#ifdef MLSE_LOOK_AHEAD_INL_H
#undef MLSE_LOOK_AHEAD_INL_H
#else
#define MLSE_LOOK_AHEAD_INL_H
#endif

#include "trellis/interference-inl.h"

HWY_BEFORE_NAMESPACE();
namespace gr::mlse::HWY_NAMESPACE
{

/// With x as the symbol, the squared error of its sample and of those ahead is
/// energy + (g[0]^2 + extra_gain) |x|^2 - 2 Re conj(x) c.
struct correlation {
    float energy;
    sample c;
};

class look_ahead
{
public:
    void set_taps(std::span<const sample> taps, unsigned ahead)
    {
        d_first_tap = taps[0].real();
        d_length = round_up(2 * ahead, float_lanes);
        d_weights.assign(3 * d_length, 0);
        d_extra_gain = 0;
        for (std::size_t lag = 0; lag < ahead; ++lag) {
            auto* weights = reinterpret_cast<sample*>(d_weights.data()) + lag;
            weights[0] = {1, 1};
            weights[d_length / 2] = taps[lag + 1];
            weights[d_length] = taps[lag + 1] * sample(0, 1);
            d_extra_gain += std::norm(taps[lag + 1]);
        }
    }

    float extra_gain() const { return d_extra_gain; }

    /// `samples` and the row `past` start at the symbol's own sample, and `future` at the next.
    HWY_INLINE correlation correlate(const sample* samples, const float* past,
                                     const float* future) const
    {
        const float_tag d;
        const auto* coming = reinterpret_cast<const float*>(samples + 1);
        float_vector energy = hn::Zero(d), re = energy, im = energy;
        for (std::size_t i = 0; i < d_length; i += float_lanes) {
            auto error = hn::Sub(hn::LoadU(d, coming + i), hn::Load(d, future + i));
            error = hn::Mul(hn::Sub(error, hn::LoadU(d, past + 2 + i)), hn::Load(d, &d_weights[i]));
            energy = hn::MulAdd(error, error, energy);
            re = hn::MulAdd(error, hn::Load(d, &d_weights[d_length + i]), re);
            im = hn::MulAdd(error, hn::Load(d, &d_weights[2 * d_length + i]), im);
        }
        const auto sum = [&](float_vector v) HWY_ATTR { return hn::GetLane(hn::SumOfLanes(d, v)); };
        const sample e = samples[0] - element(past, 0);
        return {std::norm(e) + sum(energy), d_first_tap * e + sample(sum(re), sum(im))};
    }

    float squared_error(const correlation& fit, sample x) const
    {
        return fit.energy + (d_first_tap * d_first_tap + d_extra_gain) * std::norm(x) -
               2 * (std::conj(x) * fit.c).real();
    }

private:
    float d_first_tap = 1, d_extra_gain = 0;
    std::size_t d_length = 0;
    aligned_vector<float>
        d_weights; ///< Three rows over the samples ahead: 1 + j, the taps, j taps.
};

} // namespace gr::mlse::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
