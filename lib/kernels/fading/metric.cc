// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/fading/metric.h"

#include "dsp/vector_ops.h"

#include <algorithm>
#include <limits>

namespace gr::mlse::fading
{

float fixed_margin(const configuration& config)
{
    if (config.given.pruning == pruning_rule::none)
        return std::numeric_limits<float>::infinity();
    // An LLR is exact only while the best competing path lives.
    return float(config.given.threshold.value_or(config.soft() ? 16 : 8));
}

double typical_power(std::span<const sample> samples)
{
    constexpr std::size_t most_parts = 15;
    const std::size_t count = std::clamp<std::size_t>(samples.size() / 12, 1, most_parts);
    std::array<float, most_parts> store{};
    const std::span powers(store.data(), count);
    for (std::size_t i = 0; i < count; ++i) {
        const std::size_t begin = i * samples.size() / count;
        const std::size_t end = (i + 1) * samples.size() / count;
        powers[i] = energy(samples.subspan(begin, end - begin)) /
                    float(std::max<std::size_t>(end - begin, 1));
    }
    const auto middle = powers.begin() + std::ptrdiff_t(count / 2);
    std::ranges::nth_element(powers, middle);
    double sum = 0;
    for (const float power : powers)
        sum += std::min(power, 4 * *middle);
    return sum / double(count);
}

} // namespace gr::mlse::fading
