// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/fading/statistics.h"

#include <algorithm>
#include <cmath>
#include <numbers>

namespace gr::mlse::fading
{
namespace
{

constexpr double lowest_snr_db = -10, highest_snr_db = 55;
/// Above it the unsearched start of the pulse is all the noise, so a fit would find no way back.
constexpr double highest_selective_snr_db = 36;
constexpr double most_doppler = 0.3; ///< Beyond it, not even BPSK has a usable error rate.
constexpr double most_spread = 1.1; ///< The earliest paths then leave the searched part of a pulse.
/// A probe moves a width by this share of itself, but by no less than a block can show.
constexpr double probe_share = 0.1, least_cfo_probe = 3e-4, least_spread_probe = 0.01;

/// One value of the statistics, as the fit moves it.
struct axis {
    double statistics::* member;
    double low, high;
    double probe; ///< Large enough to show the curvature.
};

std::vector<axis> open_axes(const statistics& now, const configuration& config, double limit)
{
    std::vector<axis> axes;
    if (limit > 0)
        axes.push_back({&statistics::cfo, -limit, limit,
                        std::max(probe_share * now.doppler, least_cfo_probe)});
    if (!config.given.doppler)
        axes.push_back({&statistics::doppler, least_doppler, most_doppler,
                        std::max(probe_share * now.doppler, least_doppler)});
    if (!config.given.snr_db)
        axes.push_back({&statistics::snr_db, lowest_snr_db,
                        config.learns_profile() ? highest_selective_snr_db : highest_snr_db - 1,
                        1});
    // The cost is even in the spread, so it has no slope at zero.
    if (config.learns_profile())
        axes.push_back({&statistics::spread, least_spread_probe, most_spread,
                        std::max(probe_share * now.spread, least_spread_probe)});
    return axes;
}

/// Fading has most of its power near the edges of its spectrum. A far narrower spectrum can sit at
/// one of them, where no step along one axis finds it. This tries the half at each edge.
bool narrow(statistics& estimate, const cost_function& cost, double limit)
{
    constexpr double least_gain = 0.005; // Nats: about the chance gain of two values in a block.
    if (estimate.doppler < 2 * least_doppler)
        return false;
    const statistics wide = estimate;
    double least = cost(wide) - least_gain;
    for (const double side : {-1, 1}) {
        statistics half = wide;
        half.doppler /= 2;
        half.cfo =
            std::clamp(wide.cfo + side * half.doppler * std::numbers::sqrt2 / 2, -limit, limit);
        if (const double found = cost(half); found < least) {
            least = found;
            estimate = half;
        }
    }
    return estimate.doppler < wide.doppler;
}

} // namespace

double statistics::noise() const { return std::pow(10, -std::min(snr_db, highest_snr_db) / 10); }

// A fit goes by the spectrum's edges. Where few rays reach those, it is out by up to a quarter of
// the Doppler.
bool statistics::is_far_off(const configuration& config) const
{
    constexpr double precision = 0.002; // Of a fit to one block.
    return config.symmetric() && std::abs(cfo) > offset_reach(config) + doppler / 4 + precision;
}

statistics statistics::with_given(const configuration& config) const
{
    return {config.given.doppler.value_or(doppler), config.given.snr_db.value_or(snr_db), cfo,
            spread};
}

double scattered_correlation(spectrum_shape spectrum, double cycles)
{
    const double angle = 2 * std::numbers::pi * cycles;
    if (spectrum == spectrum_shape::jakes)
        return ::j0(angle);
    if (spectrum == spectrum_shape::gaussian)
        return std::exp(-angle * angle / 8);
    return angle == 0 ? 1 : std::sin(angle) / angle;
}

complex_double path_correlation(const configuration& config, double doppler, double k_factor,
                                double lag)
{
    const complex_double direct =
        std::polar(k_factor, 2 * std::numbers::pi * lag * config.given.los_doppler);
    return (scattered_correlation(config.spectrum, doppler * lag) + direct) / (1 + k_factor);
}

void covariance::blend(double kept, const covariance& other, double weight)
{
    for (std::size_t i = 0; i < d_values.size(); ++i)
        d_values[i] = kept * d_values[i] + weight * other.d_values[i];
}

// The factorization of equation 20, oldest sample first. A fit makes hundreds of calls on at most
// 17 rows, and with dsp/cholesky.h the whole detector takes 1.2 to 1.7 times as long.
whitener::whitener(const covariance& of, unsigned prediction_order) : order(prediction_order)
{
    // Column k of the upper triangle. Its parts are apart so that the inner loop is vectorized.
    double real[covariance::side][covariance::side], imag[covariance::side][covariance::side];
    for (unsigned k = 0; k <= order; ++k) {
        for (unsigned i = 0; i <= k; ++i) {
            real[k][i] = of(i, k).real();
            imag[k][i] = of(i, k).imag();
        }
    }
    taps[0] = 1;
    for (unsigned k = order; k > 0; --k) {
        if (!(real[k][k] > 0))
            return;
        const double inverse = 1 / real[k][k];
        for (unsigned j = 0; j < k; ++j) {
            const double share_re = real[k][j] * inverse, share_im = -imag[k][j] * inverse;
            for (unsigned i = 0; i <= j; ++i) {
                real[j][i] -= real[k][i] * share_re - imag[k][i] * share_im;
                imag[j][i] -= real[k][i] * share_im + imag[k][i] * share_re;
            }
        }
    }
    if (!(real[0][0] > 0))
        return;
    variance = real[0][0];
    for (unsigned k = 1; k <= order; ++k) {
        complex_double sum;
        for (unsigned i = 0; i < k; ++i)
            sum += taps[i] * complex_double(real[k][i], imag[k][i]);
        taps[k] = -sum / real[k][k];
    }
}

double whitener::variance_on(const covariance& actual) const
{
    double sum = 0;
    for (unsigned i = 0; i <= order; ++i) {
        complex_double row;
        for (unsigned j = 0; j <= order; ++j)
            row += actual(i, j) * std::conj(taps[j]);
        sum += (taps[i] * row).real();
    }
    return sum;
}

bool improve(statistics& estimate, const configuration& config, const cost_function& cost,
             double gain, std::optional<double> reach)
{
    constexpr double stride = 3, close = 0.4; // In probes.
    constexpr double rounding = 1e-5;         // Of a cost.
    bool near = true;
    for (const axis& along : open_axes(estimate, config, reach.value_or(offset_reach(config)))) {
        const auto cost_at = [&](double probes) {
            statistics moved = estimate;
            moved.*along.member += probes * along.probe;
            return cost(moved);
        };
        const double here = cost_at(0), below = cost_at(-1), above = cost_at(1);
        const double slope = (above - below) / 2, curvature = above + below - 2 * here;
        if (!(std::abs(slope) > rounding))
            continue;
        const double probes = std::abs(slope) < stride * curvature ? -gain * slope / curvature
                                                                   : -std::copysign(stride, slope);
        double& moving = estimate.*along.member;
        const double moved = std::clamp(moving + probes * along.probe, along.low, along.high);
        near = near && std::abs(moved - moving) < close * along.probe;
        moving = moved;
    }
    return near;
}

void converge(statistics& estimate, const configuration& config, const cost_function& cost,
              std::optional<double> reach)
{
    constexpr int most_sweeps = 12;
    for (int sweep = 0; sweep < most_sweeps; ++sweep) {
        const bool near = improve(estimate, config, cost, 1, reach);
        const bool narrowed =
            !config.given.doppler && narrow(estimate, cost, reach.value_or(offset_reach(config)));
        if (near && !narrowed)
            return;
    }
}

} // namespace gr::mlse::fading
