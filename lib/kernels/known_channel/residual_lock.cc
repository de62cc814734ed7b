// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/known_channel/residual_lock.h"

#include <utility>

namespace gr::mlse
{
namespace
{

/// Symbols to a verdict. The mean residual of so many deviates by 6 to 10%.
constexpr std::int64_t part_length = 256;

/// To look at every symbol would take as long as the fastest search does. While the last so many of
/// each part are within `clean` times the limit, the rest are taken on trust.
constexpr std::int64_t spot_length = 32;
constexpr double clean = 0.8;

/// Lock is lost this far above the limit at which it is gained: two deviations.
constexpr double hysteresis = 1.15;

/// No data but those in a null have so small a share of the expected power, over two spots.
constexpr double silence = 0.125;

/// LLRs that assume this much less noise than the residual shows are false certainty.
constexpr double outlier = 10;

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
    const std::int64_t steps = next.symbols.size() / search.step();
    const std::int64_t parts =
        std::max<std::int64_t>((next.symbols.size() + part_length / 2) / part_length, 1);
    for (std::int64_t i = 0; i < parts; ++i) {
        const auto bound = [&](std::int64_t k) {
            return next.symbols.first + steps * k / parts * search.step();
        };
        const symbol_range part{bound(i), bound(i + 1)},
            seen{part.first, std::min(part.end, next.measurable)};
        d_repetition.add(search.indices(part));
        if (!seen.empty()) {
            const symbol_range spot{std::max(seen.first, seen.end - spot_length), seen.end};
            probe.run(spot, next.stop);
            fit_sums sums = probe.sums();
            const bool was_clean = std::exchange(d_was_clean, misfit(sums, model) < clean);
            if (!was_clean || !d_was_clean) {
                probe.run(seen, next.stop);
                sums = probe.sums();
                if (search.writer().kind() == output_kind::llr)
                    erase_unknown(part, next.noise, model, probe, search);
            } else {
                sums = fit_sums().add(sums, double(seen.size()) / sums.symbols);
            }
            weigh(sums, model);
        }
        d_verdicts.push_back({part.first, locked()});
    }
    return d_verdicts;
}

/// Short windows add up to a part.
void residual_lock::weigh(const fit_sums& latest, const residual_model& model)
{
    d_recent.push_back(latest);
    d_evidence += latest;
    const double enough = 0.75 * part_length;
    while (d_evidence.symbols - d_recent.front().symbols >= enough) {
        d_evidence -= d_recent.front();
        d_recent.pop_front();
    }
    if (d_recent.size() == 1)
        d_evidence = latest;
    // One spoiled packet must not hide behind the good ones before it.
    const bool spoiled = latest.symbols >= spot_length && misfit(latest, model) > 2;
    // A spot is too short to report by itself, so the report is an average until the residual
    // jumps.
    const double mean = std::max(d_evidence.mean_residual(), 1e-12),
                 before = d_reported.value_or(mean);
    d_reported = mean > 3 * before || 3 * mean < before ? mean : before + (mean - before) / 8;
    d_fits = !spoiled && misfit(d_evidence, model) < (d_fits ? hysteresis : 1);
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
        if (i < 0 || i >= spots || d_may_be_silent)
            return false;
        const fit_sums& spot = sums[i];
        const bool unexplained =
            2 * spot.residual > spot.input || spot.mean_residual() > model.residual_limit();
        return unexplained &&
               spot.input < silence * model.power() * probe.signal_gain() * spot.symbols;
    };
    for (std::int64_t i = 0; i < spots; ++i) {
        const bool silent = is_silent(i) && (is_silent(i - 1) || is_silent(i + 1));
        if (silent ||
            sums[i].mean_residual() > std::max(outlier * noise, 2 * model.residual_limit()))
            search.erase(
                {part.first + bound(i), i + 1 == spots ? part.end : part.first + bound(i + 1)});
    }
}

} // namespace gr::mlse
