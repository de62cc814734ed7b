// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/fading/metric.h"

#include "dsp/vector_ops.h"

#include <algorithm>
#include <limits>
#include <numbers>
#include <numeric>

namespace gr::mlse::fading
{

std::unique_ptr<metric> make_metric(const configuration& config)
{
    if (config.one_predictor())
        return make_predictor_metric(config);
    return config.kind == metric_kind::table ? make_table_metric(config)
                                             : make_kalman_metric(config);
}

void take_offset_off(std::span<const sample> row, double cfo, unsigned sps,
                     std::vector<sample>& out)
{
    out.assign(row.begin(), row.end());
    if (cfo != 0)
        rotate(out, 0, -2 * std::numbers::pi * cfo / sps);
}

float fixed_margin(const configuration& config)
{
    if (config.given.pruning == pruning_rule::none)
        return std::numeric_limits<float>::infinity();
    // On the paper's links, the narrow one adds under 6% to the errors of a full search. But an LLR
    // is exact only while the best competing path lives, and Kalman filters that have all lost the
    // right path are slow to find it again.
    constexpr double narrow = 8, wide = 16;
    const bool needs_wide = config.soft() || config.kind == metric_kind::kalman;
    return float(config.given.threshold.value_or(needs_wide ? wide : narrow));
}

double typical_power(std::span<const sample> samples)
{
    constexpr std::size_t most_parts = 15, shortest_part = 12;
    constexpr float loudest = 4; // Times the median. Noise never reaches it in a part.
    const std::size_t count =
        std::clamp<std::size_t>(samples.size() / shortest_part, 1, most_parts);
    std::array<float, most_parts> store{};
    const std::span powers(store.data(), count);
    for (std::size_t i = 0; i < count; ++i) {
        const std::size_t begin = i * samples.size() / count;
        const std::size_t end = (i + 1) * samples.size() / count;
        powers[i] = energy(samples.subspan(begin, end - begin)) /
                    float(std::max<std::size_t>(end - begin, 1));
    }
    const float quiet = std::ranges::max(powers) / loudest;
    if (2 * std::ranges::count_if(powers, [&](float power) { return power >= quiet; }) >
        std::ssize(powers))
        return std::reduce(powers.begin(), powers.end(), 0.0) / double(count); // None is loud.
    const auto middle = powers.begin() + std::ptrdiff_t(count / 2);
    std::ranges::nth_element(powers, middle);
    double sum = 0;
    for (const float power : powers)
        sum += std::min(power, loudest * *middle);
    return sum / double(count);
}

} // namespace gr::mlse::fading
