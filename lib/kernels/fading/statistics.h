// SPDX-License-Identifier: GPL-3.0-or-later
// The second-order statistics of a fading channel, and the filters that whiten it.
#pragma once

#include "dsp/prediction.h"
#include "kernels/fading/configuration.h"

#include <array>
#include <functional>

namespace gr::mlse::fading
{

/// A fit goes no lower: such fading hardly moves within the symbols that predict one.
constexpr double least_doppler = 2e-4;

struct statistics {
    double doppler = 0.05;
    double snr_db = 20;
    double cfo = 0;
    double spread =
        0; ///< The standard deviation of the paths' delays, in symbols, if it is learned.

    /// N0 for unit symbol energy. It has a floor, which keeps a covariance invertible in floats.
    double noise() const;
    /// Whether the offset is beyond `max_cfo`. It may then be an alias of a still larger one, which
    /// puts every phase step wrong.
    bool is_far_off(const configuration& config) const;

    /// With the values that the user gave in place of these.
    statistics with_given(const configuration& config) const;
};

/// The correlation of scattered fading, over a time in which the Doppler shift turns by `cycles`.
double scattered_correlation(spectrum_shape spectrum, double cycles);

/// E h(t + lag) conj(h(t)) for a path of unit power; the lag is in symbols. The offset is left out.
complex_double path_correlation(const configuration& config, double doppler, double k_factor,
                                double lag);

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

/// A fit looks a little beyond `max_cfo`, so that an offset at that limit is not biased.
inline double offset_reach(const configuration& config) { return 1.25 * config.given.max_cfo; }

/// Or it looks a little beyond all offsets that the points can tell apart.
inline double widest_reach(const configuration& config) { return 0.6 / config.fold; }

/// Negative log-likelihood, in nats per sample.
using cost_function = std::function<double(const statistics&)>;

/// Moves each value that the user left open towards the least cost: by `gain` times a Newton
/// step, or by a bounded stride if the least is far. Returns whether all were already near it.
bool improve(statistics& estimate, const configuration& config, const cost_function& cost,
             double gain, std::optional<double> reach = {});

/// Finds the least cost from a rough start. An offset is sought as far as `reach`, if that is
/// given.
void converge(statistics& estimate, const configuration& config, const cost_function& cost,
              std::optional<double> reach = {});

} // namespace gr::mlse::fading
