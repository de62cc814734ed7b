// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/known_channel/noise_meter.h"

#include "core/round_up.h"
#include "dsp/fft.h"
#include "dsp/sample_sums.h"
#include "dsp/vector_ops.h"

#include <cmath>
#include <numbers>
#include <utility>

namespace gr::mlse
{
namespace
{

constexpr std::size_t bins = 128;
using spectrum = std::array<float, bins>;

/// Frames that overlap by half under this window weigh all samples alike.
const spectrum& sine_window()
{
    static const spectrum window = [] {
        spectrum values;
        for (std::size_t n = 0; n < bins; ++n)
            values[n] = float(std::sqrt(2.0 / bins) *
                              std::sin(std::numbers::pi * (double(n) + 0.5) / bins));
        return values;
    }();
    return window;
}

/// The mean periodogram of a signal with this autocorrelation, leakage included.
spectrum expected_periodogram(std::span<const sample> lags, fft<float>& transform)
{
    std::ranges::fill(transform.in(), sample());
    for (std::size_t lag = 0; lag < std::min(lags.size(), bins); ++lag) {
        const double angle = std::numbers::pi * double(lag) / bins;
        const double overlap = (1 - double(lag) / bins) * std::cos(angle) +
                               std::sin(angle) / (bins * std::sin(std::numbers::pi / bins));
        transform.in()[lag] = lags[lag] * float(overlap);
    }
    spectrum result;
    std::ranges::transform(transform.forward(), result.begin(), [&](sample side) {
        return std::max(2 * side.real() - lags[0].real(), 1e-6F);
    });
    return result;
}

/// The autocorrelation that unit symbols have at the matched filter's output.
std::vector<sample> signal_lags(std::span<const sample> s)
{
    std::vector<sample> both(s.rbegin(), s.rend() - 1);
    std::ranges::transform(both, both.begin(), [](sample lag) { return std::conj(lag); });
    both.insert(both.end(), s.begin(), s.end());
    std::vector<sample> lags(std::min(both.size(), bins));
    for (std::size_t lag = 0; lag < lags.size(); ++lag)
        lags[lag] = inner(std::span<const sample>(both).subspan(lag), both.data());
    return lags;
}

/// Golden-section search, to within 2% of the result.
template <class Cost>
double least_cost(const Cost& cost, double low, double high)
{
    const double part = 1 / std::numbers::phi;
    double inner = low * std::pow(high / low, part), at_inner = cost(inner);
    constexpr double resolution = 0.04; // The logarithm of a ratio: 0.2 dB.
    while (std::abs(std::log(high / low)) > resolution) {
        const double other = low * high / inner, at_other = cost(other);
        if (at_other < at_inner) {
            high = std::exchange(inner, other);
            at_inner = at_other;
        } else {
            low = std::exchange(high, other);
        }
    }
    return inner;
}

} // namespace

void noise_meter::add(const residual_probe& probe)
{
    std::span<const sample> rest = probe.residual();
    if (const std::size_t filled = d_matched.size() % piece; filled > 0) {
        const std::size_t count = std::min(piece - filled, rest.size());
        d_powers.back() =
            (d_powers.back() * float(filled) + probe.noise_factor() * energy(rest.first(count))) /
            float(filled + count);
        rest = rest.subspan(count);
    }
    d_matched.insert(d_matched.end(), probe.matched().begin(), probe.matched().end());
    const std::size_t first = d_powers.size();
    d_powers.resize(first + round_up(rest.size(), piece) / piece);
    energies(rest, piece, d_powers.data() + first);
    for (std::size_t i = first, left = rest.size(); i < d_powers.size(); ++i, left -= piece)
        d_powers[i] *= probe.noise_factor() / float(std::min(piece, left));
}

float noise_meter::spoiled_above() const
{
    std::vector<float> powers = d_powers;
    const auto median = powers.begin() + (std::ssize(powers) - 1) / 2;
    std::ranges::nth_element(powers, median);
    return 4 * *median;
}

double noise_meter::residual() const
{
    const float limit = spoiled_above();
    double sum = 0, kept = 0;
    for (std::size_t i = 0; i < d_powers.size(); ++i) {
        const auto count =
            double(d_powers[i] <= limit ? std::min(piece, symbols() - i * piece) : 0);
        sum += count * d_powers[i];
        kept += count;
    }
    constexpr double least = 1e-6, most = 1e3; // An SNR of 60 dB, and of -30 dB.
    return std::clamp(sum / std::max(kept, 1.0), least, most);
}

double noise_meter::noise(const residual_model& model, const given_channel& channel,
                          bool real) const
{
    const double left = residual();
    if (model.is_unbiased(left))
        return left;
    // The model errs by a part of its own correction, which below 0.6 dB is not worth the spectrum.
    constexpr double small_correction = 1.15;
    if (const double high = model.residual_at(small_correction * left); high > left)
        return left * small_correction * left / high;

    fft<float> transform(bins);
    float gain_at_zero = -1;
    for (const sample lag : channel.s)
        gain_at_zero += 2 * lag.real();
    const sample offset = model.mean() * gain_at_zero;
    const float limit = spoiled_above();
    spectrum seen{};
    double frames = 0;
    for (std::size_t first = 0; first + bins <= symbols(); first += bins / 2) {
        if (std::ranges::max(std::span(d_powers).subspan(first / piece, bins / piece)) > limit)
            continue;
        std::ranges::transform(std::span(d_matched).subspan(first, bins), sine_window(),
                               transform.in().begin(),
                               [&](sample z, float weight) { return (z - offset) * weight; });
        std::ranges::transform(transform.forward(), seen, seen.begin(),
                               [](sample bin, float sum) { return sum + std::norm(bin); });
        ++frames;
    }
    const double by_residual = model.noise_for(left);
    if (frames == 0)
        return by_residual;

    // A real signal has half the degrees of freedom, and shows half of the noise.
    const double half = real ? 0.5 : 1;
    // On a flat channel the residual's model is exact. With interference, it was found to be wrong
    // by about this part of its own correction, times the root of the equalizer's loss.
    constexpr double model_error = 0.6;
    const double bias = model_error * std::log(by_residual / left) *
                        std::sqrt(std::max(model.interference_loss(by_residual), 0.0));
    const double variance = 1 / (half * double(symbols())) + bias * bias;
    const spectrum of_signal = expected_periodogram(signal_lags(channel.s), transform);
    const spectrum of_noise = expected_periodogram(channel.s, transform);
    const double symbol_variance = std::max(model.power() - std::norm(model.mean()), 0.0);
    const auto cost = [&](double noise) {
        constexpr std::size_t group = 16; // Factors whose product stays in range.
        double whittle = 0;
        for (std::size_t first = 0; first < bins; first += group) {
            double product = 1;
            for (std::size_t k = first; k < first + group; ++k) {
                const double expected = symbol_variance * of_signal[k] + half * noise * of_noise[k];
                product *= expected;
                whittle += seen[k] / (frames * expected);
            }
            whittle += std::log(product);
        }
        const double miss = std::log(left / model.residual_at(noise));
        return half * frames / 2 * whittle + miss * miss / (2 * variance);
    };
    constexpr double most_hidden = 8; // Wrong decisions are taken to hide at most 9 dB of noise.
    return least_cost(cost, left, std::max(most_hidden * left, 4 * by_residual));
}

void noise_meter::clear()
{
    d_powers.clear();
    d_matched.clear();
}

void noise_meter::describe(std::vector<double>& state) const
{
    state.push_back(double(symbols()));
    state.insert(state.end(), d_powers.begin(), d_powers.end());
}

} // namespace gr::mlse
