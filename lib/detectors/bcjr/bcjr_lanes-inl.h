// SPDX-License-Identifier: GPL-3.0-or-later
// Cuts a window into overlapping sub-blocks, one for each lane, and joins their outputs again.
#if defined(MLSE_BCJR_LANES_INL_H) == defined(HWY_TARGET_TOGGLE)
#ifdef MLSE_BCJR_LANES_INL_H
#undef MLSE_BCJR_LANES_INL_H
#else
#define MLSE_BCJR_LANES_INL_H
#endif

#include "trellis/interference-inl.h"
#include "trellis/transpose-inl.h"

HWY_BEFORE_NAMESPACE();
namespace gr::mlse::HWY_NAMESPACE
{

HWY_INLINE float_vector get(const float* vectors, std::size_t index)
{
    return hn::Load(float_tag(), vectors + index * float_lanes);
}

HWY_INLINE void put(float_vector value, float* vectors, std::size_t index)
{
    hn::Store(value, float_tag(), vectors + index * float_lanes);
}

/// The first sub-block starts where the window does and the last ends with it, so those two edges
/// are exact. Positions count steps of the code.
class sub_blocks
{
public:
    /// No output is used within `overlap` steps of a cut.
    sub_blocks(std::size_t steps, std::size_t overlap) : d_steps(steps), d_overlap(overlap)
    {
        if (steps > 2 * overlap)
            d_hop = (steps - 2 * overlap + float_lanes - 1) / float_lanes;
        d_length = std::min(steps, d_hop + 2 * overlap);
    }

    std::size_t length() const { return d_length; }
    std::size_t overlap() const { return d_overlap; }
    std::size_t start(std::size_t lane) const { return std::min(lane * d_hop, d_steps - d_length); }
    bool is_last(std::size_t lane) const { return start(lane) + d_length == d_steps; }

    /// Makes a vector of each item of a sub-block, given `width` items a step.
    void spread(const float* items, std::size_t width, float* vectors) const
    {
        const std::size_t count = d_length * width, whole = count / tile_side * tile_side;
        for (std::size_t first = 0; first < float_lanes; first += tile_side) {
            const float* rows[tile_side];
            for (std::size_t row = 0; row < tile_side; ++row)
                rows[row] = items + start(first + row) * width;
            float* const columns = vectors + first;
            for (std::size_t i = 0; i < whole; i += tile_side)
                transpose_tile([&](std::size_t row) { return rows[row] + i; },
                               [&](std::size_t row) { return columns + (i + row) * float_lanes; });
            for (std::size_t i = whole; i < count; ++i)
                for (std::size_t row = 0; row < tile_side; ++row)
                    columns[i * float_lanes + row] = rows[row][i];
        }
    }

    /// The way back. Where two sub-blocks overlap, each gives the half that is far from its cut.
    void join(const float* vectors, std::size_t width, std::vector<float>& items) const
    {
        items.resize(d_steps * width);
        const std::size_t margin = std::min(d_overlap, d_length) * width, count = d_length * width;
        const std::size_t end = margin + (d_hop * width) / tile_side * tile_side;
        for (std::size_t first = 0; first < float_lanes; first += tile_side) {
            float* rows[tile_side];
            for (std::size_t row = 0; row < tile_side; ++row)
                rows[row] = &items[start(first + row) * width];
            const float* const columns = vectors + first;
            for (std::size_t i = margin; i < end; i += tile_side)
                transpose_tile([&](std::size_t row) { return columns + (i + row) * float_lanes; },
                               [&](std::size_t row) { return rows[row] + i; });
            for (std::size_t row = 0; row < tile_side; ++row) {
                const std::size_t stop = is_last(first + row) ? count : count - margin;
                for (std::size_t i = end; i < stop; ++i)
                    rows[row][i] = columns[i * float_lanes + row];
            }
        }
        for (std::size_t i = 0; i < margin; ++i)
            items[i] = vectors[i * float_lanes];
    }

private:
    std::size_t d_steps, d_overlap, d_hop = 0, d_length;
};

/// Forward metrics usually forget their start within the overlap. On data that the channel nulls,
/// such as 1010... through a notch, they never do, and a lane must start from its neighbour's.
class boundaries
{
public:
    void clear(std::size_t states)
    {
        d_states = states;
        for (std::vector<float>* metrics : {&d_handed_on, &d_expected, &d_reached})
            metrics->resize(states * float_lanes);
    }

    /// Looks at the metrics before each of the steps from `first` to `end`, `stride` floats apart.
    void note(const sub_blocks& lanes, std::size_t first, std::size_t end, const float* alphas,
              std::size_t stride)
    {
        const auto copy = [&](std::size_t step, std::size_t lane, float* to) {
            for (std::size_t state = 0; step >= first && step < end && state < d_states; ++state)
                to[state] = alphas[(step - first) * stride + state * float_lanes + lane];
        };
        for (std::size_t lane = 1; lane < float_lanes; ++lane) {
            if (!is_boundary(lanes, lane))
                continue;
            const std::size_t hop = lanes.start(lane) - lanes.start(lane - 1);
            copy(hop, lane - 1, &d_handed_on[lane * d_states]);
            copy(hop + lanes.overlap(), lane - 1, &d_expected[lane * d_states]);
            copy(lanes.overlap(), lane, &d_reached[lane * d_states]);
        }
    }

    /// Gives a new start to each lane that disagrees with the one before where its output begins.
    /// Returns whether there was one.
    bool mend(const sub_blocks& lanes, float noise, float* starts) const
    {
        bool mended = false;
        for (std::size_t lane = 1; lane < float_lanes; ++lane) {
            if (!is_boundary(lanes, lane) || agree(lane, 0.05F * noise + 1e-4F))
                continue;
            mended = true;
            for (std::size_t state = 0; state < d_states; ++state)
                starts[state * float_lanes + lane] = d_handed_on[lane * d_states + state];
        }
        return mended;
    }

private:
    static bool is_boundary(const sub_blocks& lanes, std::size_t lane)
    {
        return lanes.overlap() > 0 && lanes.start(lane) > 0;
    }

    bool agree(std::size_t lane, float tolerance) const
    {
        const auto one = std::span(d_expected).subspan(lane * d_states, d_states);
        const auto other = std::span(d_reached).subspan(lane * d_states, d_states);
        const float one_least = std::ranges::min(one), other_least = std::ranges::min(other);
        return std::ranges::equal(one, other, [&](float a, float b) {
            return std::abs(std::min(a - one_least, sample_limit) -
                            std::min(b - other_least, sample_limit)) <= tolerance;
        });
    }

    std::size_t d_states = 0;
    /// By lane: the metrics of the lane before where this one starts, and where its output begins;
    /// and its own there.
    std::vector<float> d_handed_on, d_expected, d_reached;
};

} // namespace gr::mlse::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
