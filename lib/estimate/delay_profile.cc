// SPDX-License-Identifier: GPL-3.0-or-later
#include "estimate/delay_profile.h"

#include <algorithm>
#include <cmath>
#include <numeric>

namespace gr::mlse
{
namespace
{
/// Lags on each side whose mean shows a diffuse part, and those that a path's own pulse covers.
constexpr std::int64_t diffuse_reach = 12, pulse_reach = 2;

/// Chance passes this at a few lags in 1000. More is a path of its own.
float path_level(double parts) { return parts > 1 ? 4.5F : 6.5F; }

/// The deviation of the diffuse mean, where there is nothing.
float diffuse_deviation(double parts)
{
    return float(std::sqrt(1.3 / (parts * (2 * diffuse_reach + 1))));
}

/// The mean about each lag, less chance's, with single paths left out.
std::vector<float> diffuse_part(std::span<const float> significance, double parts)
{
    const std::int64_t size = std::ssize(significance);
    std::vector<float> below(size + 1), out(size);
    for (std::int64_t l = 0; l < size; ++l)
        below[l + 1] = below[l] + std::min(significance[l], path_level(parts)) - 1;
    for (std::int64_t l = 0; l < size; ++l)
        out[l] = (below[std::min(l + diffuse_reach + 1, size)] -
                  below[std::max<std::int64_t>(l - diffuse_reach, 0)]) /
                 (2 * diffuse_reach + 1);
    return out;
}
} // namespace

symbol_range lags_of_paths(std::span<const float> significance, double parts)
{
    const float least = 3.3F * path_level(parts);
    symbol_range lags{std::ssize(significance), 0};
    for (std::int64_t l = 0; l < std::ssize(significance); ++l)
        if (significance[l] > least)
            lags = {std::min(lags.first, l), l + 1};
    return lags;
}

symbol_range significant_lags(std::span<const float> significance, double parts)
{
    symbol_range lags = lags_of_paths(significance, parts);
    if (lags.empty())
        return {};
    // A diffuse part goes on from the paths. Far from them it is chance.
    constexpr std::int64_t widest_gap = 48;
    const float least = 4 * diffuse_deviation(parts);
    const std::vector<float> means = diffuse_part(significance, parts);
    const std::int64_t size = std::ssize(significance);
    for (std::int64_t l = lags.end; l < std::min(lags.end + widest_gap, size); ++l)
        lags.end = means[l] > least ? l + 1 : lags.end;
    for (std::int64_t l = lags.first; l-- > std::max<std::int64_t>(lags.first - widest_gap, 0);)
        lags.first = means[l] > least ? l : lags.first;
    lags = {std::max<std::int64_t>(lags.first - pulse_reach - 1, 0),
            std::min(lags.end + pulse_reach + 1, size)};

    std::int64_t best = lags.first;
    double gain = 0, most = 0;
    for (std::int64_t first = lags.first; first + longest_channel < lags.end; ++first)
        if (gain += significance[first + longest_channel] - significance[first]; gain > most) {
            most = gain;
            best = first + 1;
        }
    return {best, std::min(best + longest_channel, lags.end)};
}

std::vector<float> prior_of(std::span<const float> significance, symbol_range lags, double parts)
{
    constexpr float beside_path = 1.3F, sigmas = 1.5F;
    const std::vector<float> means = diffuse_part(significance, parts);
    std::vector<float> prior(significance.size());
    for (std::int64_t l = lags.first; l < lags.end; ++l) {
        const std::int64_t first = std::max(l - pulse_reach, lags.first);
        const float strongest = std::ranges::max(
            significance.subspan(first, std::min(l + pulse_reach + 1, lags.end) - first));
        prior[l] = std::max({0.F, means[l] - sigmas * diffuse_deviation(parts),
                             strongest > path_level(parts) ? significance[l] - beside_path : 0});
    }
    return prior;
}

} // namespace gr::mlse
