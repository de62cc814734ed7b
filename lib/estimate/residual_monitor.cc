// SPDX-License-Identifier: GPL-3.0-or-later
#include "estimate/residual_monitor.h"

#include "dsp/sample_sums.h"

#include <algorithm>
#include <numeric>

namespace gr::mlse
{
namespace
{
constexpr double tested_ratio = 2.5;
constexpr double alarm = 13; // Nats.
} // namespace

void residual_monitor::add(std::span<const sample> residual, std::int64_t first_symbol,
                           std::int64_t sps, double noise, double colour)
{
    d_found.clear();
    d_blip.reset();
    const std::int64_t size = monitored_group * sps, samples = std::ssize(residual),
                       groups = (samples + size - 1) / size;
    d_energies.resize(groups);
    energies(residual, size, d_energies.data());
    const double weight = (1 - 1 / tested_ratio) / noise, price = std::log(tested_ratio);
    // A group with less than this adds nothing to the sum, and hardly ever holds a blip.
    const auto calm = float(price * double(size) / weight);

    // A disturbance runs from where the sum left 0 to where it was highest.
    std::int64_t start = 0, top = 0;
    double highest = d_sum;
    const auto close = [&] {
        const std::int64_t end = std::min(top * size, samples);
        if (highest > alarm && top > start)
            d_found.push_back(
                {{first_symbol + start * monitored_group, first_symbol + end / sps},
                 std::reduce(d_energies.begin() + start, d_energies.begin() + top, 0.0) /
                     double(end - start * size)});
    };
    for (std::int64_t g = 0; g < groups; ++g) {
        if (d_sum == 0 && d_energies[g] < calm && g + 1 < groups)
            continue;
        const std::int64_t end = std::min((g + 1) * size, samples);
        look_for_blip(residual, g * size, end, first_symbol * sps, noise * colour);
        if (d_sum == 0) {
            start = top = g;
            highest = 0;
        }
        const double step = (weight * d_energies[g] - price * double(end - g * size)) / colour;
        // The sum is capped, so that a calm stretch ends even a violent disturbance.
        d_sum = std::clamp(d_sum + step, 0.0, 1.5 * alarm);
        if (step > 0 && (d_sum >= highest || d_sum > alarm)) {
            highest = std::max(highest, d_sum);
            top = g + 1;
        }
        if (d_sum == 0)
            close();
    }
    if (d_sum > 0)
        close();
}

void residual_monitor::look_for_blip(std::span<const sample> residual, std::int64_t first,
                                     std::int64_t end, std::int64_t origin, double noise)
{
    for (std::int64_t n = std::max<std::int64_t>(first, 1);
         n < std::min(end, std::ssize(residual) - 1); ++n) {
        const double nats =
            (std::norm(residual[n - 1]) + std::norm(residual[n]) + std::norm(residual[n + 1])) /
            noise;
        if (nats > (d_blip ? d_blip->nats : least_blip))
            d_blip = {origin + n, nats};
    }
}

} // namespace gr::mlse
