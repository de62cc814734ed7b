// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/known_channel/residual_lock.h"

#include <cmath>
#include <utility>

namespace gr::mlse
{
namespace
{

/// Symbols to a verdict. The mean residual of so many deviates by 6 to 10%.
constexpr std::int64_t part_length = 256;

/// To look at every symbol would take longer than the fastest search does. While the last so many
/// of each part agree with the evidence before them, the rest are taken on trust.
constexpr std::int64_t spot_length = 32;

/// Symbols looked at, on which a verdict rests.
constexpr double enough = 0.75 * part_length;

/// Noise raises a spot's misfit by this part once in 500 spots. Real symbols have twice the
/// variance.
constexpr double chance_rise = 0.6;

/// A jump that stays below this misfit changes no verdict.
constexpr double clean = 0.8;

/// A lock with more misfit than this is about to be lost, and nothing is taken on trust.
constexpr double marginal = 0.95;

/// Lock is lost this far above the limit at which it is gained: two deviations.
constexpr double hysteresis = 1.15;

/// No data but those in a null have so small a share of the expected power, over two spots.
constexpr double silence = 0.125;

/// LLRs that assume this much less noise than the residual shows are false certainty.
constexpr double outlier = 10;

double outlying_residual(double noise, const residual_model& model)
{
    return std::max(outlier * noise, 2 * model.residual_limit());
}

} // namespace

residual_lock::residual_lock(const unit_constellation& constellation)
    : d_may_be_silent(std::norm(constellation.points[constellation.nearest({})]) <
                      constellation.gap_squared / 16),
      d_repetition(unsigned(constellation.points.size()))
{
}

/// 1 at the limit.
double residual_lock::misfit(const fit_sums& sums, const residual_model& model) const
{
    const double present = d_may_be_silent ? 1 : std::min(sums.explained() / model.power(), 1.0);
    // Noise adds to the signal, but what a wrong codeword leaves over is missing from its own part.
    const double missing = model.is_coded() ? (1 - present) / 2 : 0;
    return (sums.mean_residual() / (present + 1e-30) + missing) / model.residual_limit();
}

std::span<const residual_lock::verdict> residual_lock::judge(const window& next,
                                                             const residual_model& model,
                                                             residual_probe& probe,
                                                             window_search& search)
{
    d_verdicts.clear();
    cut_up(next, search.step());
    probe.survey(d_spots, next.stop, d_spot_sums);
    d_spot_misfits.resize(d_spots.size());
    std::ranges::transform(d_spot_sums, d_spot_misfits.begin(),
                           [&](const fit_sums& spot) { return misfit(spot, model); });
    const bool soft = search.writer().kind() == output_kind::llr;
    fit_sums calm; // Spots that agree with a sure lock change no verdict, and are weighed together.
    const auto weigh_calm = [&] {
        if (calm.symbols > 0)
            weigh(std::exchange(calm, {}), 0, model);
    };
    for (std::size_t i = 0; i < d_parts.size(); ++i) {
        d_repetition.add(search.indices(d_parts[i]));
        if (i < d_spots.size()) {
            const bool unknown = soft && may_be_unknown(d_spot_sums[i], next.noise, model, probe);
            const bool doubted =
                unknown || d_was_unknown || d_had_jumped || d_evidence.symbols < enough;
            if (!doubted && d_fits && d_level < marginal && !jumps(d_spot_misfits[i], probe)) {
                calm += d_spot_sums[i];
                if (calm.symbols >= enough && std::max(d_level, misfit(calm, model)) > clean)
                    weigh_calm();
            } else {
                weigh_calm();
                examine(i, unknown, next, model, probe, search);
            }
        }
        if (d_verdicts.empty() || d_verdicts.back().locked != locked())
            d_verdicts.push_back({d_parts[i].first, locked()});
    }
    weigh_calm();
    return d_verdicts;
}

void residual_lock::cut_up(const window& next, std::int64_t step)
{
    const std::int64_t steps = next.symbols.size() / step;
    const std::int64_t parts =
        std::max<std::int64_t>((next.symbols.size() + part_length / 2) / part_length, 1);
    const std::int64_t least = steps / parts, longer = steps % parts;
    d_parts.resize(std::size_t(parts));
    d_spots.resize(d_parts.size());
    std::size_t spots = 0;
    for (std::int64_t i = 0, first = next.symbols.first; i < parts; ++i) {
        const std::int64_t end = first + (least + (i < longer ? 1 : 0)) * step,
                           seen = std::min(end, next.measurable);
        d_parts[i] = {first, end};
        if (first < seen)
            d_spots[spots++] = {std::max(first, seen - spot_length), seen};
        first = end;
    }
    d_spots.resize(spots);
}

// Half the way to either limit leaves room for the differences between spots.
bool residual_lock::may_be_unknown(const fit_sums& spot, double noise, const residual_model& model,
                                   const residual_probe& probe) const
{
    return 2 * spot.residual > outlying_residual(noise, model) * spot.symbols ||
           spot.input < 2 * silent_input(model, probe) * spot.symbols;
}

/// Whether a spot with this misfit disagrees with the evidence before it.
bool residual_lock::jumps(double level, const residual_probe& probe) const
{
    const double jump = 1 + chance_rise * std::sqrt(probe.noise_factor());
    return level > std::max(clean, jump * d_level) ||
           d_level > std::max(clean, jump * jump * level);
}

// A fault may lie on either side of the spot that shows it, so two parts get a whole look.
void residual_lock::examine(std::size_t index, bool unknown, const window& next,
                            const residual_model& model, residual_probe& probe,
                            window_search& search)
{
    const symbol_range part = d_parts[index];
    const double level = d_spot_misfits[index];
    const bool jumped = jumps(level, probe);
    const bool erases = std::exchange(d_was_unknown, unknown) || unknown;
    const bool doubts = std::exchange(d_had_jumped, jumped) || jumped ||
                        d_evidence.symbols < enough || (d_fits && d_level > marginal);
    if (!erases && !doubts)
        return weigh(d_spot_sums[index], level, model);
    probe.run({part.first, d_spots[index].end}, next.stop);
    if (erases)
        erase_unknown(part, next.noise, model, probe, search);
    weigh(probe.sums(), misfit(probe.sums(), model), model);
}

/// The power at the matched filter's output below which there is no signal.
double residual_lock::silent_input(const residual_model& model, const residual_probe& probe) const
{
    return d_may_be_silent ? 0 : silence * model.power() * probe.signal_gain();
}

/// Spots and short windows add up to the evidence.
void residual_lock::weigh(const fit_sums& latest, double its_misfit, const residual_model& model)
{
    d_recent.push_back(latest);
    d_evidence += latest;
    while (d_evidence.symbols - d_recent.front().symbols >= enough) {
        d_evidence -= d_recent.front();
        d_recent.pop_front();
    }
    if (d_recent.size() == 1)
        d_evidence = latest;
    // One spoiled packet must not hide behind the good ones before it.
    const bool spoiled = latest.symbols >= spot_length && its_misfit > 2;
    // A spot is too short to report by itself, so the report is an average until the residual
    // jumps.
    const double mean = std::max(d_evidence.mean_residual(), 1e-12),
                 before = d_reported.value_or(mean);
    d_reported = mean > 3 * before || 3 * mean < before
                     ? mean
                     : std::lerp(before, mean, latest.symbols / (latest.symbols + 2 * part_length));
    d_level = misfit(d_evidence, model);
    d_fits = !spoiled && d_level < (d_fits ? hysteresis : 1);
}

void residual_lock::erase_unknown(symbol_range part, double noise, const residual_model& model,
                                  const residual_probe& probe, window_search& search) const
{
    const auto measured = std::int64_t(probe.matched().size()), spots = measured / spot_length;
    std::vector<fit_sums> sums;
    sums.reserve(std::size_t(spots));
    const auto bound = [&](std::int64_t i) { return measured * i / spots; };
    for (std::int64_t i = 0; i < spots; ++i)
        sums.push_back(probe.sums(std::size_t(bound(i)), std::size_t(bound(i + 1) - bound(i))));
    const auto is_silent = [&](std::int64_t i) {
        if (i < 0 || i >= spots)
            return false;
        const fit_sums& spot = sums[i];
        const bool unexplained =
            2 * spot.residual > spot.input || spot.mean_residual() > model.residual_limit();
        return unexplained && spot.input < silent_input(model, probe) * spot.symbols;
    };
    for (std::int64_t i = 0; i < spots; ++i) {
        const bool silent = is_silent(i) && (is_silent(i - 1) || is_silent(i + 1));
        if (silent || sums[i].mean_residual() > outlying_residual(noise, model))
            search.erase(
                {part.first + bound(i), i + 1 == spots ? part.end : part.first + bound(i + 1)});
    }
}

} // namespace gr::mlse
