// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/volterra/demapper.h"

#include <algorithm>
#include <array>
#include <limits>

namespace gr::mlse::volterra
{
namespace
{
constexpr float infinity = std::numeric_limits<float>::infinity();
}

demapper::demapper(const unit_constellation& constellation, std::vector<std::uint8_t> labels)
    : d_points(constellation.points), d_labels(std::move(labels)), d_costs(d_points.size()),
      d_odds(d_points.size()), d_real(constellation.real)
{
}

void demapper::demap(std::span<const sample> equalized, std::span<float> llrs)
{
    const std::size_t bits = llrs.size() / equalized.size();
    float error = 0;
    for (std::size_t n = 0; n < equalized.size(); ++n) {
        constexpr float outlier = 20; // Real Gaussian errors pass this once in 100,000.
        error += std::min(weigh(d_real ? equalized[n].real() : equalized[n]), outlier * d_error);
        for (std::size_t bit = 0; bit < bits; ++bit)
            llrs[n * bits + bit] = llr(bits - 1 - bit);
    }
    constexpr float memory = 512;
    d_error += (error - d_error * float(equalized.size())) / memory;
}

/// Fills in each point's cost and odds beside the best one's; returns the expected squared error.
float demapper::weigh(sample y)
{
    constexpr float least_error = 1e-7F, most_error = 0.9F; // Both divisions below stay finite.
    // Least squares shrinks its estimate by the same part that the error is of the signal.
    d_error = std::clamp(d_error, least_error, most_error);
    const float shrink = 1 - d_error;
    const float precision = 1 / (d_error * shrink * (d_real ? 2.F : 1.F));
    for (std::size_t i = 0; i < d_points.size(); ++i)
        d_costs[i] = std::norm(y - shrink * d_points[i]) * precision;
    const float least = std::ranges::min(d_costs);
    float total = 0, error = 0;
    for (std::size_t i = 0; i < d_points.size(); ++i) {
        d_costs[i] -= least;
        constexpr float negligible = 40; // Nats. Such odds are lost in a float sum.
        d_odds[i] = d_costs[i] < negligible ? std::exp(-d_costs[i]) : 0.F;
        total += d_odds[i];
        error += d_odds[i] * std::norm(y - d_points[i]);
    }
    return total > 0 ? error / total : 1.F;
}

float demapper::llr(unsigned bit) const
{
    std::array<float, 2> odds{}, least{infinity, infinity};
    for (std::size_t i = 0; i < d_points.size(); ++i) {
        const unsigned value = unsigned(d_labels[i]) >> bit & 1U;
        odds[value] += d_odds[i];
        least[value] = std::min(least[value], d_costs[i]);
    }
    return odds[0] > 0 && odds[1] > 0 ? std::log(odds[1] / odds[0]) : least[0] - least[1];
}

} // namespace gr::mlse::volterra
