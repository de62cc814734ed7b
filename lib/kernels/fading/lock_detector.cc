// SPDX-License-Identifier: GPL-3.0-or-later
// Whether a hypothesis may be believed.
#include "kernels/fading/lock_detector.h"

#include "dsp/vector_ops.h"
#include "kernels/fading/hypothesis.h"

#include <algorithm>
#include <numbers>

namespace gr::mlse::fading
{
namespace
{

/// Nats per symbol. On flat fading they stand for symbol error rates of about 10% and 15%.
constexpr double lock_ratio = 0.6, unlock_ratio = 0.3;
/// The search expects about as many errors as it makes, up to 10%, and more beyond that.
constexpr double lock_doubt = 0.1, unlock_doubt = 0.2;
/// A longer predictor gains little more on a pulse, and is fitted to the noise.
constexpr unsigned linear_order = 8;

/// The mean squared change of the power over these lags, as a share of white noise's. It is less
/// for PSK, whether that fades or not. Nothing if the row is silent.
std::optional<double> envelope_roughness(const std::vector<sample>& row, std::size_t lag,
                                         std::size_t lags)
{
    double changes = 0, squares = 0;
    for (std::size_t i = lead_samples + lags * lag; i < row.size(); ++i) {
        const double power = std::norm(row[i]);
        for (std::size_t step = 1; step <= lags; ++step) {
            const double change = power - std::norm(row[i - step * lag]);
            changes += change * change;
        }
        squares += power * power;
    }
    return squares > 0 ? std::optional(changes / (squares * double(lags))) : std::nullopt;
}

/// Whether the envelope is three deviations smoother than that of noise. That still shows a signal
/// at 0 dB, where the best path gains no more on it than on noise.
bool shows_signal(const block& in, std::size_t sps)
{
    double sum = 0, rows = 0;
    for (const std::vector<sample>& row : in.rows) {
        if (const std::optional<double> roughness = envelope_roughness(row, sps, 3)) {
            sum += *roughness;
            ++rows;
        }
    }
    return rows > 0 && sum / rows < 1 - 2 / std::sqrt(rows * double(in.symbols));
}

/// Nats per symbol by which the best linear predictor of a row beats white noise. It has a filter
/// for each sample of a symbol, so it gains all that a pulse's shape offers with no decisions.
double linear_gain(std::span<const sample> row, symbol_range over, std::size_t sps, unsigned order)
{
    constexpr double rounding = 1e-5; // Of a sum of floats.
    std::vector<std::vector<sample>> phases(sps);
    for (std::size_t i = 0; i < row.size(); ++i)
        phases[i % sps].push_back(row[i]);
    const auto from = [&](std::size_t i) {
        return std::span(phases[i % sps]).subspan(i / sps, over.size());
    };
    const std::size_t first = lead_samples + over.begin * sps;
    const double power = energy(row.subspan(first, over.size() * sps)) / double(sps);
    double gain = 0;
    covariance sums;
    for (std::size_t newest = first; newest < first + sps; ++newest) {
        for (unsigned i = 0; i <= order; ++i) {
            for (unsigned j = i; j <= order; ++j)
                sums(i, j) = inner(from(newest - i), from(newest - j).data());
            sums(i, i) += rounding * power;
        }
        const double unbiased = double(over.size()) / double(over.size() - order);
        gain += std::log(power / (whitener(sums, order).variance * unbiased));
    }
    return gain;
}

/// The power over the error that is left by slicing any steady signal to the nearest point. An
/// error that is even over a distance d has the power d^2 / 12.
double gain_of_slicing(const configuration& config)
{
    if (config.psk())
        return 3 * std::pow(config.alphabet / std::numbers::pi, 2);
    float nearest = std::numeric_limits<float>::infinity();
    for (std::size_t i = 0; i < config.alphabet && config.symmetric(); ++i)
        for (std::size_t j = 0; j < i; ++j)
            nearest = std::min(nearest, std::norm(config.digit_values[i] - config.digit_values[j]));
    return 12 * energy(config.digit_values) / (double(config.alphabet) * nearest);
}

/// An antenna's samples without the data, and their innovations, which have unit variance.
struct predicted_row {
    std::vector<sample> samples;
    std::span<const sample> innovations;
    float scale; ///< From a sample to the innovations' unit.
};

/// The share of the innovations' power that is in the samples' phase. It is a half for noise.
double phase_share(const predicted_row& row)
{
    double across = 0, all = tiny;
    for (std::size_t k = 0; k < row.samples.size(); ++k) {
        const complex_double product = row.innovations[k] * std::conj(row.samples[k]);
        across += product.imag() * product.imag();
        all += std::norm(product);
    }
    return across / all;
}

/// The share that one factor on every antenna's prediction would explain, as a wrong symbol is.
/// For noise it is one over the number of antennas.
double common_share(std::span<const predicted_row> rows)
{
    double common = 0, all = tiny;
    for (std::size_t k = 0; k < rows[0].samples.size(); ++k) {
        complex_double match;
        double power = tiny;
        for (const predicted_row& row : rows) {
            const sample prediction = row.samples[k] * row.scale - row.innovations[k];
            match += row.innovations[k] * std::conj(prediction);
            power += std::norm(prediction);
            all += std::norm(row.innovations[k]);
        }
        common += std::norm(match) / power;
    }
    return common / all;
}

} // namespace

bool has_smooth_envelope(const block& in)
{
    constexpr double smooth = 0.6; // Noise is seven deviations rougher.
    return std::ranges::any_of(in.rows, [](const std::vector<sample>& row) {
        return envelope_roughness(row, 1, 1).value_or(1) < smooth;
    });
}

double hypothesis::log_likelihood_ratio() const
{
    double sum = 0;
    for (const antenna& one : d_antennas)
        sum += one.gain();
    return sum * d_config->sps -
           std::log(std::max<double>(d_config->alphabet, gain_of_slicing(*d_config)));
}

double hypothesis::gain_of_decisions(const block& in) const
{
    const unsigned order = std::min(d_config->order, linear_order);
    double sum = 0;
    for (std::size_t a = 0; a < d_antennas.size(); ++a)
        if (d_antennas[a].block_power > 0)
            sum += d_antennas[a].gain() * d_config->sps -
                   linear_gain((*d_rows)[a], judged(in), d_config->sps, order);
    return sum - std::log(d_config->alphabet);
}

bool hypothesis::fits(const block& in, bool was) const
{
    if (!(log_likelihood_ratio() > (was ? unlock_ratio : lock_ratio)) || !fills(in))
        return false;
    // A matched filter passes a signal of a lower symbol rate as one that is easy to predict.
    if (d_config->one_predictor())
        return was || !d_config->follows_clock() || gain_of_decisions(in) > lock_ratio;
    return d_doubt < (was ? unlock_doubt : lock_doubt) &&
           gain_of_decisions(in) > (was ? 0 : decisive_gain);
}

bool hypothesis::has_signal(const block& in) const
{
    return log_likelihood_ratio() > 0 || shows_signal(in, d_config->sps);
}

bool hypothesis::shows_timing(const block& in) const
{
    constexpr std::size_t rarely = 16; // Noise changes a bare carrier's digit less often than this.
    std::size_t changes = 0;
    for (std::size_t k = 1; k < d_path.size(); ++k)
        changes += d_path[k].digit != d_path[k - 1].digit ? 1 : 0;
    return d_config->follows_clock() && changes * rarely > d_path.size() && has_signal(in);
}

/// Whether the signal seems to be there from one end of the block to the other.
bool hypothesis::fills(const block& in) const
{
    if (std::size_t(std::ranges::count(in.depth, 0)) > fewest_judged)
        return false;
    const symbol_range over = judged(in);
    const std::size_t sps = d_config->sps, count = fewest_judged * sps;
    const auto holds_signal = [&](std::size_t first) {
        double gain = 0, error = 0, usual_error = 0;
        for (std::size_t a = 0; a < d_antennas.size(); ++a) {
            const antenna& one = d_antennas[a];
            const sample* const row = &(*d_rows)[a][lead_samples + over.begin * sps];
            const double here = energy({&one.innovations[first], count});
            gain += prediction_gain(energy({row + first, count}), here, one.log_variance);
            error += here;
            usual_error += one.error * double(count);
        }
        // A fade has little gain too, but it leaves the innovations as they were.
        constexpr double if_changed = 1.5, in_fade = 0.25; // Times what the choice of a path gains.
        const double needed = error > 2 * usual_error ? if_changed : in_fade;
        return gain * double(sps) > needed * std::log(d_config->alphabet);
    };
    return holds_signal(0) && holds_signal(over.size() * sps - count);
}

// Steps halfway between the points leave a mean squared phase error of (pi / M)^2 / 4. Gaussian
// phase noise of two thirds of that spoils 1.4% of the symbols.
bool hypothesis::has_other_steps(const block& in) const
{
    constexpr double mostly_phase = 0.62; // Three deviations of a block above a half.
    const double most = std::pow(std::numbers::pi / d_config->alphabet, 2) / 6;
    if (!d_config->one_predictor() || std::ranges::any_of(d_antennas, [&](const antenna& one) {
            return std::exp(-one.gain()) < most;
        }))
        return false;
    std::vector<predicted_row> rows;
    double share = 0;
    for (std::size_t a = 0; a < d_antennas.size(); ++a) {
        const antenna& one = d_antennas[a];
        if (one.block_power == 0)
            continue;
        const std::span<const sample> samples =
            d_metric->without_data((*d_rows)[a], d_path, judged(in));
        rows.push_back({{samples.begin(), samples.end()},
                        one.innovations,
                        float(std::exp(-one.log_variance / 2))});
        share += phase_share(rows.back());
    }
    const auto live = double(rows.size());
    return share > mostly_phase * live || (live > 1 && common_share(rows) > (1 + 1 / live) / 2);
}

} // namespace gr::mlse::fading
