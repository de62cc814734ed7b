// SPDX-License-Identifier: GPL-3.0-or-later
// The Kalman recursion for a value and its slope, which the carrier, the clock and each tap share.
#pragma once

#include <algorithm>
#include <cmath>

namespace gr::mlse
{

/// Time counts symbols, and may run backward.
struct drift_covariance {
    double value = 0, cross = 0, slope = 0;

    struct gains {
        double value, slope;
    };

    /// The variance of the value after `time`, when it wanders and its slope does.
    double predicted(double time, double wander, double slope_wander) const
    {
        const double length = std::abs(time);
        return value + time * (2 * cross + time * slope) +
               length * (wander + time * time * slope_wander * (1.0 / 3));
    }

    void advance(double time, double wander, double slope_wander)
    {
        value = predicted(time, wander, slope_wander);
        cross += time * (slope + std::abs(time) * slope_wander / 2);
        slope += std::abs(time) * slope_wander;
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

/// A second-order loop that finds its own bandwidth: it widens while its errors are larger than it
/// expects, and narrows while they are smaller.
class adaptive_loop
{
public:
    struct correction {
        double value = 0, slope = 0;
    };

    adaptive_loop() = default;
    /// `noise` is the variance of a measurement on one symbol.
    adaptive_loop(drift_covariance start, double noise, double most_wander)
        : d_covariance(start), d_noise(noise), d_most(most_wander), d_wander(least())
    {
    }

    double variance_after(double time) const
    {
        return d_covariance.predicted(time, d_wander, slope_wander());
    }

    /// Takes an error measured over `symbols`, `time` after the last. `extra` is more variance.
    correction update(double time, double error, double noise, double symbols, double extra)
    {
        d_noise = noise;
        const double variance = noise / symbols + extra;
        const double surprise = error * error / (variance_after(time) + variance);
        if (surprise > 9) // No small step would explain this.
            d_wander = std::max(d_wander, 0.1 * error * error / std::max(std::abs(time), 32.0));
        d_wander =
            std::clamp(d_wander * std::exp(0.2 * (std::min(surprise, 9.0) - 1.3)), least(), d_most);
        d_covariance.advance(time, d_wander, slope_wander());
        const drift_covariance::gains k = d_covariance.measure(variance);
        return {k.value * error, k.slope * error};
    }

    void coast(double time) { d_covariance.advance(time, d_wander, slope_wander()); }

private:
    double least() const { return std::min(d_noise * 2e-7, d_most); }
    /// This keeps the loop well damped at any bandwidth.
    double slope_wander() const { return d_wander * std::min(d_wander / (8 * d_noise), 1e-4); }

    drift_covariance d_covariance;
    double d_noise = 1, d_most = 1, d_wander = 0;
};

} // namespace gr::mlse
