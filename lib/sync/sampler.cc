// SPDX-License-Identifier: GPL-3.0-or-later
#include "sync/sampler.h"

#include "dsp/pulses.h"
#include "dsp/vector_ops.h"

#include <numbers>

namespace gr::mlse
{
namespace
{

constexpr std::int64_t reach = delay_reach;
/// Samples that pass through all the steps together, in the first-level cache.
constexpr std::int64_t most_at_once = 1024;
constexpr float loudest = 8;

} // namespace

void sync_state::move_anchor(std::int64_t index)
{
    position = position_of(double(index));
    phase = std::remainder(phase_of(double(index)), 2 * std::numbers::pi);
    anchor = index;
}

void sampler::stop_at(std::int64_t position)
{
    d_stop = std::min(position, d_stream.end());
    d_end = std::numeric_limits<std::int64_t>::min();
}

std::span<const sample> sampler::raw(std::int64_t first, std::int64_t end) const
{
    first = std::max(first, d_stream.begin());
    end = std::min(end, d_stop);
    return first < end ? std::span<const sample>(d_stream.at(first), d_stream.at(end))
                       : std::span<const sample>();
}

std::span<const sample> sampler::read(const sync_state& sync, std::int64_t first, std::int64_t end)
{
    if (sync != d_sync || first < d_first || end > d_end) {
        d_sync = sync;
        d_first = first;
        d_end = end;
        const std::span<sample> out = at_least(d_read, end - first);
        for (std::int64_t n = 0; n < end - first; n += most_at_once)
            fill(sync, first + n, out.subspan(n, std::min(most_at_once, end - first - n)));
    }
    return std::span(d_read).subspan(std::size_t(first - d_first), std::size_t(end - first));
}

void sampler::fill(const sync_state& sync, std::int64_t first, std::span<sample> out)
{
    const auto from = std::int64_t(std::floor(sync.position_of(double(first)))) - reach - 1;
    const auto to = std::int64_t(sync.position_of(double(first + std::ssize(out)))) + reach + 3;
    const std::span<const sample> held = raw(from, to);
    const std::span<sample> room = at_least(d_levelled, to - from);
    if (held.size() < room.size())
        std::ranges::fill(room, sample{});
    if (!held.empty()) {
        const std::span<sample> levelled(&d_levelled[std::max(from, d_stream.begin()) - from],
                                         held.size());
        offset_and_scale(held, levelled.data(), sync.dc, sync.gain, loudest);
    }

    if (sync.rate == 1 && sync.position == std::floor(sync.position)) {
        std::copy_n(&d_levelled[reach + 1], out.size(), out.begin());
    } else {
        // Samples share one delay, which up to 200 ppm is wrong by a 300th of a symbol at their
        // ends.
        const double drift = std::abs(sync.rate - 1);
        const std::int64_t piece = drift > 110e-6 ? 64 : drift > 55e-6 ? 128 : 256;
        for (std::int64_t n = 0; n < std::ssize(out); n += piece) {
            const std::int64_t count = std::min(piece, std::ssize(out) - n);
            const double middle = double(count - 1) / 2;
            const double at = sync.position_of(double(first + n) + middle) - middle - double(from);
            fir(delay_filter(at - std::floor(at)), &d_levelled[std::int64_t(at) + 1 - reach],
                out.subspan(n, count));
        }
    }
    if (sync.phase != 0 || sync.frequency != 0)
        rotate(out, -sync.phase_of(double(first)), -sync.frequency);
}

} // namespace gr::mlse
