// SPDX-License-Identifier: GPL-3.0-or-later
#include "sync/fall_detector.h"

#include "dsp/sample_sums.h"

#include <numeric>

namespace gr::mlse
{
namespace
{

/// Noise falls to this share of its power, for 16 symbols, about once in 100,000.
constexpr float quiet_share = 0.4F;

float power_of(std::span<const sample> samples)
{
    return samples.empty() ? 0 : spread_about(samples, mean(samples)) / float(samples.size());
}

} // namespace

void fall_detector::skip_to(std::int64_t position)
{
    if (d_fall <= position)
        d_fall.reset();
    if (position > d_next) {
        d_next = position;
        d_powers = {};
    }
}

std::optional<std::int64_t> fall_detector::first_before(sampler& source, std::int64_t end)
{
    source.stop_at(end);
    while (!d_fall && d_next + d_group < source.stop()) {
        std::shift_right(d_powers.begin(), d_powers.end(), 1);
        d_powers[0] = power_of(source.raw(d_next, d_next + d_group));
        d_next += d_group;
        const float before = std::reduce(d_powers.begin() + 3, d_powers.end()) / 4;
        const bool low = d_powers[0] + d_powers[1] < 2 * quiet_share * before;
        if (low && !d_low)
            d_fall = d_next;
        d_low = low;
    }
    return d_fall < end ? d_fall : std::nullopt;
}

bool fall_detector::dismiss(std::int64_t position)
{
    const bool fell = d_fall == position;
    if (fell)
        d_fall.reset();
    return fell;
}

} // namespace gr::mlse
