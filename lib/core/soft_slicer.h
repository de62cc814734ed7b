// SPDX-License-Identifier: GPL-3.0-or-later
// Decisions on one noisy value at a time, hard and soft, for loops that cannot wait for a detector.
#pragma once

#include "core/constellation.h"

namespace gr::mlse
{

/// Values are at unit scale, and `noise` is the variance of their complex error.
class soft_slicer
{
public:
    explicit soft_slicer(const unit_constellation& constellation);

    /// The points that may have been sent: all, or the few nearest.
    std::span<const std::uint8_t> candidates(sample value);

    struct posterior {
        sample mean;
        float variance;
        float log_likelihood; ///< Of the value, but for the constant -ln(pi noise).
    };
    posterior soften(sample value, float noise);

    /// What unknown symbols tell of the carrier's phase, as a share of what known ones would.
    double phase_efficiency(double noise);

    /// Whether so many decisions are wrong that estimates from hard ones are biased.
    bool is_weak(double noise) const;

    /// The square of the angle that takes an outermost point to its neighbour, roughly.
    double angular_gap_squared() const
    {
        return d_constellation.gap_squared / (d_constellation.peak * d_constellation.peak);
    }

private:
    const unit_constellation& d_constellation;
    std::size_t d_count;                    ///< Of candidates.
    std::vector<std::uint8_t> d_neighbours; ///< For each point, itself and the nearest.
    std::vector<std::int16_t> d_cells;      ///< The point nearest to each cell of a grid, or -1.
    std::map<long, double> d_efficiencies;  ///< By the SNR in half decibels.
};

} // namespace gr::mlse
