// SPDX-License-Identifier: GPL-3.0-or-later
#include "estimate/step_detector.h"

#include "estimate/residual_monitor.h"

#include <algorithm>
#include <cmath>
#include <numbers>
#include <numeric>
#include <span>
#include <utility>

namespace gr::mlse
{
namespace
{
/// Points in each line, at most and at least.
constexpr std::size_t most_before = 12, most_after = 6, fewest = 2;
/// Radians. Smaller steps are let pass, and so are those up to the second that come with a change
/// of gain.
constexpr double least_step = 0.1, step_with_gain = 0.2, least_gain_change = 0.07;
/// A noisier phase might be half a cycle off.
constexpr double most_variance = 0.12;
} // namespace

void step_detector::restart()
{
    d_points.clear();
    d_next = 0;
    d_skipped = false;
    d_slips = d_told_slips = 0;
}

void step_detector::add(double symbol, double phase, double variance, double walk, double level)
{
    if (variance > most_variance)
        return;
    if (!d_points.empty() && std::abs(phase - d_points.back().phase) > std::numbers::pi)
        phase -= 2 * std::numbers::pi *
                 std::rint((phase - d_points.back().phase) / (2 * std::numbers::pi));
    d_points.push_back(
        {symbol, phase, std::max(variance, 1e-9), walk, level, std::exchange(d_skipped, false)});
}

std::optional<step_detector::step> step_detector::take(bool ended)
{
    std::optional<step> clearest;
    d_walk.reset();
    d_noise_share = 1;
    const std::size_t from = d_next;
    sum_points();
    for (d_next = std::max(d_next, fewest + 1);
         d_next + (ended ? fewest : most_after) <= d_points.size(); ++d_next)
        if (const std::optional<step> found = test(d_next);
            found && (!clearest || found->sigmas > clearest->sigmas))
            clearest = found;
    add_hazard(std::min(d_next - from, d_points.size()));
    if (const std::size_t old = d_next - std::min(d_next, most_before + 1); old > 64) {
        d_points.erase(d_points.begin(), d_points.begin() + std::ptrdiff_t(old));
        d_next -= old;
    }
    return clearest;
}

/// Symbols that a null hides show little of the phase, and count for less.
void step_detector::sum_points()
{
    const std::size_t first = std::min(d_next - std::min(d_next, most_before + 1), d_points.size());
    d_sums.resize(d_points.size() + 1);
    d_sums[first] = {};
    for (std::size_t i = first; i < d_points.size(); ++i) {
        const point& each = d_points[i];
        const double weight = 1 / each.variance, time = each.symbol - d_points[first].symbol,
                     phase = each.phase - d_points[first].phase;
        const moments& sum = d_sums[i];
        d_sums[i + 1] = {sum.weight + weight,
                         sum.time + weight * time,
                         sum.time_squared + weight * time * time,
                         sum.phase + weight * phase,
                         sum.time_by_phase + weight * time * phase,
                         sum.level + weight * each.level};
    }
}

/// A slip is taken to be a change of over half a turn from one group to the next. The loops average
/// the noise away, unless the walk is as large.
void step_detector::add_hazard(std::size_t groups)
{
    if (!d_walk || groups == 0)
        return;
    const point& last = d_points.back();
    const double walked = std::min(*d_walk, 3 * last.walk) * monitored_group * 2 / 3,
                 variance = walked + std::min(2 * walked, 4 * last.variance);
    if (d_slips < 1e-3)
        d_safe_until = d_points[d_points.size() - groups].symbol;
    d_slips += double(groups) * std::erfc(d_turn / 2 / std::sqrt(2 * variance + 1e-12));
}

std::optional<step_detector::hazard> step_detector::take_hazard()
{
    constexpr double least_slips = 0.1;
    if (d_slips < std::max(least_slips, 2 * d_told_slips) || d_told_slips > 2)
        return {};
    const double symbol =
        d_told_slips == 0 || d_points.empty() ? d_safe_until : d_points.back().symbol;
    d_told_slips = d_slips;
    return hazard{std::int64_t(symbol), 1 - std::exp(-d_slips)};
}

/// What the points' differences have beyond their noise is a random walk, of which means over a
/// group show about half. A step would pass for a wide walk, as it does with the loops, so the
/// largest are left out.
std::optional<double> step_detector::own_walk(double believed)
{
    constexpr std::size_t fewest_differences = 10, left_out = 3, most = 64;
    d_differences.clear();
    double noise = 0;
    for (std::size_t i = d_points.size() - std::min(d_points.size() - 1, most); i < d_points.size();
         ++i)
        if (d_points[i].symbol - d_points[i - 1].symbol < 1.5 * monitored_group) {
            d_differences.push_back(d_points[i].phase - d_points[i - 1].phase);
            noise += d_points[i].variance + d_points[i - 1].variance;
        }
    const auto count = double(d_differences.size());
    if (d_differences.size() < fewest_differences)
        return {};
    std::ranges::sort(d_differences);
    for (const double middle = d_differences[d_differences.size() / 2];
         double& difference : d_differences)
        difference = (difference - middle) * (difference - middle);
    std::ranges::sort(d_differences);
    // Of Gaussian values, those left have about this share of the mean square.
    const double share = std::pow(1 - left_out / count, 3.2);
    const double scatter = std::reduce(d_differences.begin(), d_differences.end() - left_out) /
                           (count - left_out) / share;
    // A step within the acquisition's fit has made its noise look larger.
    d_noise_share = std::clamp(scatter * (1 + 4 / std::sqrt(count)) / (noise / count), 0.3, 1.0);
    const auto beyond_chance = [&](double deviations) {
        return 2 * (scatter - noise / count * (1 + deviations / std::sqrt(count))) /
               monitored_group;
    };
    // It takes more to show a walk that the loops have not seen.
    return std::max({std::min(beyond_chance(2), believed), beyond_chance(5), 0.0});
}

/// The point just before `after` may hold the step, and is in neither line.
std::optional<step_detector::step> step_detector::test(std::size_t after)
{
    const std::size_t left = after - 1;
    const std::array sides{std::pair{left - std::min(left, most_before), left},
                           std::pair{after, std::min(after + most_after, d_points.size())}};
    std::array<point, 2> means{};
    double spread = 0, along = 0, count = 0;
    for (std::size_t side = 0; side < 2; ++side) {
        const auto [first, end] = sides[side];
        const auto total = [&](double moments::* part) {
            return d_sums[end].*part - d_sums[first].*part;
        };
        const double variance = 1 / total(&moments::weight),
                     time = total(&moments::time) * variance,
                     phase = total(&moments::phase) * variance;
        means[side] = {time, phase, variance, 0, total(&moments::level) * variance, false};
        count += double(end - first);
        spread += total(&moments::time_squared) - time * total(&moments::time);
        along += total(&moments::time_by_phase) - time * total(&moments::phase);
    }
    const double slope = along / spread, apart = means[1].symbol - means[0].symbol;
    const double size = std::abs(means[1].phase - means[0].phase - slope * apart),
                 unseen = d_points[after].symbol - d_points[left - 1].symbol;

    const double usual_step =
        std::abs(means[1].level - means[0].level) > least_gain_change * means[0].level
            ? step_with_gain
            : least_step;
    const bool has_gap = unseen > 4.5 * monitored_group;
    const double noise = means[0].variance + means[1].variance + apart * apart / spread;
    // On a calm carrier, a step that the noise explains needs no measure of the walk.
    constexpr double calm_walk = 0.01, explained_sigmas = 2.8;
    if (!has_gap &&
        (size < usual_step || (d_points[left - 1].walk < calm_walk * calm_walk &&
                               size * size < explained_sigmas * explained_sigmas * noise)))
        return {};

    if (!d_walk)
        d_walk = own_walk(d_points[left - 1].walk).value_or(d_points[left - 1].walk);
    // The loops' belief may be the step's own doing, unless they have had it from earlier blocks.
    constexpr double proven_after = 512, widest_proven = 0.015;
    const point& before = d_points[left - 1];
    const bool proven = before.symbol > proven_after && before.walk < widest_proven * widest_proven;
    const double walk = std::max(*d_walk, before.walk / (proven ? 1 : has_gap ? 4 : 24));
    const double deviation = std::sqrt(d_noise_share * noise +
                                       walk * (apart + apart * apart / (count * monitored_group)));
    const auto symbol = std::int64_t(d_points[left - 1].symbol) + monitored_group / 2;
    if (has_gap && (d_points[after].after_gap || d_points[left].after_gap) &&
        deviation > d_turn / 6)
        return step{symbol, 2 * least_sigmas};
    return size > usual_step && size > least_sigmas * deviation
               ? std::optional(step{symbol, size / deviation})
               : std::nullopt;
}

} // namespace gr::mlse
