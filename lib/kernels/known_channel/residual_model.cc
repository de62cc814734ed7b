// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/known_channel/residual_model.h"

#include "dsp/fft.h"

#include <algorithm>
#include <array>
#include <cmath>
#include <limits>
#include <numbers>
#include <numeric>

namespace gr::mlse
{
namespace
{

/// From one entry of the table to the next, the noise grows by 1.5 dB.
constexpr double log_step = 0.15 * std::numbers::ln10;

/// The symbol error rate at the residual's limit. Near 10%, the residual of a dense constellation
/// is already that of any signal at all.
constexpr double limiting_error_rate = 0.05;

/// With a code, the limit is at this multiple of the SNR that its rate needs: 1.8 dB. The best
/// codeword fits uncoded symbols of the same constellation about 1 dB better than that SNR.
constexpr double limiting_gap = 1.5;

/// Where a rising function of the noise reaches a value.
template <class Function>
double solve(const Function& rising, double wanted, double low, double high)
{
    constexpr double resolution = 1.01; // 0.04 dB.
    while (high > resolution * low) {
        const double middle = std::sqrt(low * high);
        (rising(middle) < wanted ? low : high) = middle;
    }
    return std::sqrt(low * high);
}

} // namespace

// At this noise, a slicer errs about once in a thousand symbols.
slicer_curve::slicer_curve(const unit_constellation& constellation)
    : d_real(constellation.real), d_least_noise(constellation.gap_squared / 24),
      d_table(std::make_shared<table>())
{
    d_table->points = constellation.points;
}

// The draws lie on a spiral of golden angles, which covers a Gaussian more evenly than chance does.
const slicer_curve::table& slicer_curve::filled() const
{
    std::call_once(d_table->made, [this] {
        constexpr std::size_t draws = 1024;
        const std::vector<sample>& points = d_table->points;
        std::vector<sample> sent(draws), noise(draws);
        double total = 0;
        for (std::size_t i = 0; i < draws; ++i) {
            const double radius = std::sqrt(-std::log((double(i) + 0.5) / draws));
            noise[i] =
                sample(std::polar(radius, 2 * std::numbers::pi * std::numbers::phi * double(i)));
            noise[i].imag(d_real ? 0 : noise[i].imag());
            sent[i] = points[i % points.size()];
            total += std::norm(noise[i]);
        }
        std::vector<float> re(draws), im(draws), least(draws);
        for (std::size_t entry = 0; entry < entries; ++entry) {
            const auto power = float(d_least_noise * std::exp(log_step * double(entry)));
            for (std::size_t i = 0; i < draws; ++i) {
                re[i] = sent[i].real() + std::sqrt(power) * noise[i].real();
                im[i] = sent[i].imag() + std::sqrt(power) * noise[i].imag();
                least[i] = std::numeric_limits<float>::max();
            }
            for (const sample point : points)
                for (std::size_t i = 0; i < draws; ++i)
                    least[i] = std::min(least[i], std::norm(sample(re[i], im[i]) - point));
            double errors = 0;
            for (std::size_t i = 0; i < draws; ++i)
                errors += least[i] < std::norm(sample(re[i], im[i]) - sent[i]) ? 1 : 0;
            d_table->share[entry] =
                std::accumulate(least.begin(), least.end(), 0.0) / (total * power);
            d_table->error_rate[entry] = errors / draws;
        }
    });
    return *d_table;
}

double slicer_curve::residual_share(double noise) const
{
    if (noise <= d_least_noise)
        return 1;
    const double place = std::min(std::log(noise / d_least_noise) / log_step, entries - 1.001);
    const auto below = std::size_t(place);
    return std::lerp(filled().share[below], filled().share[below + 1], place - double(below));
}

double slicer_curve::noise_for_error_rate(double rate) const
{
    const std::array<double, entries>& rates = filled().error_rate;
    std::size_t below = 0;
    while (below + 2 < entries && rates[below + 1] < rate)
        ++below;
    const double part =
        std::clamp((rate - rates[below]) / (rates[below + 1] - rates[below] + 1e-9), 0.0, 1.0);
    return d_least_noise * std::exp(log_step * (double(below) + part));
}

residual_model::residual_model(const channel_setting& setting, const known_channel_config& config)
    : d_curve(setting.constellation), d_real(setting.constellation.real)
{
    if (config.code)
        d_code_rate = std::log2(config.code->inputs) / config.code->symbols_per_step;
    const std::vector<sample>& points = setting.constellation.points;
    const double total = std::accumulate(config.priors.begin(), config.priors.end(), 0.0);
    for (std::size_t i = 0; i < points.size(); ++i) {
        const double share =
            config.priors.empty() ? 1 / double(points.size()) : config.priors[i] / total;
        d_mean += points[i] * float(share);
        d_power += std::norm(points[i]) * share;
    }
}

void residual_model::set_channel(const given_channel& channel)
{
    constexpr float small_change = 0.01F;
    if (std::ranges::equal(channel.s, d_autocorrelation, [](sample a, sample b) {
            return std::norm(a - b) < small_change * small_change;
        }))
        return;
    d_autocorrelation = channel.s;
    fft<float> transform(d_spectrum.size());
    for (std::size_t lag = 0; lag < channel.s.size(); ++lag)
        transform.in()[lag % d_spectrum.size()] += channel.s[lag];
    std::ranges::transform(transform.forward(), d_spectrum.begin(),
                           [](sample side) { return std::max(2 * side.real() - 1, 0.F); });

    const double limiting = d_curve.noise_for_error_rate(limiting_error_rate);
    d_limit = unequalized(limiting) * d_curve.residual_share(limiting);
    if (d_code_rate) {
        const double needed =
            d_real ? (std::exp2(2 * *d_code_rate) - 1) / 2 : std::exp2(*d_code_rate) - 1;
        d_limit = std::max(d_limit, unequalized(1 / (limiting_gap * needed)));
    }
}

/// The noise at the slicer, by Salz's formula with its bias taken out.
double residual_model::equalized(double noise) const
{
    const double share = d_real ? 0.5 : 1; // Only half of the noise disturbs real symbols.
    const double snr = 1 / (share * noise);
    constexpr std::size_t group = 16; // Factors whose product stays in range.
    double sum = 0;
    for (std::size_t first = 0; first < d_spectrum.size(); first += group) {
        double product = 1;
        for (const float power : std::span(d_spectrum).subspan(first, group))
            product *= 1 + power * snr;
        sum += std::log(product);
    }
    return 1 / (share * std::expm1(sum / double(d_spectrum.size())) + 1e-30);
}

double residual_model::unequalized(double slicer_noise) const
{
    return solve([&](double noise) { return equalized(noise); }, slicer_noise, 1e-6 * slicer_noise,
                 slicer_noise);
}

double residual_model::residual_at(double noise) const
{
    return noise * d_curve.residual_share(equalized(noise));
}

double residual_model::noise_for(double residual) const
{
    constexpr double widest_ratio = 100; // The search ends 20 dB above the residual.
    return solve([&](double noise) { return residual_at(noise); }, residual, residual,
                 widest_ratio * residual);
}

// A code makes few errors wherever it is of use.
bool residual_model::is_unbiased(double residual) const
{
    constexpr double margin = 1.5; // A slicer then errs about once in a hundred symbols.
    return d_code_rate || equalized(residual) < margin * d_curve.negligible_noise();
}

} // namespace gr::mlse
