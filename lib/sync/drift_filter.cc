// SPDX-License-Identifier: GPL-3.0-or-later
#include "sync/drift_filter.h"

#include <array>

namespace gr::mlse
{

drift_covariance drift_covariance::after(double time, const process_noise& noise) const
{
    const double t = time, h = t * t / 2, length = std::abs(t);
    const double a0 = p00 + t * p01 + h * p02, a1 = p01 + t * p11 + h * p12,
                 a2 = p02 + t * p12 + h * p22;
    const double b1 = p11 + t * p12, b2 = p12 + t * p22;
    const double slope = noise.slope * length, curvature = noise.curvature * length;
    return {a0 + t * a1 + h * a2 + noise.value * length +
                h * (slope * (2.0 / 3) + curvature * h * 0.2),
            a1 + t * a2 + t * (slope / 2 + curvature * h / 4),
            a2 + curvature * h * (1.0 / 3),
            b1 + t * b2 + slope + curvature * h * (2.0 / 3),
            b2 + curvature * t / 2,
            p22 + curvature};
}

drift_state drift_covariance::measure(double variance)
{
    const double inverse = 1 / (p00 + variance), kept = variance * inverse;
    const drift_state gain{p00 * inverse, p01 * inverse, p02 * inverse};
    *this = {p00 * kept,
             p01 * kept,
             p02 * kept,
             p11 - gain.slope * p01,
             p12 - gain.slope * p02,
             p22 - gain.curvature * p02};
    return gain;
}

// Bryson and Frazier's form, which inverts no matrix: a pass back gathers the gradient of the later
// measurements' log-likelihood, and its curvature.
void smooth_drift(drift_belief start, std::span<const drift_measurement> measurements,
                  bool leave_own_out, std::vector<double>& values)
{
    struct step {
        std::array<double, 3> gain;
        double innovation, precision;
    };
    std::vector<step> steps;
    steps.reserve(measurements.size());
    for (drift_state x; const drift_measurement& seen : measurements) {
        x = x.after(seen.time - start.time);
        start = start.at(seen.time);
        const double error = seen.value - x.value,
                     precision = 1 / (start.covariance.p00 + seen.variance);
        const drift_state k = start.covariance.measure(seen.variance);
        x = {x.value + k.value * error, x.slope + k.slope * error,
             x.curvature + k.curvature * error};
        steps.push_back({{k.value, k.slope, k.curvature}, error, precision});
    }

    values.resize(measurements.size());
    std::array<double, 3> gradient{};
    std::array<std::array<double, 3>, 3> information{};
    for (std::size_t k = steps.size(); k-- > 0;) {
        const auto& [gain, innovation, precision] = steps[k];
        double pull = innovation * precision, stiffness = precision;
        std::array<double, 3> along{};
        for (std::size_t i = 0; i < 3; ++i) {
            for (std::size_t j = 0; j < 3; ++j)
                along[i] += information[i][j] * gain[j];
            pull -= gain[i] * gradient[i];
            stiffness += gain[i] * along[i];
        }
        values[k] = measurements[k].value -
                    pull * (leave_own_out ? 1 / stiffness : measurements[k].variance);
        gradient[0] += pull;
        information[0][0] += stiffness;
        for (std::size_t i = 0; i < 3; ++i) {
            information[0][i] -= along[i];
            information[i][0] -= along[i];
        }

        const double t = k > 0 ? measurements[k].time - measurements[k - 1].time : 0;
        const auto step_back = [t](double& first, double& second, double& third) {
            third += t * (second + t * first / 2);
            second += t * first;
        };
        step_back(gradient[0], gradient[1], gradient[2]);
        for (auto& row : information)
            step_back(row[0], row[1], row[2]);
        for (std::size_t j = 0; j < 3; ++j)
            step_back(information[0][j], information[1][j], information[2][j]);
    }
}

} // namespace gr::mlse
