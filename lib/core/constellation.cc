// SPDX-License-Identifier: GPL-3.0-or-later
#include "core/constellation.h"

#include "core/check.h"
#include "dsp/sample_moves.h"

#include <algorithm>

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
}

std::uint8_t unit_constellation::nearest(sample value) const
{
    const auto best = std::ranges::min_element(
        points, {}, [&](sample point) { return std::norm(point - value); });
    return std::uint8_t(best - points.begin());
}

void unit_constellation::look_up(std::span<const std::uint8_t> indices, sample* out) const
{
    gr::mlse::look_up(points, indices, out);
}

} // namespace gr::mlse
