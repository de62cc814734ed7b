// SPDX-License-Identifier: GPL-3.0-or-later
#include "sync/fall_detector.h"

#include "dsp/sample_sums.h"

#include <algorithm>

namespace gr::mlse
{
namespace
{

/// Noise falls to this share of its power, for 16 symbols, about once in 100,000.
constexpr float quiet_share = 0.4F;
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
    // A group's samples of the stream, which may be no whole number, are cut to a round one.
    const auto samples = std::size_t(double(d_group) * source.ratio());
    const bool is_whole = double(samples) == double(d_group) * source.ratio();
    constexpr std::int64_t most_groups = 32;
    while (!d_fall && d_next + d_group < source.stop()) {
        const std::int64_t count =
            is_whole && d_next >= 0 ? std::min((source.stop() - d_next - 1) / d_group, most_groups)
                                    : 1;
        std::array<float, remembered + most_groups> powers{};
        std::ranges::copy(d_powers, powers.begin());
        spreads(source.raw(d_next, d_next + count * d_group), samples, &powers[remembered]);
        const float* oldest = powers.data();
        for (; oldest < &powers[count] && !d_fall; ++oldest) {
            d_next += d_group;
            const float before = (oldest[0] + oldest[1] + oldest[2] + oldest[3]) / 4;
            const bool low = oldest[5] + oldest[6] < 2 * quiet_share * before;
            if (low && !d_low)
                d_fall = d_next;
            d_low = low;
        }
        std::copy_n(oldest, remembered, d_powers.begin());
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
