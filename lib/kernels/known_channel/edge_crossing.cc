// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/known_channel/edge_crossing.h"

#include "core/round_up.h"
#include "dsp/vector_ops.h"
#include "kernels/known_channel/edge.h"
#include "kernels/known_channel/window_lengths.h"

namespace gr::mlse
{
namespace
{

constexpr std::int64_t margin = 24;

/// Symbols. The search of so many takes about 20 ms.
constexpr std::int64_t longest_edge = 640;

/// Whether the last pulse's length of samples holds only noise, where a signal would stand out.
bool is_silent(std::span<const sample> samples, const given_channel& channel, unsigned sps,
               double noise)
{
    constexpr double most_noise = 2, least_signal = 4; // Multiples of the noise's power.
    const std::size_t length = std::max<std::size_t>(channel.pulse.size(), margin);
    return samples.size() >= length && least_signal * noise * sps < 1 &&
           energy(samples.last(length)) < most_noise * noise * channel.energy * double(length);
}

} // namespace

std::int64_t edge_length(const given_channel& channel, unsigned sps)
{
    return std::int64_t(channel.span(sps)) + margin;
}

void edge_crossing::approach(std::int64_t stop, double noise) const
{
    const given_channel& channel = channels.now();
    const std::int64_t sps = setting.sps, length = edge_length(channel, setting.sps);
    const std::int64_t first = search.first_sample(), cut = std::min(edge * sps, stop);
    const auto seen = input.read(first, std::max(search.end_sample(edge), cut), cut);
    std::vector<sample> samples(seen.begin(), seen.end());
    window_search::ending how{true, stream_length, {}};

    const auto observed = std::size_t(cut - (edge - 1) * sps);
    // Expectation propagation finds silence by itself, and made-up symbols there would disturb it.
    const bool ends_in_silence =
        edge == stream_length && search.engine().needs().uses_noise &&
        is_silent(seen.first(std::size_t(cut - first)), channel, setting.sps, noise);
    if (channel.pulse.size() <= observed || ends_in_silence)
        return search.detect(samples.data(), edge, how);
    if (edge == stream_length && observed == setting.sps &&
        ends_exactly(search, channel, setting.sps)) {
        const std::vector<float> metrics =
            terminal_metrics(channel, setting, std::size_t(edge - search.first_symbol()), observed);
        how.metrics = metrics;
        return search.detect(samples.data(), edge, how);
    }
    // The search before this one has an open end, which may disturb half of its look-ahead.
    const std::int64_t disturbed =
        search.engine().form() == observation::matched
            ? std::min(std::int64_t(search.needs().lookahead) / 2, longest_edge)
            : 0;
    const std::int64_t from = std::max(
        search.done(), edge - round_up(std::max(length + margin, disturbed), search.step()));
    if (from > search.done())
        search.detect(samples.data(), edge, {false, stream_length, {}});
    const std::vector<sample> last =
        last_points(from, std::min(stop, (edge + length) * sps), noise);
    synthesize(channel.pulse, setting.sps, last, cut - (edge - std::ssize(last)) * sps,
               std::span(samples).subspan(std::size_t(cut - first)));
    search.detect(samples.data(), edge, how);
    if (edge == stream_length)
        search.discount_tail(channel.pulse, observed);
}

/// The points that lead up to the edge, with those from symbol `from` on searched afresh.
std::vector<sample> edge_crossing::last_points(std::int64_t from, std::int64_t stop,
                                               double noise) const
{
    const std::int64_t sps = setting.sps;
    const auto pulse_at = [&](std::size_t offset) {
        const given_channel* channel = &channels.now();
        for (const channel_schedule::change& next : channels.waiting())
            if (next.symbol >= edge && next.symbol * sps <= from * sps + std::int64_t(offset))
                channel = &next.channel;
        return std::span<const sample>(channel->pulse);
    };
    std::vector<sample> points =
        search.points(from - edge_length(channels.now(), setting.sps), from);
    const std::int64_t count = round_up(stop, sps) / sps - from;
    std::vector<std::int16_t> pins;
    search.frame(stream_length).known_indices({from, from + count}, pins);
    const std::vector<std::uint8_t> found =
        search_edge({input.read(from * sps, stop, stop), setting.sps, pulse_at, points, pins,
                     noise * channels.now().energy, search.graph(), search.code_state(from)},
                    setting.constellation.points);
    for (std::int64_t k = 0; k < edge - from; ++k)
        points.push_back(setting.constellation.points[found[k]]);
    return points;
}

void edge_crossing::leave(std::int64_t history) const
{
    std::vector<sample> taps = channels.now().given;
    for (sample& tap : taps)
        tap *= setting.constellation.scale;
    const std::int64_t oldest = edge - 2 * history - std::int64_t(search.engine().needs().lead_in);
    synthesize(taps, setting.sps, search.points(oldest, edge), input.begin() - oldest * setting.sps,
               input.raw_before(edge * setting.sps));
}

} // namespace gr::mlse
