// SPDX-License-Identifier: GPL-3.0-or-later
#include "estimate/tap_meter.h"

#include "dsp/sample_sums.h"
#include "dsp/vector_ops.h"

#include <numeric>

namespace gr::mlse
{
namespace
{

/// Past this span, the least squares would cost more than the rest of the receiver.
constexpr std::int64_t longest_solved = 40;

/// The curvature of the squared error along `step`, relative to that of random symbols. It is large
/// if the symbols repeat, and a plain gradient step would overshoot.
double curvature_along(std::span<const sample> step, std::span<const sample> symbols,
                       std::int64_t sps, std::vector<sample>& lags)
{
    const std::int64_t span = std::ssize(step) / sps;
    lags.resize(span);
    const auto some = symbols.first(symbols.size() - span);
    correlate(some, symbols.data(), lags);
    double sum = 0;
    for (std::int64_t l = 1; l < span; ++l)
        sum += 2 * (lags[l] * inner(step.subspan(l * sps), step.data())).real();
    return 1 + sum / (lags[0].real() * energy(step) + 1e-20);
}

} // namespace

double tap_meter::measure(sample_block& block, channel_estimate& estimate,
                          const decision_quality& decisions, std::span<const float> uncertainty)
{
    // Symbols with a mean, as in on-off keying, would otherwise take the DC offset's error for
    // theirs.
    std::span<const sample> residual = block.residual();
    if (d_signal.has_mean()) {
        d_scratch.resize(residual.size());
        offset_and_scale(residual, d_scratch.data(), mean(residual), 1, 1e3F);
        residual = d_scratch;
    }
    block.gradient(estimate, residual, 0, estimate.span(), d_gradient);
    const auto rows = double(block.count());
    if (decisions.variance > 0)
        for (std::size_t i = 0; i < d_gradient.size(); ++i)
            d_gradient[i] -= float(decisions.variance * rows) * estimate.taps[i];
    std::span<const sample> symbols =
        estimate.symbols.range(block.first() - estimate.span(), block.first() + block.count());
    if (d_signal.has_mean()) {
        d_centred.resize(symbols.size());
        offset_and_scale(symbols, d_centred.data(), mean(symbols), 1, 1e3F);
        symbols = d_centred;
    }
    const double weight =
        std::max(double(energy(symbols)) / double(symbols.size()) + decisions.variance,
                 0.3 * (1 - std::norm(d_signal.constellation.mean))) *
        rows;
    const double curvature =
        std::max(1.0, 0.8 * curvature_along(d_gradient, symbols, estimate.sps, d_scratch));
    taps = estimate.taps;
    d_last_rows = 0;
    repetitive = curvature > 2 + 4 * double(estimate.span()) / rows;
    if (repetitive) {
        variance = 1e3;
        return 0;
    }
    const double error = energy(d_gradient) / (weight * weight * curvature),
                 colour = estimate.noise.in_band / estimate.noise.power;
    variance = std::max(estimate.noise.in_band + measurement_floor * estimate.energy(),
                        0.8 * block.power() * colour) /
               weight;
    const auto count = double(taps.size());
    const double by_chance =
        std::max(block.power() / weight, variance) * (count + 4 * std::sqrt(count));
    if (d_signal
            .has_mean()) { // The mean makes crosstalk between all the taps, and it never dies away.
        block.gradient(estimate, block.residual(), 0, estimate.span(), d_gradient);
        cancel_crosstalk(block, estimate, uncertainty, rows);
    } else if (!uncertainty.empty() && estimate.span() <= longest_solved) {
        cancel_crosstalk(block, estimate, uncertainty, weight);
    } else {
        d_fit_noise = estimate.noise.in_band;
        const sample step = float(1 / (weight * curvature));
        fir_add({&step, 1}, d_gradient.data(), taps);
    }
    return error - by_chance;
}

void tap_meter::cancel_crosstalk(sample_block& block, channel_estimate& estimate,
                                 std::span<const float> uncertainty, double weight)
{
    const std::int64_t span = estimate.span(), sps = estimate.sps;
    const auto rows = double(block.count());
    block.gram(estimate, d_gram);
    // If the block shows more error than the filters expect, it is taken to lie where they expect
    // it.
    const double expected = std::reduce(uncertainty.begin(), uncertainty.end()) + 1e-12;
    const double scale =
                     std::max(1.0, (block.power() - 1.5 * d_fit_noise) * double(sps) / expected),
                 noise = d_fit_noise + 1e-5 * estimate.energy();
    double explained = 0, freedom = 0;
    for (std::int64_t p = 0; p < sps; ++p) {
        const auto loading = [&](std::int64_t l) {
            return noise / (scale * uncertainty[l * sps + p] + 1e-12);
        };
        d_system.set(d_gram, span, 1);
        for (std::int64_t l = 0; l < span; ++l) {
            d_system.diagonal(l) += float(loading(l) + 1e-4 * weight);
            d_system.side(l, 0) = d_gradient[l * sps + p];
        }
        if (!d_system.solve())
            continue;
        for (std::int64_t l = 0; l < span; ++l) {
            const complex_double error = d_system.side(l, 0);
            // The correlation that is left is the loading times the estimate.
            const double own = std::max<double>(d_gram[l * span + l].real(), 0.3 * weight);
            taps[l * sps + p] += sample(error * (1 + loading(l) / own));
            explained += (error * std::conj(complex_double(d_gradient[l * sps + p]))).real() +
                         loading(l) * std::norm(error);
            freedom += own / (own + loading(l));
        }
    }
    const double samples = rows * double(sps),
                 colour = estimate.noise.in_band / estimate.noise.power;
    d_last_noise = colour * std::max(block.power() * samples - explained, 0.0) /
                   std::max(samples - 1.3 * freedom, samples / 4);
    d_last_rows = rows;
    // Taps that cannot all be told apart in so few rows share their noise.
    variance = (std::max(d_fit_noise, 0.8 * d_last_noise) + measurement_floor * estimate.energy()) /
               weight / std::max(1 - freedom / samples, 0.3);
}

void tap_meter::accept()
{
    constexpr double memory = 256; // Symbols.
    d_fit_noise += d_last_rows / (d_last_rows + memory) *
                   (std::min(d_last_noise, 4 * d_fit_noise) - d_fit_noise);
}

} // namespace gr::mlse
