// SPDX-License-Identifier: GPL-3.0-or-later
// Cuts a window into overlapping stretches, one for each lane, and joins their outputs again.
#if defined(MLSE_TRELLIS_BCJR_LANES_INL_H) == defined(HWY_TARGET_TOGGLE)
#ifdef MLSE_TRELLIS_BCJR_LANES_INL_H
#undef MLSE_TRELLIS_BCJR_LANES_INL_H
#else
#define MLSE_TRELLIS_BCJR_LANES_INL_H
#endif

#include "reduced/interference-inl.h"

HWY_BEFORE_NAMESPACE();
namespace gr::mlse::HWY_NAMESPACE
{

/// The first stretch starts where the window does and the last ends with it, so those two edges
/// are exact. Positions count steps of the code.
class stretches
{
public:
    /// No output is used within `overlap` steps of a cut.
    stretches(std::size_t steps, std::size_t overlap) : d_steps(steps), d_overlap(overlap)
    {
        if (steps > 2 * overlap)
            d_hop = (steps - 2 * overlap + float_lanes - 1) / float_lanes;
        d_length = std::min(steps, d_hop + 2 * overlap);
    }

    std::size_t length() const { return d_length; }
    std::size_t start(std::size_t lane) const { return std::min(lane * d_hop, d_steps - d_length); }
    bool is_last(std::size_t lane) const { return start(lane) + d_length == d_steps; }

    /// Makes a vector of each item of a stretch, given `width` items a step.
    template <class From>
    void spread(const From* items, std::size_t width, aligned_vector<float>& vectors) const
    {
        const std::size_t count = d_length * width;
        vectors.resize(count * float_lanes);
        const From* stretch[float_lanes];
        for (std::size_t lane = 0; lane < float_lanes; ++lane)
            stretch[lane] = items + start(lane) * width;
        for (std::size_t i = 0; i < count; ++i)
            for (std::size_t lane = 0; lane < float_lanes; ++lane)
                vectors[i * float_lanes + lane] = float(stretch[lane][i]);
    }

    template <class From, class To>
    void join(const aligned_vector<From>& vectors, std::size_t width, std::vector<To>& items) const
    {
        items.resize(d_steps * width);
        for (std::size_t lane = 0, done = 0; done < items.size(); ++lane) {
            const std::size_t first = start(lane), end = first + d_length;
            const std::size_t limit = (is_last(lane) ? end : end - d_overlap) * width;
            const From* item = &vectors[(done - first * width) * float_lanes + lane];
            for (; done < limit; ++done, item += float_lanes)
                items[done] = To(*item);
        }
    }

private:
    std::size_t d_steps, d_overlap, d_hop = 0, d_length;
};

} // namespace gr::mlse::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
