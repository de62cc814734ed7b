// SPDX-License-Identifier: GPL-3.0-or-later
// The second-order statistics of a fading channel, and the filters that whiten it.
#pragma once

#include "dsp/prediction.h"
#include "kernels/fading/configuration.h"

#include <array>
#include <functional>

namespace gr::mlse::fading
{

struct statistics {
    double doppler = 0.05;
    double snr_db = 20;
    double cfo = 0;

    /// N0 for unit symbol energy. It has a floor, which keeps a covariance invertible in floats.
    double noise() const;
    /// With the values that the user gave in place of these.
    statistics with_given(const configuration& config) const;
};

/// E h(t + lag) conj(h(t)) for a path of unit power; the lag is in symbols. The offset is left out.
complex_double path_correlation(double doppler, double k_factor, double los_doppler, double lag);

/// Element (i, j) is E y[k - i] conj(y[k - j]).
class covariance
{
public:
    static constexpr std::size_t side = max_order + 1;

    complex_double& operator()(std::size_t i, std::size_t j) { return d_values[i * side + j]; }
    const complex_double& operator()(std::size_t i, std::size_t j) const
    {
        return d_values[i * side + j];
    }

    /// Becomes `kept` times itself, plus `weight` times `other`.
    void blend(double kept, const covariance& other, double weight);

private:
    std::array<complex_double, side * side> d_values{};
};

/// The sum of taps[j] y[k - j] is what the past does not predict of y[k]. The first tap is 1.
struct whitener {

    /// Reads the upper triangle. If that is not positive definite, it predicts nothing.
    whitener(const covariance& of, unsigned prediction_order);

    /// The variance of the output on samples that have another covariance.
    double variance_on(const covariance& actual) const;

    unsigned order = 0;
    std::array<complex_double, max_order + 1> taps{};
    double variance = 1;
};

/// Negative log-likelihood, in nats per sample.
using cost_function = std::function<double(const statistics&)>;

/// Moves each value that the user left open towards the least cost: by `gain` times a Newton
/// step, or by a bounded stride if the least is far. Returns whether all were already near it.
bool improve(statistics& estimate, const configuration& config, const cost_function& cost,
             double gain);

/// Finds the least cost from a rough start.
void converge(statistics& estimate, const configuration& config, const cost_function& cost);

} // namespace gr::mlse::fading
