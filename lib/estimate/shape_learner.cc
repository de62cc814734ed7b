// SPDX-License-Identifier: GPL-3.0-or-later
#include "estimate/shape_learner.h"

#include "dsp/cholesky.h"
#include "dsp/pulses.h"
#include "dsp/vector_ops.h"
#include "estimate/path_estimates.h"

#include <numeric>

namespace gr::mlse
{
namespace
{

constexpr std::int64_t stretch_length = 128;
constexpr std::size_t most_shapes = 6;
/// The stretches that are remembered: about 8 s at 2400 Bd.
constexpr double memory = 150;
// These are empirical. benchmarks/shortwave.py shows their effect.
/// The quantile of the taps' powers, in fifths, that shows their noise; and the tail that few
/// stretches add to that noise's deviation.
constexpr std::size_t fifths = 5, noise_fifths = 2;
constexpr double chance_tail = 7;
/// Shares of the noise under which a tap, or a shape, adds nothing that would matter; and the share
/// of the strongest shape that is only rounding.
constexpr double weakest_tap = 2e-3, weakest_shape = 4e-3, rounding = 2e-6;
/// A power under this share of an estimate's own noise counts as none.
constexpr double negligible = 0.01;
/// Added to the normal equations' diagonal, as a share of it, to keep them regular.
constexpr double loading = 1e-5;
/// A shape must pass the largest eigenvalue of noise by this factor.
constexpr double edge_margin = 1.3;
/// The power iteration: its rounds, and the push that starts it towards the strongest tap left.
constexpr int power_rounds = 6;
constexpr float nudge = 0.1F;

void add_scaled(std::span<sample> sum, sample factor, const sample* term)
{
    fir_add({&factor, 1}, term, sum);
}

/// The first `count` shapes, with these gains.
void mix(const path_model& model, std::span<const sample> gains, std::size_t count,
         std::vector<sample>& taps)
{
    taps.assign(model.shapes[0].size(), {});
    for (std::size_t p = 0; p < count; ++p)
        add_scaled(taps, gains[p], model.shapes[p].data());
}

void project_out(std::span<const std::vector<sample>> shapes, std::span<sample> taps)
{
    for (const std::vector<sample>& shape : shapes)
        add_scaled(taps, -inner(taps, shape.data()), shape.data());
}

} // namespace

/// Keeps the stretches that hold enough known or decided symbols to show anything.
void shape_learner::split(const path_model& model, const path_fit& fit, const soft_symbols& symbols,
                          symbol_range rows, symbol_range lags, std::int64_t length)
{
    d_stretches.clear();
    rows = {std::max(rows.first, fit.rows().first), std::min(rows.end, fit.rows().end)};
    const std::int64_t count = (rows.size() + length * 2 / 3) / length;
    for (std::int64_t i = 0; i < count; ++i) {
        stretch part;
        part.rows = {rows.first + rows.size() * i / count,
                     rows.first + rows.size() * (i + 1) / count};
        const std::int64_t from = part.rows.first - fit.rows().first,
                           at = part.rows.first - model.centre - symbols.first;
        for (std::int64_t n = 0; n < part.rows.size(); ++n) {
            const float weight = fit.weights()[from + n].real();
            part.information += weight * std::norm(symbols.means[at + n]);
            part.own += weight * symbols.variances[at + n].imag();
        }
        if (part.information * model.energy() < 4)
            continue;
        part.information += part.own;
        gain_moments(fit, part.rows, part.means, part.products);
        part.correlation.resize(lags.size() * model.sps);
        d_weighted.resize(part.rows.size());
        d_lags.resize(lags.size());
        for (std::int64_t plane = 0; plane < model.sps; ++plane) {
            multiply(std::span(fit.residual()[plane]).subspan(from, part.rows.size()),
                     &fit.weights()[from], d_weighted.data());
            correlate(d_weighted, symbols.means_from(part.rows.first - lags.end + 1), d_lags);
            for (std::int64_t l = 0; l < lags.size(); ++l)
                part.correlation[l * model.sps + plane] = d_lags[lags.size() - 1 - l];
        }
        mix(model, part.means, model.paths(), d_taps);
        add_scaled(std::span(part.correlation)
                       .subspan((model.lags.first - lags.first) * model.sps, d_taps.size()),
                   -part.own, d_taps.data());
        d_stretches.push_back(std::move(part));
    }
}

void shape_learner::learn(path_model& model, const path_fit& fit, const soft_symbols& symbols,
                          symbol_range rows, bool keep)
{
    split(model, fit, symbols, rows, {model.centre - echo_window, model.centre + echo_window},
          stretch_length);
    if (d_stretches.empty())
        return;
    response_sums sums = model.past;
    const double kept = std::exp(-double(d_stretches.size()) / memory);
    sums.scale(kept);
    for (const stretch& part : d_stretches)
        add_profile(model, fit, symbols, part, sums);
    model.reframe(choose_lags(model, sums));
    sums.moments = model.past.moments;
    for (sample& moment : sums.moments)
        moment *= float(kept);
    for (const stretch& part : d_stretches)
        add_moments(model, fit, symbols, part, sums);
    choose_shapes(model, sums);
    if (keep)
        model.past = std::move(sums);
}

/// Adds each tap's power in a stretch, in units of its noise.
void shape_learner::add_profile(const path_model& model, const path_fit& fit,
                                const soft_symbols& symbols, const stretch& part,
                                response_sums& sums)
{
    const std::int64_t window = 2 * echo_window, sps = model.sps,
                       lead = (model.lags.first - model.centre + echo_window) * sps;
    d_weighted.resize(part.rows.size() + window);
    std::transform(symbols.means_from(part.rows.first - model.centre - echo_window + 1),
                   symbols.means_from(part.rows.end - model.centre + echo_window) + 1,
                   d_weighted.begin(), [](sample mean) { return std::norm(mean); });
    d_lags.resize(window);
    correlate(
        std::span(fit.weights()).subspan(part.rows.first - fit.rows().first, part.rows.size()),
        d_weighted.data(), d_lags);
    mix(model, part.means, model.paths(), d_taps);
    const std::size_t paths = model.paths();
    for (std::int64_t i = 0; i < window * sps; ++i) {
        const float information = d_lags[window - 1 - i / sps].real() + part.own + 1e-9F;
        const bool modelled = i >= lead && i - lead < std::ssize(d_taps);
        const sample tap = modelled ? d_taps[i - lead] : 0;
        float moving = -std::norm(tap);
        for (std::size_t p = 0; modelled && p < paths * paths; ++p)
            moving += (part.products[p] * model.shapes[p / paths][i - lead] *
                       std::conj(model.shapes[p % paths][i - lead]))
                          .real();
        sums.powers[i] += std::norm(part.correlation[i] + information * tap) / information +
                          information * std::max(moving, 0.F);
        sums.lag_information[i / sps] += information / float(sps);
    }
    sums.information += part.information;
    ++sums.stretches;
}

/// The lags whose taps stand above chance, with a margin. It also sets the taps' priors.
symbol_range shape_learner::choose_lags(const path_model& model, const response_sums& sums)
{
    const std::int64_t window = 2 * echo_window, sps = model.sps;
    const double count = sums.stretches;
    std::vector<float> sorted = sums.powers;
    const std::size_t quantile = sorted.size() * noise_fifths / fifths;
    std::ranges::nth_element(sorted, sorted.begin() + std::ptrdiff_t(quantile));
    const double chance = std::max(count, sorted[quantile] * count / std::max(count - 0.5, 0.5)),
                 sure = chance * (1 + chance_tail / count + 4 / std::sqrt(count));
    d_prior.assign(window, 0);
    symbol_range found{window, 0};
    for (std::int64_t l = 0; l < window; ++l) {
        const float most = std::ranges::max(std::span(sums.powers).subspan(l * sps, sps));
        const double power = (most - chance) / (sums.lag_information[l] + 1e-9);
        if (most > sure && power > weakest_tap * model.noise) {
            d_prior[l] = float(power);
            found = {std::min(found.first, l), l + 1};
        }
    }
    if (found.empty()) {
        found = {model.lags.first - model.centre + echo_window,
                 model.lags.end - model.centre + echo_window};
        std::fill_n(&d_prior[found.first], found.size(),
                    float(model.energy() / double(found.size() * sps)));
        return model.lags;
    }
    // A pulse dies away by no more than this from one lag to the next.
    constexpr float decay = 0.2F;
    for (std::int64_t l = 1; l < window; ++l)
        d_prior[l] = std::max(d_prior[l], decay * d_prior[l - 1]);
    for (std::int64_t l = window - 1; l-- > 0;)
        d_prior[l] = std::max(d_prior[l], decay * d_prior[l + 1]);
    constexpr std::int64_t margin = 2;
    const std::int64_t origin = model.centre - echo_window;
    return {origin + std::max<std::int64_t>(found.first - margin, 0),
            origin + std::min(found.end + margin, window)};
}

void shape_learner::add_moments(const path_model& model, const path_fit& fit,
                                const soft_symbols& symbols, const stretch& part,
                                response_sums& sums)
{
    const std::int64_t span = model.lags.size(), sps = model.sps, size = span * sps,
                       lead = model.lags.first - model.centre + echo_window;
    const std::span<const sample> weights =
        std::span(fit.weights()).subspan(part.rows.first - fit.rows().first, part.rows.size());
    const sample* oldest = symbols.means_from(part.rows.first - model.lags.end + 1);
    d_gram.assign(span * span, {});
    d_weighted.resize(weights.size());
    d_lags.resize(span);
    for (std::int64_t m = 0; m < span; ++m) {
        multiply(weights, oldest + span - 1 - m, d_weighted.data());
        correlate(d_weighted, oldest, std::span(d_lags).first(span - m));
        for (std::int64_t l = m; l < span; ++l)
            d_gram[l * span + m] = d_lags[span - 1 - l];
        d_gram[m * span + m] += part.own +
                                1 / (2 * d_prior[lead + m] + negligible / part.information) +
                                loading * part.information;
    }
    mix(model, part.means, model.paths(), d_taps);
    d_column.resize(span);
    if (factor(d_gram, span))
        for (std::int64_t plane = 0; plane < sps; ++plane) {
            for (std::int64_t l = 0; l < span; ++l)
                d_column[l] = part.correlation[(lead + l) * sps + plane];
            solve(d_gram, d_column);
            for (std::int64_t l = 0; l < span; ++l)
                d_taps[l * sps + plane] += sample(d_column[l]);
        }

    // Row i of the moments holds conj(tap i) times each tap.
    const auto add_outer = [&](std::span<const sample> one, const std::vector<sample>& other) {
        for (std::int64_t i = 0; i < size; ++i)
            add_scaled(std::span(sums.moments).subspan(i * size, size),
                       float(part.information) * std::conj(one[i]), other.data());
    };
    add_outer(d_taps, d_taps);
    const std::size_t paths = model.paths();
    std::vector<sample> covariance(paths);
    for (std::size_t q = 0; q < paths; ++q) {
        for (std::size_t p = 0; p < paths; ++p)
            covariance[p] = part.products[p * paths + q] - part.means[p] * std::conj(part.means[q]);
        if (covariance[q].real() * part.information < negligible)
            continue;
        mix(model, covariance, paths, d_taps);
        add_outer(model.shapes[q], d_taps);
    }
}

/// Power iteration, from the present shapes.
void shape_learner::choose_shapes(path_model& model, const response_sums& sums)
{
    const std::int64_t size = model.lags.size() * model.sps;
    const double noise = sums.stretches / sums.information;
    double free_taps = 0;
    for (const float prior : std::span(d_prior).subspan(
             model.lags.first - model.centre + echo_window, model.lags.size()))
        free_taps += double(model.sps) * std::pow(2 * prior / (2 * prior + noise), 2);
    // The edge of the law of Marchenko and Pastur.
    const double chance =
        edge_margin * noise * std::pow(1 + std::sqrt(free_taps / sums.stretches), 2);

    std::vector<std::vector<sample>> shapes;
    std::vector<double> powers;
    std::vector<float> left(size);
    for (std::int64_t i = 0; i < size; ++i)
        left[i] = sums.moments[i * size + i].real() / float(sums.information);
    while (shapes.size() < std::min<std::size_t>(most_shapes, size)) {
        std::vector<sample> shape(size), image(size);
        if (shapes.size() < model.paths())
            shape = model.shapes[shapes.size()];
        shape[std::ranges::max_element(left) - left.begin()] += nudge;
        double power = 0;
        for (int round = 0; round < power_rounds; ++round) {
            project_out(shapes, shape);
            for (std::int64_t i = 0; i < size; ++i)
                image[i] = inner(shape, &sums.moments[i * size]) / float(sums.information);
            project_out(shapes, image);
            project_out(shapes, image);
            const double length = std::sqrt(energy(image)) + 1e-18;
            power = length / (std::sqrt(energy(shape)) + 1e-18);
            offset_and_scale(image, shape.data(), {}, float(1 / length), 1);
        }
        if (!(power > 1e-9) ||
            (!shapes.empty() &&
             power < std::max({chance, weakest_shape * model.noise, rounding * powers[0]})))
            break;
        for (std::int64_t i = 0; i < size; ++i)
            left[i] -= float(power) * std::norm(shape[i]);
        shapes.push_back(std::move(shape));
        powers.push_back(std::max(power - noise, power / 2));
    }
    if (!shapes.empty()) {
        model.shapes = std::move(shapes);
        model.powers = std::move(powers);
    }
}

// The strong shapes are the reference. A weak one may be their slope, and would hide a delay.
void shape_learner::measure_delays(const path_model& model, const path_fit& fit,
                                   const soft_symbols& symbols, symbol_range rows,
                                   std::vector<drift_measurement>& delays)
{
    constexpr double strong_share = 0.04, model_error = 1e-5, farthest = 0.4;
    delays.clear();
    if (model.sps == 1)
        return;
    split(model, fit, symbols, rows, model.lags,
          rows.size() > 2 * stretch_length ? stretch_length : stretch_length / 4);
    std::size_t strong = 1;
    while (strong < model.paths() && model.powers[strong] > strong_share * model.powers[0])
        ++strong;
    for (const stretch& part : d_stretches) {
        mix(model, part.means, strong, d_taps);
        differentiate(d_taps, d_slope);
        project_out(std::span(model.shapes).first(strong), d_slope);
        mix(model, part.means, model.paths(), d_taps);
        const double steepness = energy(d_slope) + 1e-9, sps = double(model.sps),
                     along = inner(part.correlation, d_slope.data()).real() / part.information +
                             inner(d_taps, d_slope.data()).real();
        delays.push_back(
            {model.sync.position_of(double(part.rows.first + part.rows.end) / 2 * sps) / sps,
             std::clamp(-along / steepness, -farthest * sps, farthest * sps),
             1 / ((part.information - part.own) * steepness) + model_error});
    }
}

} // namespace gr::mlse
