// SPDX-License-Identifier: GPL-3.0-or-later
#include "core/constellation.h"

#include "core/check.h"
#include "dsp/sample_moves.h"

#include <algorithm>
#include <bit>
#include <numbers>
#include <numeric>

namespace gr::mlse
{
namespace
{

float checked_scale(std::span<const sample> given)
{
    check_constellation(given);
    double power = 0;
    for (const sample point : given)
        power += std::norm(std::complex<double>(point));
    return float(std::sqrt(power / double(given.size())));
}

std::vector<sample> divided(std::span<const sample> given, float scale)
{
    std::vector<sample> points(given.begin(), given.end());
    for (sample& point : points)
        point /= scale;
    return points;
}

/// An error that is spread evenly over a gap has a twelfth of its square, in each dimension.
float gap_over_blind_error(bool real) { return real ? 12 : 6; }

} // namespace

bool has_one_modulus(std::span<const sample> symbols)
{
    constexpr float rounding = 0.98F; // A ratio of powers, which two decimals keep.
    const auto [least, most] =
        std::ranges::minmax(symbols, {}, [](sample v) { return std::norm(v); });
    return std::norm(least) > rounding * std::norm(most);
}

unit_constellation::unit_constellation(std::span<const sample> given)
    : scale(checked_scale(given)), points(divided(given, scale)), grid(points),
      real(std::ranges::all_of(points, [](sample p) { return std::abs(p.imag()) < 1e-6F; }))
{
    std::vector<float> gaps(points.size(), std::numeric_limits<float>::max());
    for (std::size_t i = 0; i < points.size(); ++i) {
        mean += points[i] / float(points.size());
        peak = std::max(peak, std::abs(points[i]));
        for (std::size_t j = 0; j < i; ++j) {
            const float gap = std::norm(points[i] - points[j]);
            gaps[i] = std::min(gaps[i], gap);
            gaps[j] = std::min(gaps[j], gap);
        }
    }
    gap_squared = std::ranges::min(gaps);
    for (const float gap : gaps)
        blind_error += gap / gap_over_blind_error(real) / float(points.size());
    for (unsigned order = 2; order <= points.size(); order *= 2) {
        const auto turn = sample(std::polar(1.0, 2 * std::numbers::pi / order));
        if (!std::ranges::all_of(points, [&](sample p) {
                return std::norm(p * turn - points[grid.search(p * turn)]) < gap_squared / 100;
            }))
            break;
        symmetry = order;
    }
}

double unit_constellation::decision_noise(double error) const
{
    const double spacing = blind_error * gap_over_blind_error(real); // Squared, as is the error.
    const double neighbours = real ? 2 : 4;
    return neighbours * spacing * std::erfc(std::sqrt(spacing / (error * (real ? 8 : 4)))) / 2;
}

std::vector<std::uint8_t> unit_constellation::gray_labels() const
{
    // The code of a point's rank among the distinct values of a key.
    const auto code_of = [&](sample point, auto key) {
        std::vector<long> below;
        for (const sample other : points)
            if (key(other) < key(point))
                below.push_back(key(other));
        std::ranges::sort(below);
        const auto rank = unsigned(std::ranges::unique(below).begin() - below.begin());
        return rank ^ rank >> 1U;
    };
    const auto step = [](float value) { return std::lround(value * 97.3F); };
    const bool ring = !real && peak < 1.01F;
    const unsigned half = real ? 0 : std::countr_zero(points.size()) / 2;
    std::vector<std::uint8_t> labels, natural(points.size());
    for (const sample point : points)
        labels.push_back(ring ? code_of(point, [&](sample p) { return step(std::arg(p)); })
                              : code_of(point, [&](sample p) { return step(p.real()); }) << half |
                                    code_of(point, [&](sample p) { return step(p.imag()); }));
    std::iota(natural.begin(), natural.end(), 0);
    return std::ranges::is_permutation(labels, natural) ? labels : natural;
}

void unit_constellation::look_up(std::span<const std::uint8_t> indices, sample* out) const
{
    gr::mlse::look_up(points, indices, out);
}

} // namespace gr::mlse
