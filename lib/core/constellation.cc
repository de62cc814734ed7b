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

unit_constellation::unit_constellation(std::span<const sample> given)
    : points(given.begin(), given.end())
{
    check_constellation(given);
    double power = 0;
    for (const sample point : given)
        power += std::norm(std::complex<double>(point));
    scale = float(std::sqrt(power / double(given.size())));
    gap_squared = std::numeric_limits<float>::max();
    for (std::size_t i = 0; i < points.size(); ++i) {
        points[i] /= scale;
        mean += points[i] / float(points.size());
        peak = std::max(peak, std::abs(points[i]));
        real = real && std::abs(points[i].imag()) < 1e-6F;
        for (std::size_t j = 0; j < i; ++j)
            gap_squared = std::min(gap_squared, std::norm(points[i] - points[j]));
    }
    for (unsigned order = 2; order <= points.size(); order *= 2) {
        const auto turn = sample(std::polar(1.0, 2 * std::numbers::pi / order));
        if (!std::ranges::all_of(points, [&](sample p) {
                return std::norm(p * turn - points[nearest(p * turn)]) < gap_squared / 100;
            }))
            break;
        symmetry = order;
    }
}

std::uint8_t unit_constellation::nearest(sample value) const
{
    const auto best = std::ranges::min_element(
        points, {}, [&](sample point) { return std::norm(point - value); });
    return std::uint8_t(best - points.begin());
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
