// SPDX-License-Identifier: GPL-3.0-or-later
// A constellation brought to unit mean power, and the facts about it that designs need.
#pragma once

#include <gnuradio/mlse/kernel/fields.h>

#include <span>

namespace gr::mlse
{

struct unit_constellation {
    /// Throws std::invalid_argument if the points are not a constellation.
    explicit unit_constellation(std::span<const sample> given);

    /// The index of the point nearest to a value on the unit scale.
    std::uint8_t nearest(sample value) const;

    /// Writes the point of each index.
    void look_up(std::span<const std::uint8_t> indices, sample* out) const;

    /// Labels that differ in one bit between neighbours on a ring, a line or a square grid. On
    /// other
    /// shapes, or if the points are no power of two, they are merely distinct.
    std::vector<std::uint8_t> gray_labels() const;

    std::vector<sample> points;
    float scale = 1; ///< The given points are these times `scale`.
    sample mean;
    float peak = 0;        ///< The largest magnitude.
    float gap_squared = 0; ///< Between the two nearest points.
    unsigned symmetry = 1; ///< So many turns, of equal size, each leave the points as they are.
    bool real = true;      ///< All points lie on the real axis.
};

} // namespace gr::mlse
