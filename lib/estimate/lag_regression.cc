// SPDX-License-Identifier: GPL-3.0-or-later
#include "estimate/lag_regression.h"

#include "dsp/sample_moves.h"
#include "dsp/sample_products.h"
#include "dsp/sample_sums.h"
#include "dsp/vector_ops.h"

#include <algorithm>
#include <bit>
#include <numeric>
#include <utility>

namespace gr::mlse
{
namespace
{
void add_scaled(std::span<sample> sum, sample factor, std::span<const sample> term)
{
    fir_add({&factor, 1}, term.data(), sum);
}

/// The least of 2^k and 3 * 2^k that holds `count`.
std::size_t transform_size(std::size_t count)
{
    const std::size_t size = std::bit_ceil(count);
    return size / 4 * 3 >= count ? size / 4 * 3 : size;
}
} // namespace

void lag_regression::synthesize(std::span<const sample> taps, std::vector<sample>& out)
{
    std::fill(std::ranges::copy(taps, d_fft->in().begin()).out, d_fft->in().end(), sample{});
    multiply(d_fft->forward(), d_spectrum.data(), d_fft->in().data());
    const std::span<const sample> rows = d_fft->inverse().first(d_weights.size());
    out.assign(rows.begin(), rows.end());
}

void lag_regression::weigh_and_correlate(std::span<const sample> residual, std::vector<sample>& out)
{
    multiply(residual, d_weights.data(), d_fft->in().data());
    std::ranges::fill(d_fft->in().subspan(residual.size()), sample{});
    multiply_conjugate(d_fft->forward(), d_spectrum.data(), d_fft->in().data());
    const std::span<const sample> lags = d_fft->inverse().first(d_information.size());
    out.assign(lags.begin(), lags.end());
}

void lag_regression::load(std::span<const sample> symbols, std::span<const sample> samples,
                          std::int64_t sps, std::span<const float> weights, const planes& taps)
{
    const std::size_t size = transform_size(weights.size());
    d_fft = &d_transforms.try_emplace(size, size).first->second;
    std::fill(std::ranges::copy(symbols, d_fft->in().begin()).out, d_fft->in().end(), sample{});
    d_spectrum.resize(size);
    offset_and_scale(d_fft->forward(), d_spectrum.data(), {}, 1 / float(size), 1e9F);
    d_weights.resize(weights.size());
    d_residuals.resize(sps);
    for (std::int64_t p = 0; p < sps; ++p) {
        d_residuals[p].resize(weights.size());
        pick(&samples[p], sps, d_residuals[p]);
        synthesize(taps[p], d_image);
        add_scaled(d_residuals[p], -1, d_image);
    }
    limit_weights(weights);

    const double power = energy(symbols) / double(symbols.size());
    double sum = 0;
    for (const sample weight : std::span(d_weights).first(symbols.size() - 1))
        sum += weight.real();
    d_information.resize(taps[0].size());
    for (std::size_t l = 0; l < d_information.size(); ++l) {
        sum += d_weights[l + symbols.size() - 1].real();
        d_information[l] = float(power * std::max(sum, 1e-6));
        sum -= d_weights[l].real();
    }
    d_gradients.resize(sps);
    for (std::int64_t p = 0; p < sps; ++p)
        weigh_and_correlate(d_residuals[p], d_gradients[p]);
}

/// Another burst, a fault or wrong decisions would otherwise show at every lag.
void lag_regression::limit_weights(std::span<const float> weights)
{
    constexpr std::size_t group = 16;
    const std::vector<float> powers = residual_powers();
    std::vector<float> means;
    for (std::size_t n = 0; n < powers.size(); n += group) {
        const auto some = std::span(powers).subspan(n, std::min(group, powers.size() - n));
        means.push_back(std::reduce(some.begin(), some.end()) / float(some.size()));
    }
    for (std::size_t g = 0; g < means.size(); ++g) {
        const float before = means[g > 0 ? g - 1 : g],
                    after = means[std::min(g + 1, means.size() - 1)],
                    most = 1 / std::max((before + 2 * means[g] + after) / 4, means[g] / 1.5F);
        for (std::size_t n = g * group; n < std::min((g + 1) * group, powers.size()); ++n)
            d_weights[n] = std::min(weights[n], most);
    }
}

std::vector<float> lag_regression::significance(const planes& taps) const
{
    std::vector<float> out(d_information.size());
    for (std::size_t p = 0; p < taps.size(); ++p)
        for (std::size_t l = 0; l < out.size(); ++l)
            out[l] += std::norm(taps[p][l] * d_information[l] + d_gradients[p][l]) /
                      (d_information[l] * float(taps.size()));
    return out;
}

void lag_regression::solve(std::span<const float> prior, int rounds, planes& taps)
{
    for (std::size_t p = 0; p < taps.size(); ++p) {
        d_step.resize(prior.size());
        for (std::size_t l = 0; l < prior.size(); ++l)
            d_step[l] = prior[l] > 0 ? 0 : std::exchange(taps[p][l], 0);
        if (energy(d_step) > 0) {
            synthesize(d_step, d_image);
            add_scaled(d_residuals[p], 1, d_image);
            weigh_and_correlate(d_residuals[p], d_gradients[p]);
        }
        solve_plane(prior, rounds, p, taps[p]);
    }
}

void lag_regression::solve_plane(std::span<const float> prior, int rounds, std::size_t plane,
                                 std::vector<sample>& taps)
{
    // Nats. A step that would gain less is not taken.
    constexpr float settled = 2;
    std::vector<sample>& gradient = d_gradients[plane];
    std::vector<sample> price(prior.size()), variance(prior.size()), pull(prior.size()),
        scaled(prior.size());
    for (std::size_t l = 0; l < prior.size(); ++l) {
        price[l] = prior[l] > 0 ? 1 / prior[l] : 0;
        variance[l] = prior[l] / (1 + prior[l] * d_information[l]);
    }
    d_step.assign(prior.size(), {});
    for (float last = 1; rounds-- > 0;) {
        multiply(taps, price.data(), scaled.data());
        subtract(gradient, scaled.data(), nullptr, pull.data());
        multiply(pull, variance.data(), scaled.data());
        const float gain = inner(pull, scaled.data()).real();
        if (!(gain > settled))
            break;
        add_scaled(scaled, gain / std::exchange(last, gain), d_step);
        d_step = scaled;
        synthesize(d_step, d_image);
        weigh_and_correlate(d_image, d_curvature);
        multiply(d_step, price.data(), scaled.data());
        const float length =
            gain / (inner(d_curvature, d_step.data()) + inner(scaled, d_step.data())).real();
        add_scaled(taps, length, d_step);
        add_scaled(d_residuals[plane], -length, d_image);
        add_scaled(gradient, -length, d_curvature);
    }
}

std::vector<float> lag_regression::residual_powers() const
{
    std::vector<float> out(d_weights.size());
    for (const std::vector<sample>& plane : d_residuals)
        add_powers(plane, out.data());
    for (float& power : out)
        power /= float(d_residuals.size());
    return out;
}

} // namespace gr::mlse
