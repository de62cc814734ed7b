// SPDX-License-Identifier: GPL-3.0-or-later
// A constellation brought to unit mean power, and the facts about it that designs need.
#pragma once

#include "core/slicer.h"

#include <algorithm>
#include <span>

namespace gr::mlse
{

/// Whether all have the same magnitude, but for the rounding of points that were typed in.
bool has_one_modulus(std::span<const sample> symbols);

struct unit_constellation {
    /// Throws std::invalid_argument if the points are not a constellation.
    explicit unit_constellation(std::span<const sample> given);

    /// The index of the point nearest to a value on the unit scale.
    std::uint8_t nearest(sample value) const { return grid.nearest(value); }

    /// A value whose squared distance from a point is less than this is nearest to that point.
    float safe_error() const { return std::min(gap_squared / 4, 1.F); }
    /// About the mean squared error of decisions on an estimate with this mean squared error.
    double decision_noise(double error) const;

    /// Writes the point of each index.
    void look_up(std::span<const std::uint8_t> indices, sample* out) const;

    /// Labels that differ in one bit between neighbours on a ring, a line or a square grid. On
    /// other shapes, or if the points are no power of two, they are merely distinct.
    std::vector<std::uint8_t> gray_labels() const;

    float scale; ///< The given points are `points` times this.
    std::vector<sample> points;
    slicer grid;
    sample mean;
    float peak = 0;        ///< The largest magnitude.
    float gap_squared = 0; ///< Between the two nearest points.
    /// The mean squared decision error of a signal that is spread evenly between the points.
    float blind_error = 0;
    unsigned symmetry = 1; ///< So many turns, of equal size, each leave the points as they are.
    bool real = true;      ///< All points lie on the real axis.
};

} // namespace gr::mlse
