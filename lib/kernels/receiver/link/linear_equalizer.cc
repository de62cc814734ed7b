// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/receiver/link/linear_equalizer.h"

#include "dsp/sample_products.h"
#include "dsp/vector_ops.h"

#include <array>
#include <numeric>

namespace gr::mlse
{
namespace
{
/// Nats behind the best at which a label no longer matters.
constexpr float negligible = 14;
/// The share of the way to a new prior that a round goes.
constexpr float damping = 0.7F;
// These are empirical. benchmarks/shortwave.py shows their effect.
/// The Gram matrix's grid: its spacing in cycles of the spread at an SNR of 1, the noise past which
/// that grows no further, and its most symbols.
constexpr double grid_cycles = 0.08, grid_noise = 0.1, widest_grid = 64;
/// What the band may cut off, as a share of the diagonal; and the least diagonal that counts.
constexpr float lost_share = 1e-3F, weakest_diagonal = 1e-3F;
/// No prior is surer than this share of a lone symbol's noise, which keeps the solver stable.
constexpr float surest_share = 3e-3F;
/// A posterior must have less than this share of the estimate's variance to give a new prior.
constexpr float sharpened = 0.8F;
/// Symbols beyond the pulse's span by which a window reaches past its own.
constexpr std::int64_t overlap = 8;
/// An uncoded symbol's estimate is rough if its variance is this share of a point's cell.
constexpr float rough_share = 0.1F;
constexpr std::size_t most_labels = 256;
} // namespace

/// The matched filter's output for the residual, over the noise.
void linear_equalizer::match(const equalizer_task& task, symbol_range symbols)
{
    const path_model& model = task.model;
    const std::int64_t span = model.lags.size(),
                       first = symbols.first + model.lags.first - task.fit.rows().first,
                       count = symbols.size() + span - 1,
                       skipped = std::max<std::int64_t>(-first, 0),
                       held = std::min(count, task.fit.rows().size() - first) - skipped;
    d_all_matched.assign(symbols.size(), {});
    d_scratch.assign(count, {});
    d_lags.resize(span);
    for (std::size_t p = 0; p < model.paths() && held > 0; ++p)
        for (std::int64_t i = 0; i < model.sps; ++i) {
            multiply_conjugate(std::span(task.fit.residual()[i]).subspan(first + skipped, held),
                               &task.fit.gains()[p][first + skipped], &d_scratch[skipped]);
            for (std::int64_t l = 0; l < span; ++l)
                d_lags[l] = std::conj(model.shapes[p][l * model.sps + i]) / float(task.noise());
            fir_add(d_lags, d_scratch.data(), d_all_matched);
        }
}

void linear_equalizer::add_gram_row(const equalizer_task& task, std::int64_t symbol)
{
    const path_model& model = task.model;
    const std::int64_t span = model.lags.size(),
                       first = symbol + model.lags.first - task.fit.rows().first,
                       last = task.fit.rows().size() - 1;
    const auto plane = [&](std::size_t p, std::int64_t i) {
        return &d_planes[(p * model.sps + i) * 2 * span];
    };
    const auto gain = [&](std::size_t p, std::int64_t l) {
        return task.fit.gains()[p][std::clamp<std::int64_t>(first + l, 0, last)];
    };
    d_rows.resize(d_rows.size() + span);
    const std::span<sample> row = std::span(d_rows).last(span);
    for (std::int64_t i = 0; i < model.sps; ++i) {
        d_pulse.assign(span, {});
        for (std::size_t p = 0; p < model.paths(); ++p)
            for (std::int64_t l = 0; l < span; ++l)
                d_pulse[l] += gain(p, l) * plane(p, i)[l];
        for (std::size_t p = 0; p < model.paths(); ++p) {
            for (std::int64_t l = 0; l < span; ++l)
                d_scratch[l] = d_pulse[l] * std::conj(gain(p, l));
            correlate(std::span(d_scratch).first(span), plane(p, i), d_lags);
            for (std::int64_t d = 0; d < span; ++d)
                row[d] += std::conj(d_lags[d]) / float(task.noise());
        }
    }
}

/// Rows of the Gram matrix on a grid, and the band beyond which they hardly matter.
void linear_equalizer::measure_gram(const equalizer_task& task, symbol_range symbols)
{
    const path_model& model = task.model;
    const std::int64_t span = model.lags.size();
    d_planes.assign(model.paths() * model.sps * 2 * span, {});
    for (std::size_t p = 0; p < model.paths(); ++p)
        for (std::int64_t n = 0; n < span * model.sps; ++n)
            d_planes[(p * model.sps + n % model.sps) * 2 * span + n / model.sps] =
                model.shapes[p][n];
    // A straight line between two rows must miss by less than the noise.
    d_grid = std::int64_t(
        std::clamp(grid_cycles * std::sqrt(std::min(task.noise() / model.energy(), grid_noise)) /
                       model.spread(),
                   2.0, widest_grid));
    d_rows.clear();
    for (std::int64_t symbol = symbols.first; symbol < symbols.end + d_grid; symbol += d_grid)
        add_gram_row(task, symbol);
    constexpr float allowed = 0.05F;
    d_band = 0;
    float strongest = weakest_diagonal;
    for (std::size_t first = 0; first < d_rows.size(); first += span) {
        const float own = d_rows[first].real();
        strongest = std::max(strongest, own);
        // What is cut off must also leave the matrix positive at a null of the spectrum.
        float least = own, lost = 0, swing = 0;
        for (std::int64_t d = 1; d < span; ++d)
            least -= 2 * std::sqrt(std::norm(d_rows[first + d]));
        for (std::size_t d = span - 1; d > d_band; --d) {
            lost += 2 * std::norm(d_rows[first + d]);
            swing += 2 * std::sqrt(std::norm(d_rows[first + d]));
            if (lost > allowed + lost_share * own || swing > (1 + std::max(least, 0.F)) / 2)
                d_band = d;
        }
    }
    d_least_variance = surest_share / strongest;
}

/// Returns false if nothing is unknown.
bool linear_equalizer::prepare(const equalizer_task& task)
{
    const symbol_timeline& timeline = task.timeline;
    const std::int64_t span = task.model.lags.size();
    const symbol_range rows = task.fit.rows(),
                       all{std::max(
                               task.symbols.first - span - overlap,
                               std::min(rows.first - task.model.lags.first, task.symbols.first)),
                           std::min(
                               task.symbols.end + 2 * span + 2 * overlap,
                               std::max(rows.end - task.model.lags.end + 1, task.symbols.end))};
    d_refined = {task.symbols.first, timeline.label_boundary(task.symbols.end + span + overlap)};
    while (d_refined.end > task.symbols.end &&
           (d_refined.end > all.end || timeline.at(d_refined.end).plan.chip > 0))
        --d_refined.end;
    d_symbols.clear();
    for (std::int64_t k = all.first; k < all.end; ++k)
        if (!timeline.at(k).is_known())
            d_symbols.push_back(k);
    if (d_symbols.empty())
        return false;
    match(task, all);
    measure_gram(task, all);

    const std::size_t width = d_band + 1, count = d_symbols.size();
    d_gram.assign(count * width, {});
    d_matched.resize(count);
    d_priors.resize(count);
    d_estimates.resize(count);
    for (std::size_t i = 0; i < count; ++i) {
        const std::int64_t k = d_symbols[i], point = (k - all.first) / d_grid;
        const float share = float(k - all.first - point * d_grid) / float(d_grid);
        const sample *before = &d_rows[point * span], *after = before + span;
        for (std::size_t j = 0;
             j <= std::min(i, d_band) && k - d_symbols[i - j] <= std::int64_t(d_band); ++j) {
            const std::int64_t d = k - d_symbols[i - j];
            d_gram[i * width + j] = before[d] + share * (after[d] - before[d]);
        }
        d_matched[i] = d_all_matched[k - all.first];
        d_priors[i] = {{}, std::max(timeline.at(k).variance, d_least_variance)};
    }
    d_solver.set(d_gram, d_band, d_matched);
    return true;
}

void linear_equalizer::estimate(const equalizer_task& task, std::vector<gaussian_belief>& out)
{
    const std::size_t first = out.size();
    out.resize(first + task.symbols.size(), {{}, 1e6F});
    if (!prepare(task))
        return;
    d_solver.run(d_priors, d_estimates);
    for (std::size_t i = 0; i < d_symbols.size(); ++i)
        if (const std::int64_t k = d_symbols[i]; task.symbols.contains(k))
            out[first + k - task.symbols.first] = {d_estimates[i].mean + task.timeline[k].mean,
                                                   d_estimates[i].variance / task.trust(k)};
}

/// Leaves the log-probability of each value of the label's bits, with 0 for the best.
std::size_t linear_equalizer::weigh_label(const equalizer_task& task, std::size_t first,
                                          bool by_samples)
{
    const frame_symbol& symbol = task.timeline[d_symbols[first]];
    const alphabet& points = *symbol.plan.data;
    const std::int64_t start = d_symbols[first] - symbol.plan.chip;
    const std::size_t size = points.size(), flip = task.timeline[start].plan.flip;
    d_metrics.resize(size);
    d_bit_priors.resize(points.width);
    d_metrics[flip] = 0;
    for (std::size_t i = 0, done = 1; i < points.width; ++i, done *= 2) {
        d_bit_priors[i] = task.bits->prior(symbol.bit + points.width - 1 - std::int64_t(i));
        for (std::size_t value = 0; value < done; ++value)
            d_metrics[(value + done) ^ flip] = d_metrics[value ^ flip] + d_bit_priors[i];
    }
    std::size_t end = first;
    for (; end < d_symbols.size() && d_symbols[end] < start + std::int64_t(points.chips); ++end) {
        const frame_symbol& chip = task.timeline[d_symbols[end]];
        if (!by_samples)
            continue;
        const sample seen = (d_estimates[end].mean + chip.mean) * std::conj(chip.plan.value);
        const float weight = task.trust(d_symbols[end]) / d_estimates[end].variance;
        const sample* sent = points.of_chip(chip.plan.chip).data();
        for (std::size_t label = 0; label < size; ++label)
            d_metrics[label] -= weight * std::norm(seen - sent[label]);
    }
    const float best = std::ranges::max(d_metrics);
    for (float& metric : d_metrics)
        metric -= best;
    return end;
}

/// Replaces each prior by the Gaussian that, with the estimate, has the alphabet's own moments.
/// Returns the mean of their variances.
double linear_equalizer::propagate(const equalizer_task& task, bool by_samples)
{
    double total = 0;
    for (std::size_t i = 0; i < d_symbols.size();) {
        if (!d_refined.contains(d_symbols[i]) ||
            task.timeline.at(d_symbols[i]).section != task.section) {
            ++i;
            continue;
        }
        const std::size_t end = weigh_label(task, i, by_samples);
        float sum = 0;
        for (float& metric : d_metrics) {
            metric = metric < -negligible ? 0 : metric == 0 ? 1 : std::exp(metric);
            sum += metric;
        }
        for (; i < end; ++i) {
            const frame_symbol& symbol = task.timeline[d_symbols[i]];
            const sample* sent = symbol.plan.data->of_chip(symbol.plan.chip).data();
            sample mean;
            float power = 0;
            for (std::size_t label = 0; label < d_metrics.size(); ++label) {
                mean += d_metrics[label] * sent[label];
                power += d_metrics[label] * std::norm(sent[label]);
            }
            mean /= sum;
            const float variance = std::max(power / sum - std::norm(mean), d_least_variance),
                        noise = d_estimates[i].variance;
            mean = mean * symbol.plan.value - symbol.mean;
            total += variance - d_least_variance;
            gaussian_belief& prior = d_priors[i];
            if (!by_samples) {
                prior = {mean, variance};
            } else if (variance < sharpened * noise) {
                const float gain = noise / (noise - variance);
                prior.mean +=
                    damping * (gain * mean - (gain - 1) * d_estimates[i].mean - prior.mean);
                prior.variance += damping * (gain * variance - prior.variance);
            }
        }
    }
    return total / double(d_symbols.size());
}

void linear_equalizer::write_llrs(const equalizer_task& task)
{
    std::array<float, most_labels> chances{};
    for (std::size_t i = 0; i < d_symbols.size();) {
        const frame_symbol& symbol = task.timeline.at(d_symbols[i]);
        if (!task.symbols.contains(d_symbols[i]) || symbol.section != task.section) {
            ++i;
            continue;
        }
        const unsigned width = symbol.plan.data->width,
                       flip = task.timeline[d_symbols[i] - symbol.plan.chip].plan.flip;
        i = weigh_label(task, i, true);
        std::ranges::transform(d_metrics, chances.begin(), [](float metric) {
            return metric < -negligible ? 0 : metric == 0 ? 1 : std::exp(metric);
        });
        for (unsigned bit = 0; bit < width; ++bit) {
            std::array<float, 2> sums{}, most{-1e9F, -1e9F};
            for (std::size_t label = 0; label < d_metrics.size(); ++label) {
                const std::size_t side = (label ^ flip) >> bit & 1U;
                sums[side] += chances[label];
                most[side] = std::max(most[side], d_metrics[label]);
            }
            const float llr = std::min(most[0], most[1]) > 3 - negligible
                                  ? std::log(sums[1] / sums[0])
                                  : most[1] - most[0];
            task.bits->put(symbol.bit + width - 1 - bit, llr - d_bit_priors[bit]);
        }
    }
}

/// Whether a null leaves these first estimates far too rough for symbols that are clear by
/// themselves.
bool linear_equalizer::is_hopeless(const equalizer_task& task) const
{
    constexpr float least_loss = 10, most_noise = 0.15F;
    const bool coded = !task.bits->rules().is_plain();
    std::size_t counted = 0, lost = 0;
    for (std::size_t i = 0; i < d_symbols.size(); ++i)
        if (const frame_symbol& symbol = task.timeline.at(d_symbols[i]);
            symbol.section == task.section) {
            const alphabet& points = *symbol.plan.data;
            if (points.chips > 1)
                return false;
            const float alone = 1 / (d_gram[i * (d_band + 1)].real() + 1e-9F),
                        cell = points.variances[0] / float(points.size());
            ++counted;
            lost += d_estimates[i].variance >
                                std::max(least_loss * alone, (coded ? 3 : rough_share) * cell) &&
                            alone < most_noise * 4 * cell
                        ? 1
                        : 0;
        }
    return 3 * lost > counted;
}

void linear_equalizer::search(const equalizer_task& task)
{
    const auto is_searched = [&](std::size_t i) {
        return d_refined.contains(d_symbols[i]) &&
               task.timeline.at(d_symbols[i]).section == task.section;
    };
    for (std::size_t i = 0; i < d_symbols.size(); ++i)
        if (is_searched(i))
            d_priors[i] = {-task.timeline[d_symbols[i]].mean, 1};
    const auto found = d_beam.run(
        d_gram, d_band, d_matched, d_priors,
        [&](std::size_t i, std::vector<beam_search::candidate>& out) {
            if (!is_searched(i))
                return;
            weigh_label(task, i, false);
            const frame_symbol& symbol = task.timeline[d_symbols[i]];
            for (std::size_t label = 0; label < d_metrics.size(); ++label)
                out.push_back({symbol.plan.value * symbol.plan.data->points[label] - symbol.mean,
                               -d_metrics[label]});
        });
    for (std::size_t i = 0; i < d_symbols.size(); ++i) {
        if (!is_searched(i) || !task.symbols.contains(d_symbols[i]))
            continue;
        const frame_symbol& symbol = task.timeline[d_symbols[i]];
        for (unsigned bit = 0; bit < symbol.plan.data->width; ++bit) {
            const std::int64_t place = symbol.bit + symbol.plan.data->width - 1 - bit;
            const float sign =
                (unsigned(found[i].label ^ symbol.plan.flip) >> bit & 1U) != 0 ? 1 : -1;
            task.bits->put(place, task.trust(d_symbols[i]) *
                                      (sign * found[i].margins[bit] - task.bits->prior(place)));
        }
    }
}

void linear_equalizer::run(const equalizer_task& task, int rounds)
{
    if (!prepare(task))
        return;
    // Once nothing is in doubt, one more round gives the matched filter's bound.
    constexpr double settled = 1e-3;
    double doubt = propagate(task, false);
    d_solver.run(d_priors, d_estimates);
    if (is_hopeless(task))
        return search(task);
    while (--rounds > 0 && d_band > 0 && doubt >= settled) {
        doubt = propagate(task, true);
        d_solver.run(d_priors, d_estimates);
    }
    write_llrs(task);
}

} // namespace gr::mlse
