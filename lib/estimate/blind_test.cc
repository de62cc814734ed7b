// SPDX-License-Identifier: GPL-3.0-or-later
#include "estimate/blind_test.h"

#include "dsp/vector_ops.h"

namespace gr::mlse
{
namespace
{

/// Symbols at each end that are left out, since their neighbours are not fitted.
constexpr std::int64_t edge = 8;

// The limits below lie between the values of right fits and of wrong ones, over simulated links at
// wrong rates and with wrong constellations. `tests/test_receiver_lock.py` holds both rates.

/// Normalized errors below which the errors' shape tells nothing, and the eye is plainly open.
constexpr double quiet_mse = 0.1, open_eye_mse = 0.22;
/// Gaussian errors have a relative kurtosis of 1, or less where wrong decisions fold their tails.
constexpr double least_kurtosis = 0.7, least_weak_kurtosis = 0.62, least_kurtosis_across = 0.6;
/// Ratios that are 1 for white, circular noise.
constexpr double most_colour = 1.4, most_weak_colour = 1.15, most_lopsided = 1.08,
                 plainly_lopsided = 5;
/// The eye's contrast, in standard deviations. A weak signal shows little even in a long block.
constexpr double weak_contrast = 2.5, plain_contrast = 3.5, complex_contrast = 5,
                 suspect_contrast = 6;

/// A tone, a run of one symbol, or each symbol twice.
bool repeats(std::span<const sample> points, sample centre)
{
    std::array<sample, 2> likeness{};
    float power = 1e-9F;
    for (std::size_t k = 1; k < points.size(); ++k) {
        likeness[k % 2] += (points[k] - centre) * std::conj(points[k - 1] - centre);
        power += std::norm(points[k] - centre) / 2;
    }
    const float chance = 4 / std::sqrt(float(points.size()) / 2);
    const auto [least, most] =
        std::minmax({likeness[0].real() / power, likeness[1].real() / power});
    return std::abs(likeness[0] + likeness[1]) > 1.8F * power ||
           (most > 0.15F + chance && std::abs(least) < std::max(chance, most / 3));
}

/// A smaller constellation lies within ours, and may turn through it from symbol to symbol.
bool uses_all_points(std::span<const std::uint8_t> indices, std::span<const sample> points,
                     std::size_t alphabet, unsigned order)
{
    if (alphabet == 2)
        return true;
    std::vector<float> counts(alphabet);
    for (const std::uint8_t index : indices)
        counts[index] += 1 / float(indices.size());
    double entropy = double(alphabet - 1) / double(2 * indices.size()); // Miller's correction.
    for (const float share : counts)
        entropy -= share > 0 ? share * std::log(share) : 0;
    sample steps;
    for (std::size_t k = 1; k < points.size() && order > 2; ++k)
        steps += std::polar(1.F, float(order) / 2 * std::arg(points[k] * std::conj(points[k - 1])));
    // Half the points would lose 0.69 nats, and probabilistic shaping loses less than this.
    constexpr double most_lost = 0.4;
    return std::log(double(alphabet)) - entropy < most_lost &&
           std::abs(steps) < 0.5F * float(points.size());
}

/// The fourth moment of the errors over that of Gaussian ones. Points that we lack leave errors of
/// one size, for which it is a half.
double error_kurtosis(std::span<const sample> values, std::span<const sample> points, bool real)
{
    double second = 1e-20, fourth = 0;
    for (std::size_t k = 0; k < values.size(); ++k) {
        const double power = std::norm(values[k] - points[k]);
        second += power;
        fourth += power * power;
    }
    return fourth * double(values.size()) / (second * second * (real ? 3 : 2));
}

/// The residual's power along the model over that across it, and the kurtosis of the part across.
std::pair<double, double> residual_shape(sampler& source, channel_estimate& estimate,
                                         std::int64_t count)
{
    sample_block block;
    block.compare(source, estimate, estimate.centre() + edge, estimate.centre() + count - edge);
    std::vector<sample> lags(block.count() - estimate.span());
    decimating_filter matched;
    filter_taps filter{estimate.taps, 0};
    for (sample& tap : filter.taps)
        tap = std::conj(tap);
    matched.set(filter, unsigned(estimate.sps));
    matched.run(block.residual().data(), lags);
    const std::span<const sample> symbols =
        estimate.symbols.range(block.first(), block.first() + std::ssize(lags));
    double along = 0, across = 1e-20, fourth = 0;
    for (std::size_t k = 0; k < lags.size(); ++k) {
        const sample error =
            lags[k] * std::conj(symbols[k]) / std::sqrt(std::norm(symbols[k]) + 1e-6F);
        along += error.real() * error.real();
        across += error.imag() * error.imag();
        fourth += std::pow(error.imag(), 4);
    }
    return {along / across, fourth * double(lags.size()) / (3 * across * across)};
}

/// The log-likelihood of each symbol of the last window, with their power made `power`.
std::vector<float> likelihoods(adaptive_equalizer& equalizer, std::int64_t count, double& power)
{
    const std::span<const sample> values =
        equalizer.window().soft_estimates(count).subspan(2 * edge);
    const double own = energy(values) + 1e-9;
    power = power > 0 ? power : own;
    const auto gain = float(std::sqrt(power / own));
    // At less noise than this, a few large errors would outweigh all the rest.
    const auto noise =
        float(std::max<double>(equalizer.design().model.noise, 4 * equalizer.noise_floor()));
    std::vector<float> found;
    for (const sample value : values)
        found.push_back(equalizer.slicer().soften(gain * value, noise).log_likelihood);
    return found;
}

/// How much likelier the last window's values are than those of a rival with the wrong timing, in
/// standard deviations. The eye must be more open at the symbols than half way between them.
double eye_contrast(adaptive_equalizer& equalizer, channel_estimate rival,
                    const symbol_window& window, std::int64_t count, unsigned order)
{
    double power = 0, contrast = 0, spread = 1e-9;
    const std::vector<float> on = likelihoods(equalizer, count, power);
    if (rival.sps > 1)
        rival.sync.position += double(rival.sps) / 2;
    else // With nothing between the symbols, a carrier that spins takes that part.
        rival.sync.carrier.slope += 0.37 / order;
    equalizer.detect(rival, window);
    const std::vector<float> off = likelihoods(equalizer, count, power);
    for (std::size_t k = 1; k + 4 < on.size(); k += 4) { // Neighbours are not independent.
        double gap = 0;
        for (std::size_t i = k; i < k + 4; ++i)
            gap += on[i] - (off[i] + off[i - 1]) / 2;
        contrast += gap;
        spread += gap * gap;
    }
    return contrast / std::sqrt(spread);
}

/// Values that are spread evenly over a decision region have a normalized error near 1, and a fit
/// to its own decisions lowers that, the more so the more points there are.
double most_mse(std::size_t alphabet) { return alphabet > 16 ? 0.45 : alphabet > 4 ? 0.62 : 0.8; }

} // namespace

bool passes_blind_test(const signal_model& signal, sampler& source, adaptive_equalizer& equalizer,
                       channel_estimate& estimate, std::int64_t count, unsigned order)
{
    const symbol_window window{-edge, count + 32, false, 0};
    equalizer.tune(estimate, pass::uncoded);
    equalizer.detect(estimate, window);
    const std::int64_t judged = count - 2 * edge;
    const std::size_t alphabet = signal.constellation.points.size();
    const std::span<const sample> values =
        equalizer.window().soft_estimates(count).subspan(2 * edge);
    const std::span<const sample> points = equalizer.window().points().subspan(2 * edge, judged);
    const double mse = equalizer.normalized_mse(2 * edge, judged);
    if (mse >= most_mse(alphabet) || repeats(points, signal.constellation.mean) ||
        !uses_all_points(std::span(equalizer.found().symbols).subspan(2 * edge, judged), points,
                         alphabet, order))
        return false;

    const bool real = signal.constellation.real, has_quadrature = real && !estimate.real_input;
    const bool quiet = equalizer.expected_mse() < quiet_mse;
    const bool weak = equalizer.slicer().is_weak(equalizer.design().model.noise);
    const auto [lopsided, across] = residual_shape(source, estimate, count);
    const bool gaussian = error_kurtosis(values, points, real) >
                              (weak && real ? least_weak_kurtosis : least_kurtosis) &&
                          (!has_quadrature || across > least_kurtosis_across);
    // Interference from a wrong rate lies along real symbols, and noise does not.
    const bool one_sided = has_quadrature && lopsided > plainly_lopsided && mse > open_eye_mse;
    if ((!quiet && !gaussian) || one_sided)
        return false;

    // A wrong rate leaves a residual that is coloured, or that lies along the symbols.
    const bool suspect =
        estimate.noise.in_band > most_colour * estimate.noise.power ||
        (has_quadrature && lopsided >= most_lopsided + 4.5 / std::sqrt(double(judged)));
    const double needed =
        equalizer.expected_mse() < open_eye_mse ? plain_contrast
        : suspect                               ? suspect_contrast
        : weak && count > 1024 && estimate.noise.in_band < most_weak_colour * estimate.noise.power
            ? weak_contrast
        : real ? plain_contrast
               : complex_contrast;
    const double contrast = eye_contrast(equalizer, estimate, window, count, order);
    return contrast > needed;
}

} // namespace gr::mlse
