// SPDX-License-Identifier: GPL-3.0-or-later
// Per-survivor decision feedback.
#if defined(MLSE_REDUCED_INTERFERENCE_INL_H) == defined(HWY_TARGET_TOGGLE)
#ifdef MLSE_REDUCED_INTERFERENCE_INL_H
#undef MLSE_REDUCED_INTERFERENCE_INL_H
#else
#define MLSE_REDUCED_INTERFERENCE_INL_H
#endif

#include "reduced/move_table.h"

#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace gr::mlse::HWY_NAMESPACE
{
namespace hn = hwy::HWY_NAMESPACE;

using float_tag = hn::ScalableTag<float>;
using int_tag = hn::RebindToSigned<float_tag>;
using float_vector = hn::Vec<float_tag>;
using int_vector = hn::Vec<int_tag>;
constexpr std::size_t float_lanes = hn::MaxLanes(float_tag());

/// Each path has a row: what its symbols add to each of the coming samples, as pairs of floats.
/// Rows are followed by zeros, so that a shifted read of one is a row again.
class interference
{
public:
    /// Element l of a row gains taps[l] times the symbol.
    void set_taps(std::span<const sample> taps, std::span<const sample> points)
    {
        d_length = round_up(2 * std::max<std::size_t>(taps.size(), 1), float_lanes);
        d_stride = d_length + std::max<std::size_t>(float_lanes, 2);
        d_pulses.assign(points.size() * d_length, 0);
        for (std::size_t point = 0; point < points.size(); ++point) {
            auto* pulse = reinterpret_cast<sample*>(&d_pulses[point * d_length]);
            for (std::size_t lag = 0; lag < taps.size(); ++lag)
                pulse[lag] = taps[lag] * points[point];
        }
    }

    /// Floats in a row, and from one row to the next.
    std::size_t length() const { return d_length; }
    std::size_t stride() const { return d_stride; }

    /// Makes `count` silent rows, and returns the first. It has zeros before it too.
    float* clear(aligned_vector<float>& rows, std::size_t count) const
    {
        rows.assign((count + 1) * d_stride, 0);
        return rows.data() + d_stride;
    }

    /// A copy of what the loops need, which the compiler can keep in registers.
    struct view {
        /// Moves one sample on, with this point as the newest symbol. `to` may be `from`.
        HWY_INLINE void extend(const float* from, unsigned point, float* to) const
        {
            add_pulse(from + 2, point, to);
        }

        /// Moves one sample back, with this point as the oldest symbol.
        HWY_INLINE void prepend(const float* from, unsigned point, float* to) const
        {
            add_pulse(from - 2, point, to);
        }

        HWY_INLINE void add_pulse(const float* from, unsigned point, float* to) const
        {
            const float_tag d;
            const float* pulse = pulses + point * length;
            std::size_t i = 0;
            do {
                hn::Store(hn::Add(hn::LoadU(d, from + i), hn::Load(d, pulse + i)), d, to + i);
            } while ((i += float_lanes) < length);
        }

        const float* pulses;
        std::size_t length, stride;
    };

    view rows() const { return {d_pulses.data(), d_length, d_stride}; }

private:
    std::size_t d_length = 0, d_stride = 0;
    aligned_vector<float> d_pulses;
};

HWY_INLINE sample element(const float* row, std::size_t index)
{
    return {row[2 * index], row[2 * index + 1]};
}

/// What a path pays for the samples after its last symbol, if it is known that silence follows.
inline float tail_cost(const detector_window& window, unsigned memory, const float* row)
{
    float cost = 0;
    for (unsigned lag = 0; window.terminated && lag < memory; ++lag)
        cost += std::norm(clipped(window.samples[window.symbols + lag]) - element(row, lag));
    return cost;
}

/// The costs of a vector of slots, given c and the part that all of them share.
HWY_INLINE float_vector slot_costs(const move_table& table, std::size_t slot, float_vector shared,
                                   sample c)
{
    const float_tag d;
    return hn::MulAdd(hn::Load(d, &table.re[slot]), hn::Set(d, c.real()),
                      hn::MulAdd(hn::Load(d, &table.im[slot]), hn::Set(d, c.imag()), shared));
}

} // namespace gr::mlse::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
