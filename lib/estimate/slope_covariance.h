// SPDX-License-Identifier: GPL-3.0-or-later
// The covariance of a Kalman filter for a value and its slope, which each tap has.
#pragma once

#include <algorithm>
#include <cmath>

namespace gr::mlse
{

/// Time counts symbols, and may run backward.
struct slope_covariance {
    double value = 0, cross = 0, slope = 0;

    struct gains {
        double value, slope;
    };

    /// The variance of the value after `time`, with this process noise.
    double predicted(double time, double value_noise, double slope_noise) const
    {
        const double length = std::abs(time);
        return value + time * (2 * cross + time * slope) +
               length * (value_noise + time * time * slope_noise * (1.0 / 3));
    }

    void advance(double time, double value_noise, double slope_noise)
    {
        value = predicted(time, value_noise, slope_noise);
        cross += time * (slope + std::abs(time) * slope_noise / 2);
        slope += std::abs(time) * slope_noise;
    }

    gains measure(double noise)
    {
        const double inverse = 1 / (value + noise);
        const gains k{value * inverse, cross * inverse};
        slope -= k.slope * cross;
        cross *= 1 - k.value;
        value *= 1 - k.value;
        return k;
    }
};

} // namespace gr::mlse
