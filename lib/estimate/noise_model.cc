// SPDX-License-Identifier: GPL-3.0-or-later
#include "estimate/noise_model.h"

#include "dsp/vector_ops.h"

#include <algorithm>

namespace gr::mlse
{
namespace
{
constexpr double least_power = 1e-7; // Of a signal with unit power.
}

void noise_model::clear()
{
    d_sums = {};
    d_count = 0;
}

void noise_model::assume_white(double level)
{
    power = in_band = whitened_power = level + least_power;
    correlation = 1;
    whitener.resize(1);
}

void noise_model::add(std::span<const sample> residual, double scale, double memory,
                      std::span<const sample> taps, double symbol_variance)
{
    const double kept = std::exp(-double(residual.size()) / memory);
    std::array<sample, std::tuple_size_v<decltype(d_sums)>> lags{};
    // Each lag takes every pair there is, which keeps the estimate positive definite.
    const std::size_t body = residual.size() - std::min(residual.size(), lags.size() - 1);
    correlate(residual.first(body), residual.data(), lags);
    for (std::size_t n = body; n < residual.size(); ++n)
        for (std::size_t l = 0; n + l < residual.size(); ++l)
            lags[l] += residual[n] * std::conj(residual[n + l]);
    for (std::size_t l = 0; symbol_variance > 0 && l < std::min(lags.size(), taps.size()); ++l)
        lags[l] += float(symbol_variance * double(residual.size()) / double(d_sps)) *
                   std::conj(inner(taps.subspan(l), taps.data()));
    for (std::size_t l = 0; l < lags.size(); ++l)
        d_sums[l] = kept * d_sums[l] + scale * complex_double(std::conj(lags[l]));
    d_count = kept * d_count + double(residual.size());
    fit();
}

double noise_model::along(std::span<const sample> taps) const
{
    if (whitener.size() == 1)
        return in_band;
    double sum = 0;
    for (std::size_t l = 1; l < std::min(d_sums.size(), taps.size()); ++l)
        sum +=
            2 * (std::conj(d_sums[l]) * complex_double(inner(taps.subspan(l), taps.data()))).real();
    return power + sum / (d_count * energy(taps) + 1e-30);
}

/// The median, which one interfering tone does not move.
double noise_model::band_density(const prediction& model) const
{
    std::array<double, 7> densities{};
    const complex_double step = std::polar(1.0, 0.9 / double(d_sps));
    complex_double turn = std::conj(step * step * step);
    for (double& density : densities) {
        complex_double response;
        for (auto tap = model.filter.rbegin(); tap != model.filter.rend(); ++tap)
            response = response * turn + *tap;
        density = model.errors.back() / std::norm(response);
        turn *= step;
    }
    std::ranges::nth_element(densities, densities.begin() + 3);
    return densities[3];
}

void noise_model::fit()
{
    auto r = d_sums;
    for (complex_double& lag : r)
        lag /= std::max(d_count, 1.0);
    power = in_band = whitened_power = r[0].real() + least_power;
    r[0] = power;
    correlation = 1;
    whitener = {1.F};

    // While lags are small, each is about its reflection coefficient.
    const double price = 1 + std::log(d_count + 1);
    constexpr double hopeless = 0.6;
    double lead = 0;
    if (std::ranges::all_of(std::span(r).subspan(1), [&](complex_double lag) {
            return (lead += d_count * std::norm(lag) / (power * power) - hopeless * price) < 0;
        }))
        return;

    const std::vector<double> errors = predict(r).errors;
    std::size_t order = 0;
    double best = 0;
    for (std::size_t p = 1; p < errors.size(); ++p) { // The shortest description of the residual.
        const double gain = d_count * std::log(errors[0] / errors[p]) - double(p) * price;
        if (gain > best) {
            best = gain;
            order = p;
        }
    }
    if (order == 0)
        return;
    for (const complex_double lag : std::span(r).subspan(1))
        correlation += 2 * std::norm(lag) / (power * power);
    const auto lags = std::span(r).first(order + 1);
    in_band = band_density(predict(lags));
    // Where a filter has removed signal and noise alike, errors in the channel's model must not be
    // taken for a clean signal. A short residual shows ripples that are not there, so it gets a
    // higher floor.
    const double floor = 0.03 + 600 / d_count;
    r[0] += floor * in_band;
    const prediction model = predict(lags);
    whitener.assign(model.filter.begin(), model.filter.end());
    whitened_power = model.errors.back() / (1 + floor);
}

} // namespace gr::mlse
