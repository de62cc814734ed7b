// SPDX-License-Identifier: GPL-3.0-or-later
// The Kalman filter and smoother of a drifting quantity: a carrier's phase, or a clock's delay.
//
// The state is a value, its slope and its curvature, and each takes a random walk. Time counts
// symbols, and may run backward.
#pragma once

#include "sync/sync_state.h"

#include <span>

namespace gr::mlse
{

/// The variance that each part of the state gains in a symbol.
struct process_noise {
    double value = 0, slope = 0, curvature = 0;
};

/// The upper triangle: 0 is the value, 1 the slope and 2 the curvature.
struct drift_covariance {
    double p00 = 0, p01 = 0, p02 = 0, p11 = 0, p12 = 0, p22 = 0;

    drift_covariance after(double time, const process_noise& noise) const;

    /// Takes in a measurement of the value, and returns the gain for its innovation.
    drift_state measure(double variance);
};

struct drift_measurement {
    double time, value, variance;
};

/// A belief that the state is zero at some time, and how it loses its certainty from there.
struct drift_belief {
    double time = 0;
    drift_covariance covariance;
    process_noise noise;

    drift_belief at(double later) const
    {
        return {later, covariance.after(later - time, noise), noise};
    }
    /// The same as `at(later).covariance.p00`.
    double variance_at(double later) const
    {
        const drift_covariance& p = covariance;
        const double t = later - time, h = t * t / 2;
        return p.p00 + 2 * t * p.p01 + h * (2 * (p.p02 + p.p11 + t * p.p12) + h * p.p22) +
               std::abs(t) *
                   (noise.value + h * (noise.slope * (2.0 / 3) + noise.curvature * h * 0.2));
    }
};

/// The value at each measurement's time, as the belief and the measurements show it. With
/// `leave_own_out`, each estimate ignores its own measurement, so that a wrong decision behind that
/// cannot confirm itself (de Jong, 1989).
void smooth_drift(drift_belief start, std::span<const drift_measurement> measurements,
                  bool leave_own_out, std::vector<double>& values);

} // namespace gr::mlse
