// SPDX-License-Identifier: GPL-3.0-or-later
#include "core/soft_slicer.h"

#include <algorithm>
#include <array>
#include <numbers>
#include <numeric>

namespace gr::mlse
{
namespace
{
constexpr std::size_t most_candidates = 9; // A point of a square grid, and those around it.
constexpr int grid = 64;                   // Cells on a side: nearly three for a gap of 256-QAM.

/// exp(-x), to within 0.005.
float rough_decay(float x)
{
    float value = 1 - (x < 24 ? x : 24) / 64;
    for (int squarings = 0; squarings < 6; ++squarings)
        value *= value;
    return value;
}
} // namespace

soft_slicer::soft_slicer(const unit_constellation& constellation)
    : d_constellation(constellation),
      d_count(std::min(constellation.points.size(), most_candidates))
{
    const std::vector<sample>& points = constellation.points;
    std::vector<std::uint8_t> order(points.size());
    std::iota(order.begin(), order.end(), 0);
    for (const sample point : points) {
        std::ranges::partial_sort(order, order.begin() + std::ptrdiff_t(d_count), {},
                                  [&](std::uint8_t i) { return std::norm(points[i] - point); });
        d_neighbours.insert(d_neighbours.end(), order.begin(),
                            order.begin() + std::ptrdiff_t(d_count));
    }
}

// Any point that is nearly the nearest will do, so a cell always has an answer. The hard slicer
// must search all the points in a cell that a boundary crosses, as is so for 28% of 256-QAM's.
std::span<const std::uint8_t> soft_slicer::candidates(sample value)
{
    if (d_count == d_constellation.points.size())
        return std::span(d_neighbours).first(d_count);
    d_cells.resize(grid * grid, -1);
    const float size = 2 * d_constellation.peak / grid;
    const auto cell_of = [&](float x) {
        return int(std::min(std::max(0.F, x / size + grid / 2.F), grid - 1.F));
    };
    const int column = cell_of(value.real()), row = cell_of(value.imag());
    std::int16_t& nearest = d_cells[row * grid + column];
    if (nearest < 0)
        nearest = d_constellation.grid.search(
            size * (sample(float(column), float(row)) - sample(1, 1) * ((grid - 1) / 2.F)));
    return std::span(d_neighbours).subspan(nearest * d_count, d_count);
}

soft_slicer::posterior soft_slicer::soften(sample value, float noise)
{
    const std::span<const std::uint8_t> near = candidates(value);
    const std::vector<sample>& points = d_constellation.points;
    const float precision = 1 / noise;
    std::array<float, most_candidates> costs{};
    float least = std::numeric_limits<float>::max();
    for (std::size_t i = 0; i < near.size(); ++i)
        least = std::min(least, costs[i] = std::norm(value - points[near[i]]) * precision);
    // No branch and no library call, which would take most of a carrier loop's time.
    float total = 0, power = 0;
    sample mean;
    for (std::size_t i = 0; i < near.size(); ++i) {
        const float weight = rough_decay(costs[i] - least);
        total += weight;
        mean += weight * points[near[i]];
        power += weight * std::norm(points[near[i]]);
    }
    const float share = 1 / total, odd = (total - 1) / (total + 1);
    mean *= share;
    return {mean, std::max(power * share - std::norm(mean), 0.F),
            odd * (2 + 0.9F * odd * odd) - least}; // The first term is about ln(total).
}

bool soft_slicer::is_weak(double noise) const
{
    constexpr double sigmas = 2.8; // To the nearest boundary, which one value in 400 then passes.
    return d_constellation.gap_squared / (2 * noise) < sigmas * sigmas;
}

// The Fisher information is the mean square of the score. The noise is a spiral of even density.
double soft_slicer::phase_efficiency(double noise)
{
    if (!is_weak(noise))
        return 1;
    const long level = std::lround(20 * std::log10(std::min(noise, 10.0)));
    double& efficiency = d_efficiencies[level];
    if (efficiency > 0)
        return efficiency;
    const double variance = std::pow(10.0, double(level) / 20);
    constexpr std::size_t draws = 1024;
    const std::vector<sample>& points = d_constellation.points;
    for (std::size_t n = 0; n < draws; ++n) {
        const double radius = std::sqrt(-variance * std::log((double(n) + 0.5) / draws));
        const sample value =
            points[n * 37 % points.size()] +
            sample(std::polar(radius, 2 * std::numbers::pi * std::numbers::phi * double(n)));
        const double score = (value * std::conj(soften(value, float(variance)).mean)).imag();
        efficiency += 2 * score * score / (variance * draws);
    }
    return efficiency = std::clamp(efficiency, 1e-3, 1.0);
}

} // namespace gr::mlse
