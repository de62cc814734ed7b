// SPDX-License-Identifier: GPL-3.0-or-later
#include "estimate/carrier_line.h"

#include "dsp/sample_sums.h"
#include "dsp/vector_ops.h"

#include <bit>

namespace gr::mlse
{
namespace
{
/// Symbols of data that can show a line, and those that a loop needs to find the frequency itself.
constexpr std::int64_t fewest = 64, pull_in = 100;
/// More points leave too weak a line, and need better taps before all data are decided at once.
constexpr std::size_t most_points = 16;
/// Deviations of the training's frequency that are searched. Its errors have long tails.
constexpr double searched_sigmas = 6;
/// Nats. Chance passes the first once in 150 at each frequency, and the second once in 20,000.
constexpr double likely_score = 5, certain_score = 10;
/// What a line loses for each squared deviation that it lies from the training's frequency.
constexpr double far_penalty = 0.125;
/// Under this normalized MSE, decisions pull the frequency in by themselves.
constexpr double safe_mse = 0.25;
/// A line is measured in groups that each have about this score, and in no more than so many.
constexpr double group_score = 5, most_groups = 12;
/// Deviations by which the groups, and the training, may lie off the line.
constexpr double sigmas = 3;

double noise_about(std::span<const sample> folded, double level)
{
    return std::max(energy(folded) / double(folded.size()) - level * level, 1e-3 * level * level);
}
} // namespace

double carrier_line::rows(const acquired& result) const
{
    return std::min<double>(result.quality.rows, double(d_signal.word.fitted.size()));
}

/// Radians squared, of the training's mean phase.
double carrier_line::phase_variance(const acquired& result) const
{
    const channel_estimate& state = result.state;
    return std::max(state.noise.in_band, state.noise.power) / (2 * state.energy() * rows(result));
}

/// Radians per symbol.
double carrier_line::frequency_deviation(const acquired& result) const
{
    return std::sqrt(12 * phase_variance(result)) / rows(result);
}

bool carrier_line::suits(const acquired& result) const
{
    return d_signal.max_cfo > 0 && d_signal.constellation.symmetry > 2 &&
           d_signal.constellation.points.size() <= most_points && !d_signal.has_mean() &&
           !d_signal.word.chirp && !d_signal.config.code && d_signal.frame.first() == 0 &&
           !result.state.real_input;
}

bool carrier_line::is_needed(const acquired& result) const
{
    return d_equalizer.expected_mse() > safe_mse &&
           (d_equalizer.is_weak() ||
            sigmas * frequency_deviation(result) * pull_in > d_signal.phase_tolerance());
}

std::vector<std::span<const sample>> carrier_line::groups(double score) const
{
    std::vector<std::span<const sample>> parts(
        std::size_t(std::clamp(score / group_score, 2.0, most_groups)));
    const auto bound = [&](std::size_t part) { return d_folded.size() * part / parts.size(); };
    for (std::size_t i = 0; i < parts.size(); ++i)
        parts[i] = std::span(d_folded).subspan(bound(i), bound(i + 1) - bound(i));
    return parts;
}

/// The folded values must be turned back by the line's own slope.
bool carrier_line::is_straight(double score) const
{
    const sample level = mean(d_folded);
    const std::vector<std::span<const sample>> parts = groups(score);
    double misfit = 0;
    for (const std::span<const sample> part : parts)
        misfit += std::norm(mean(part) - level) * double(part.size());
    const auto count = double(parts.size());
    return misfit < noise_about(d_folded, std::abs(level)) * (count + sigmas * std::sqrt(count));
}

/// The folded values must be turned back by the new carrier.
void carrier_line::measure_groups(const acquired& result, double middle, double score)
{
    const channel_estimate& state = result.state;
    const double level = std::abs(mean(d_folded)), noise = noise_about(d_folded, level);
    d_groups = {{middle / double(state.sps), 0, phase_variance(result)}};
    for (const std::span<const sample> part : groups(score)) {
        const std::int64_t symbol =
            d_signal.frame.training().end + (part.data() - d_folded.data()) + std::ssize(part) / 2;
        d_groups.push_back({state.position_of(symbol, state.centroid()) / double(state.sps),
                            mean(part).imag() / (order() * level),
                            noise / (2 * double(part.size()) * std::pow(order() * level, 2))});
    }
    std::ranges::reverse(d_groups);
}

/// Makes the carrier a straight line with the training's own phase. Returns the turn that took.
double carrier_line::hold_to_training(acquired& result, std::int64_t centre)
{
    channel_estimate& state = result.state;
    const double middle = state.position_of(centre, state.centroid());
    state.sync.straighten_carrier(middle);
    const std::int64_t end = d_signal.frame.training().end;
    d_training.compare(d_source, state, 2 * centre - end + state.centre(),
                       end + state.centre() - 1);
    const double turn = std::arg(d_training.match().gain);
    state.sync.steer_carrier(middle, {turn, 0, 0});
    return turn;
}

/// The matched filter's output. To cancel the taps' errors by decisions would add a line of its
/// own, at the frequency that they assumed.
std::span<const sample> carrier_line::undecided(const channel_estimate& state, std::int64_t first,
                                                std::int64_t end)
{
    const std::span<const sample> matched = d_equalizer.matched(state, first, end);
    const double rotation = d_signal.config.rotation,
                 power = (1 + d_equalizer.design().model.noise) * double(matched.size());
    d_values.resize(matched.size());
    mix(matched, d_values.data(), {}, float(std::sqrt(power / (energy(matched) + 1e-20))),
        state.sync.limit, -rotation * double(first), -rotation);
    return d_values;
}

spectral_line carrier_line::search(const acquired& result)
{
    const std::size_t count = d_folded.size(), length = std::bit_ceil(count);
    const double deviation = order() * frequency_deviation(result);
    d_folded.resize(length);
    spectral_line line = d_searches.try_emplace(length, length)
                             .first->second.run(d_folded, 0, searched_sigmas * deviation, 0, 0);
    d_folded.resize(count);
    line.score -= far_penalty * std::pow(line.phase.slope / deviation, 2);
    return line;
}

std::optional<double> carrier_line::follow(acquired& result, std::int64_t end, proof wanted)
{
    channel_estimate& state = result.state;
    const std::int64_t first = d_signal.frame.training().end, count = end - first,
                       centre = (std::max<std::int64_t>(result.fitted.first, 0) + first) / 2;
    if (count < fewest)
        return {};
    if (!d_fold)
        d_fold = std::make_unique<phase_fold>(d_signal.constellation);
    const sync_state before = state.sync;
    const double turn = hold_to_training(result, centre),
                 middle = state.position_of(centre, state.centroid());
    d_fold->apply(undecided(state, first, end), d_folded);
    const spectral_line line = search(result);
    const auto lead = double(first - centre), reach = lead + double(count) / 2;
    rotate(d_folded, -line.phase.slope * lead, -line.phase.slope);

    // What the line misses the training's phase by is taken to be an error of its slope.
    const double miss = std::arg(mean(d_folded)),
                 slope = (line.phase.slope + miss / reach) / order();
    const double variance = order() * order() * phase_variance(result) +
                            (1 + 12 * std::pow(reach / double(count), 2)) / (2 * line.score);
    const bool certain = line.score > certain_score;
    if ((!certain && (wanted == proof::certain || line.score < likely_score)) ||
        miss * miss > (certain ? 2 : 1) * sigmas * sigmas * variance || !is_straight(line.score)) {
        state.sync = before;
        return {};
    }
    rotate(d_folded, -miss / reach * lead, -miss / reach);
    measure_groups(result, middle, line.score);
    state.sync.steer_carrier(middle, {0, slope / double(state.sps), 0});
    result.quality.loops.update(state.sync, {d_groups, {}});
    return std::abs(turn) + std::abs(slope) * reach;
}

} // namespace gr::mlse
