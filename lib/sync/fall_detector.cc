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
    std::array<float, 32> powers{};
    while (!d_fall && d_next + d_group < source.stop()) {
        const std::int64_t count =
            is_whole && d_next >= 0
                ? std::min((source.stop() - d_next - 1) / d_group, std::ssize(powers))
                : 1;
        powers.fill(0);
        spreads(source.raw(d_next, d_next + count * d_group), samples, powers.data());
        for (std::int64_t i = 0; i < count && !d_fall; ++i)
            add(powers[i]);
    }
    return d_fall < end ? d_fall : std::nullopt;
}

void fall_detector::add(float power)
{
    d_powers = {power,       d_powers[0], d_powers[1], d_powers[2],
                d_powers[3], d_powers[4], d_powers[5]};
    d_next += d_group;
    const float before = std::reduce(d_powers.begin() + 3, d_powers.end()) / 4;
    const bool low = d_powers[0] + d_powers[1] < 2 * quiet_share * before;
    if (low && !d_low)
        d_fall = d_next;
    d_low = low;
}

bool fall_detector::dismiss(std::int64_t position)
{
    const bool fell = d_fall == position;
    if (fell)
        d_fall.reset();
    return fell;
}

} // namespace gr::mlse
