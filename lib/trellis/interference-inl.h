// SPDX-License-Identifier: GPL-3.0-or-later
// Per-survivor decision feedback.
#if defined(MLSE_INTERFERENCE_INL_H) == defined(HWY_TARGET_TOGGLE)
#ifdef MLSE_INTERFERENCE_INL_H
#undef MLSE_INTERFERENCE_INL_H
#else
#define MLSE_INTERFERENCE_INL_H
#endif

#include "trellis/transition_table.h"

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
        d_pulses.assign(points.size() * d_length, 0);
        for (std::size_t point = 0; point < points.size(); ++point) {
            auto* pulse = reinterpret_cast<sample*>(&d_pulses[point * d_length]);
            for (std::size_t lag = 0; lag < taps.size(); ++lag)
                pulse[lag] = taps[lag] * points[point];
        }
    }

    /// Floats in a row, and from one row to the next.
    std::size_t length() const { return d_length; }
    std::size_t stride() const { return d_length + padding; }

    /// Makes `count` silent rows, and returns the first. It has zeros before it too.
    float* clear(aligned_vector<float>& rows, std::size_t count) const
    {
        rows.assign((count + 1) * stride(), 0);
        return rows.data() + stride();
    }

    /// A copy of what the loops need, which the compiler can keep in registers. `Vectors` is the
    /// length of a row, or 0 if that is not known at compile time.
    template <std::size_t Vectors>
    struct view {
        std::size_t length() const { return Vectors ? Vectors * float_lanes : any_length; }
        std::size_t stride() const { return length() + padding; }
        const float* pulse(unsigned point) const { return pulses + point * length(); }

        /// Moves one sample on, with this point as the newest symbol. `to` may be `from`.
        HWY_INLINE void extend(const float* from, unsigned point, float* to) const
        {
            add(from + 2, pulse(point), to);
        }

        /// Moves one sample back, with this point as the oldest symbol.
        HWY_INLINE void prepend(const float* from, unsigned point, float* to) const
        {
            add(from - 2, pulse(point), to);
        }

        HWY_INLINE void add(const float* from, const float* added, float* to) const
        {
            const float_tag d;
            std::size_t i = 0;
            do {
                hn::Store(hn::Add(hn::LoadU(d, from + i), hn::Load(d, added + i)), d, to + i);
            } while ((i += float_lanes) < length());
        }

        const float* pulses;
        std::size_t any_length;
    };

    template <std::size_t Vectors = 0>
    view<Vectors> rows() const
    {
        return {d_pulses.data(), d_length};
    }

    /// Calls `work` with the quickest view.
    template <class Work>
    HWY_INLINE auto with_rows(const Work& work) const
    {
        if constexpr (float_lanes > 1) {
            switch (d_length / float_lanes) {
            case 1:
                return work(rows<1>());
            case 2:
                return work(rows<2>());
            case 3:
                return work(rows<3>());
            default:
                break;
            }
        }
        return work(rows());
    }

private:
    static constexpr std::size_t padding = std::max<std::size_t>(float_lanes, 2);

    std::size_t d_length = 0;
    aligned_vector<float> d_pulses;
};

/// Makes the row of each state from its link, and copies the rows' first elements to any `heads`.
template <class Rows>
HWY_INLINE void extend_all(const Rows rows, std::size_t states, const link* links,
                           transition point_mask, const float* from, float* to, float* heads)
{
#pragma GCC unroll 8
    for (std::size_t state = 0; state < states; ++state) {
        const link step = links[state];
        float* const row = to + state * rows.stride();
        rows.extend(from + source_of(step) * rows.stride(), step & point_mask, row);
        if (heads)
            hwy::CopyBytes<sizeof(sample)>(row, heads + 2 * state);
    }
}

HWY_INLINE sample element(const float* row, std::size_t index)
{
    return {row[2 * index], row[2 * index + 1]};
}

/// What a path pays for the samples after its last symbol, if it is known that silence follows.
/// `scale` takes the samples to the scale of the row.
inline float tail_cost(const detector_window& window, unsigned memory, const float* row,
                       float scale = 1)
{
    float cost = 0;
    for (unsigned lag = 0; window.terminated && lag < memory; ++lag)
        cost +=
            std::norm(scale * clipped(window.samples[window.symbols + lag]) - element(row, lag));
    return cost;
}

} // namespace gr::mlse::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
