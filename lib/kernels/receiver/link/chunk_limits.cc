// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/receiver/link/chunk_limits.h"

namespace gr::mlse
{
namespace
{

// These are empirical. benchmarks/shortwave.py and benchmarks/packet_links.py show their effect.
/// Symbols in a chunk: the least at the start, and the least in the fastest fading.
constexpr std::int64_t first_chunk = 64, shortest_chunk = 16;
/// A quick chunk is so many times as long as all before it.
constexpr std::int64_t quick_growth = 2;
/// Cycles of the Doppler spread: that the gains can be predicted over, and that known symbols may
/// be apart and still carry them.
constexpr double predictable_cycles = 0.06, bridged_cycles = 0.5;
/// The cycles of it that a chunk may span, and that a fit reaches back.
constexpr double chunk_cycles = 0.4, remembered_cycles = 0.12;

} // namespace

std::int64_t length_for_fading(const path_model& model, const symbol_timeline& timeline,
                               std::int64_t first, std::int64_t seen, effort chosen)
{
    std::int64_t length = std::clamp<std::int64_t>(
        std::min(seen * 2 / 3, std::int64_t(chunk_cycles / model.spread())), first_chunk,
        longest_chunk);
    length = std::max(length, std::min<std::int64_t>(seen / 2, longest_chunk / 2));
    if (chosen == effort::quick)
        length = std::clamp(quick_growth * seen, length, longest_chunk);
    const std::int64_t widest = timeline.widest_gap({first, first + length});
    if (double(widest) * model.spread() > bridged_cycles || 2 * widest > length)
        length = std::clamp<std::int64_t>(std::int64_t(predictable_cycles / model.spread()),
                                          shortest_chunk, length);
    return length;
}

symbol_range rows_about(const path_model& model, const symbol_timeline& timeline,
                        symbol_range symbols, symbol_range sent, std::int64_t patience,
                        effort chosen)
{
    // The rows reach back to some known symbols, if any are near.
    constexpr std::int64_t own = 32, usual = 160, enough_known = 24;
    constexpr std::int64_t longest_memory = 512, least_ahead = 72;
    std::int64_t anchor = own;
    for (std::int64_t known = 0;
         anchor < usual || (anchor < farthest_anchor && known < enough_known); ++anchor)
        known += timeline.at(symbols.first - anchor - 1).is_known() ? 1 : 0;
    const std::int64_t farthest_back = chosen == effort::quick ? anchor : longest_memory;
    const std::int64_t memory = std::clamp<std::int64_t>(
                           std::int64_t(remembered_cycles / model.spread()), anchor, farthest_back),
                       ahead = std::min({memory / 2,
                                         std::max<std::int64_t>(symbols.size() / 2, least_ahead),
                                         patience / 4});
    return {std::max(symbols.first - memory, std::min(sent.first, symbols.first) - unplanned) +
                model.lags.first,
            std::min(symbols.end + ahead, sent.end + unplanned) + model.lags.end - 1};
}

/// Known symbols that are far apart fit any faster fading just as well, and so do wrong decisions.
bool limit_spread(path_model& model, const symbol_timeline& timeline, symbol_range symbols,
                  std::optional<double> usual_step)
{
    constexpr std::int64_t far_apart = 96, reach = 600;
    constexpr int common_step = 9; // 2.6 Hz at 2400 Bd.
    constexpr std::size_t many_points = 8;
    constexpr double sampled_cycles = 0.25;
    const std::int64_t gap = timeline.widest_gap({symbols.first - reach, symbols.end + reach});
    const bool sparse = gap > far_apart;
    model.highest_step = path_model::spread_steps - 1;
    if (usual_step)
        model.highest_step = std::clamp(int(std::lround(*usual_step)) + (sparse ? 2 : 3),
                                        sparse ? common_step : common_step + 2, model.highest_step);
    model.spread_step = std::min(model.spread_step, model.highest_step);
    // Decisions among many points cannot follow what the probes miss.
    const auto is_dense = [&](std::int64_t k) {
        const frame_symbol& symbol = timeline.at(k);
        return symbol.plan.data != nullptr && symbol.plan.data->size() >= many_points;
    };
    if (!sparse || gap >= reach ||
        !(is_dense(symbols.first) || is_dense(symbols.end) || is_dense(symbols.end + far_apart)))
        return sparse;
    while (path_model::spread_at(model.highest_step) * double(gap) > sampled_cycles)
        --model.highest_step;
    model.spread_step = std::min(model.spread_step, model.highest_step);
    return sparse;
}

} // namespace gr::mlse
