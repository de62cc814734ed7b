// SPDX-License-Identifier: GPL-3.0-or-later
#include "estimate/steady_carrier.h"

#include "dsp/sample_products.h"

namespace gr::mlse
{
namespace
{
/// Symbols in a measurement of the phase, in the shortest step, and decided past a step's end.
constexpr std::int64_t group = 16, shortest_step = 16, lookahead = 6;
/// Radians that phases may lie off the line, beyond their noise, as a share of the tolerance.
constexpr double harmless = 0.25;
} // namespace

double steady_carrier::line_sums::slope() const
{
    return (time_by_phase - time * phase / weight) / (time_squared - time * time / weight);
}

double steady_carrier::line_sums::variance_at(double when) const
{
    const double away = when - time / weight;
    return 1 / weight + away * away / (time_squared - time * time / weight);
}

/// The neighbours' interference leaves the sum of a matched filter's output times its symbol real.
void steady_carrier::add(channel_estimate& state, const symbol_window& window, symbol_range judged)
{
    d_equalizer.detect(state, window);
    d_matches.resize((judged.size() + group - 1) / group);
    group_inners(
        d_equalizer.window().filtered().subspan(judged.first - window.first, judged.size()),
        d_equalizer.plain_symbols(state, judged.first, judged.end).data(), group, d_matches.data());
    for (std::int64_t first = judged.first; const sample match : d_matches) {
        const std::int64_t count = std::min(group, judged.end - first);
        const double weight = double(count) * d_precision,
                     time = double(2 * first + count - 1) / 2 - d_middle,
                     phase = match.imag() / std::max(match.real(), 0.3F * float(count)) +
                             d_steered.at(time);
        d_sums = {d_sums.weight + weight,
                  d_sums.time + weight * time,
                  d_sums.time_squared + weight * time * time,
                  d_sums.phase + weight * phase,
                  d_sums.time_by_phase + weight * time * phase,
                  d_sums.phase_squared + weight * phase * phase,
                  d_sums.groups + 1};
        first += group;
    }
}

bool steady_carrier::decide(acquired& result, symbol_range symbols)
{
    channel_estimate& state = result.state;
    const sync_state before = state.sync;
    symbol_range done = result.fitted;
    const auto rows = result.quality.rows, tolerance = d_signal.phase_tolerance();
    d_middle = double(done.first + done.end - 1) / 2;
    d_precision = 2 / std::max<double>(d_equalizer.design().model.noise, 1e-4);
    d_steered = {};
    // A carrier that is known weighs as much as one measured over any length.
    const double length = d_signal.max_cfo == 0 ? 1e6 : rows;
    d_sums = {rows * d_precision, 0, rows * d_precision * length * length / 12};

    const auto step_at = [&](std::int64_t edge, int direction) {
        constexpr double sigmas = 1.8;
        std::int64_t step = symbols.size();
        while (step > shortest_step &&
               sigmas * sigmas * d_sums.variance_at(double(edge + direction * step) - d_middle) >
                   tolerance * tolerance)
            step = step * 3 / 4;
        return step;
    };
    while (done.size() < symbols.size()) {
        const symbol_range next{std::max(symbols.first, done.first - step_at(done.first, -1)),
                                std::min(symbols.end, done.end + step_at(done.end, 1))};
        if (next.first < done.first)
            add(state, {next.first - lookahead - state.span(), done.first, true, 0},
                {next.first, done.first});
        if (next.end > done.end)
            add(state, {done.end, next.end + lookahead + state.span(), false, 0},
                {done.end, next.end});
        done = next;
        d_steered = {d_sums.intercept(), d_sums.slope(), 0};
        state.sync = before;
        state.sync.steer_carrier(
            before.position_of(d_middle * double(state.sps) + state.centroid()),
            {d_steered.value, d_steered.slope / double(state.sps), 0});
    }

    constexpr double sigmas = 3, error_events = 1.3; // They add to the noise's scatter.
    const double scatter = d_sums.phase_squared - d_steered.value * d_sums.phase -
                           d_steered.slope * d_sums.time_by_phase,
                 groups = d_sums.groups;
    if (scatter < error_events * (groups + sigmas * std::sqrt(2 * groups)) +
                      d_sums.weight * std::pow(harmless * tolerance, 2))
        return true;
    state.sync = before;
    return false;
}

} // namespace gr::mlse
