// SPDX-License-Identifier: GPL-3.0-or-later
// Hard decisions: the point of a constellation that is nearest to a value.
#pragma once

#include <gnuradio/mlse/kernel/fields.h>

#include <array>
#include <atomic>
#include <memory>
#include <span>

namespace gr::mlse
{

/// A grid remembers the cells that lie in one point's region, so most values need no search. Copies
/// share the grid, and any number of threads may slice at once.
class slicer
{
public:
    explicit slicer(std::vector<sample> points);

    /// The index of the nearest point; of two as near, the first.
    std::uint8_t nearest(sample value) const
    {
        const float column = value.real() * d_scale + side / 2.F,
                    row = value.imag() * d_scale + side / 2.F;
        if (!(column >= 0 && column < side && row >= 0 && row < side))
            return search(value);
        const unsigned known =
            (*d_cells)[int(row) * side + int(column)].load(std::memory_order_relaxed);
        return known >= first_point ? std::uint8_t(known) : resolve(value, int(row), int(column));
    }

    /// The same for many values, whose real and imaginary parts lie apart.
    void nearest(const float* re, const float* im, std::span<std::uint8_t> indices) const;

    /// The same without the grid, which is quicker for a place that is looked up only once.
    std::uint8_t search(sample value) const;

private:
    static constexpr int side = 128;
    /// What a cell holds. A point's index is in the low byte.
    static constexpr std::uint16_t unseen = 0, mixed = 1, first_point = 256;
    using grid = std::array<std::atomic<std::uint16_t>, std::size_t(side) * side>;

    std::uint8_t resolve(sample value, int row, int column) const;

    std::vector<sample> d_points;
    std::shared_ptr<grid> d_cells;
    float d_scale; ///< Cells for a unit of distance.
};

} // namespace gr::mlse
