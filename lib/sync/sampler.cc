// SPDX-License-Identifier: GPL-3.0-or-later
#include "sync/sampler.h"

#include "dsp/sample_products.h"
#include "dsp/vector_ops.h"

#include <numbers>
#include <utility>

namespace gr::mlse
{
namespace
{
/// Samples that pass through all the steps together, in the first-level cache.
constexpr std::int64_t most_at_once = 1024, most_combined = 2048;
/// Samples by which a read may start before the last, and still use what that has.
constexpr std::int64_t room_before = 128;
/// Radians of phase that are not worth removing: the error is 54 dB down.
constexpr double negligible_phase = 2e-3;
/// The carrier comes off ahead of the interpolator to within this, in radians per sample.
constexpr double negligible_frequency = 0.02;
constexpr float unclipped = 1e14F;
} // namespace

sync_state tuned_to(double frequency, sample dc)
{
    sync_state sync;
    sync.carrier.slope = frequency;
    sync.dc = dc;
    sync.limit = unclipped;
    return sync;
}

sampler::sampler(const signal_model& signal, std::span<antenna_stream> streams)
    : d_signal(signal), d_streams(streams), d_combiner(signal.sps),
      d_ratio(signal.input_ratio / double(signal.decimation))
{
}

std::int64_t sampler::end() const
{
    const auto behindmost = std::ranges::min_element(d_streams, {}, &sample_buffer::end);
    return std::int64_t(std::ceil(double(behindmost->end()) / d_ratio));
}

void sampler::forget_before(std::int64_t position)
{
    for (antenna_stream& stream : d_streams)
        stream.forget_before(in_stream(position));
}

bool sampler::cancel(std::size_t antenna, std::int64_t position, tone found)
{
    constexpr std::int64_t most_tones = 4;
    antenna_stream& stream = d_streams[antenna];
    if (std::ranges::count_if(stream.tones, [&](const tone_canceller& each) {
            return each.ended().value_or(stream.end()) >= in_stream(d_stop) - 1;
        }) >= most_tones)
        return false;
    found.onset += std::max(in_stream(position), stream.begin());
    stream.tones.emplace_back(found, d_ratio * double(d_signal.sps)).run(stream);
    stop_at(d_stop);
    return true;
}

std::int64_t sampler::impulses(std::int64_t first, std::int64_t end) const
{
    std::int64_t count = 0;
    for (const antenna_stream& stream : d_streams)
        count += std::ranges::lower_bound(stream.impulses, in_stream(std::min(end, d_stop))) -
                 std::ranges::lower_bound(stream.impulses, in_stream(std::min(first, d_stop)));
    return count;
}

void sampler::stop_at(std::int64_t position)
{
    d_stop = std::min(position, end());
    d_holds = false;
}

std::span<const sample> sampler::raw(std::int64_t first, std::int64_t end,
                                     std::size_t antenna) const
{
    const sample_buffer& stream = d_streams[antenna];
    first = std::max(in_stream(first), stream.begin());
    end = std::min(in_stream(std::min(end, d_stop)), stream.end());
    return first < end ? std::span<const sample>(stream.at(first), stream.at(end))
                       : std::span<const sample>();
}

/// Gives the samples held the indices that they have with this anchor. A combiner's are dropped.
void sampler::renumber(std::int64_t anchor)
{
    const std::int64_t shift = anchor - std::exchange(d_sync.anchor, anchor);
    d_origin += shift;
    d_first += shift;
    d_end += shift;
    d_holds = d_holds && (shift == 0 || !d_sync.combining);
}

/// Whether the samples held were read this way, and lie near these.
bool sampler::can_extend(const sync_state& sync, std::int64_t first, std::int64_t end) const
{
    const bool has_all = first >= d_first && end <= d_end;
    return d_holds && sync == d_sync && (has_all || !sync.combining) &&
           (has_all || (first >= d_origin && first <= d_end && end >= d_first &&
                        end - d_origin < 2 * (end - first) + most_at_once));
}

std::span<const sample> sampler::read(const sync_state& sync, std::int64_t first, std::int64_t end)
{
    renumber(sync.anchor);
    if (!can_extend(sync, first, end)) {
        d_holds = true;
        d_sync = sync;
        d_origin = first - room_before;
        d_first = d_end = first;
    }
    const std::span<sample> room = at_least(d_read, std::max(end, d_end) - d_origin);
    if (first < d_first)
        read_frame(sync, first, room.subspan(first - d_origin, d_first - first));
    if (end > d_end)
        read_frame(sync, d_end, room.subspan(d_end - d_origin));
    d_first = std::min(d_first, first);
    d_end = std::max(d_end, end);
    return room.subspan(first - d_origin, end - first);
}

void sampler::read_frame(const sync_state& sync, std::int64_t first, std::span<sample> out)
{
    if (!sync.combining)
        return read_antenna(sync, 0, first, out);
    for (std::int64_t n = 0; n < std::ssize(out); n += most_combined) {
        const std::span<sample> part = out.subspan(n, std::min(most_combined, std::ssize(out) - n));
        d_combiner.read(*this, sync, first + n, part);
        offset_and_scale(part, part.data(), sync.leakage / sync.gain, sync.gain, sync.limit);
    }
}

void sampler::read_antenna(const sync_state& sync, std::size_t antenna, std::int64_t first,
                           std::span<sample> out)
{
    const double straight = 2 * negligible_frequency / (std::abs(sync.carrier.curvature) + 1e-12);
    const auto piece = std::int64_t(std::clamp(straight, 64.0, double(most_at_once)));
    for (std::int64_t n = 0; n < std::ssize(out); n += piece)
        fill(sync, d_streams[antenna], first + n,
             out.subspan(n, std::min(piece, std::ssize(out) - n)));
}

void sampler::fill(const sync_state& sync, const sample_buffer& stream, std::int64_t first,
                   std::span<sample> out)
{
    const double position = sync.position_of(double(first)),
                 half = double(out.size()) * sync.rate / 2;
    drift_state line = sync.carrier_at(position + half);
    line.curvature = 0;
    line = line.after(-half);
    if (sync.narrow) {
        const std::span<const float> filter = d_signal.channel_filter;
        const double before = double(filter.size() - 1) / 2 * sync.rate;
        interpolate(sync, stream, position - before, line.after(-before),
                    at_least(d_wide, out.size() + filter.size()));
        fir(filter, d_wide.data(), out);
    } else {
        interpolate(sync, stream, position, line, out);
    }
    remove_rest_of_carrier(sync, position, line, out);
    if (sync.narrow || d_ratio != 1 || sync.leakage != sample{})
        offset_and_scale(out, out.data(), sync.leakage, 1, sync.limit);
}

/// `line` is the carrier to remove, from `position` on.
void sampler::interpolate(const sync_state& sync, const sample_buffer& stream, double position,
                          const drift_state& line, std::span<sample> out)
{
    const resampler& filter = d_signal.interpolator();
    const double time = position * d_ratio, step = sync.rate * d_ratio;
    const bool as_it_is = step == 1 && d_ratio == 1 && time == std::floor(time);
    const std::int64_t reach = as_it_is ? 0 : filter.reach() + 1;
    const std::int64_t from = std::int64_t(std::floor(time)) - reach;
    const std::span<sample> mixed =
        as_it_is ? out : at_least(d_mixed, std::int64_t(double(out.size()) * step) + 2 * reach + 2);

    const std::int64_t first = std::max(from, stream.begin()),
                       end = std::min({from + std::ssize(mixed), in_stream(d_stop), stream.end()});
    if (end - first < std::ssize(mixed))
        std::ranges::fill(mixed, sample{});
    if (first < end) {
        const std::span<const sample> held(stream.at(first), stream.at(end));
        const std::span<sample> part = mixed.subspan(first - from, held.size());
        // Clipping waits for the filter if that may take something much stronger away.
        const float limit = sync.narrow || d_ratio != 1 ? unclipped : sync.limit;
        const double phase = -line.at(double(first) / d_ratio - position),
                     turn = -line.slope / d_ratio;
        if (sync.image != sample{}) {
            offset_and_scale(held, part.data(), sync.dc, sync.gain, limit);
            for (const sample image = sync.image; sample& x : part)
                x -= image * std::conj(x);
            rotate(part, phase, turn);
        } else if (line != drift_state{}) {
            mix(held, part.data(), sync.dc, sync.gain, limit, phase, turn);
        } else {
            offset_and_scale(held, part.data(), sync.dc, sync.gain, limit);
        }
    }
    if (!as_it_is)
        filter.run(mixed.data(), time - double(from), step, out);
}

void sampler::remove_rest_of_carrier(const sync_state& sync, double position,
                                     const drift_state& line, std::span<sample> out)
{
    const drift_state whole = sync.carrier_at(position);
    const drift_state rest{whole.value - line.value, whole.slope - line.slope, whole.curvature};
    const bool detailed = sync.detail && sync.detail->last() > position &&
                          sync.detail->first < position + double(out.size()) * sync.rate;
    if (!detailed && std::abs(rest.value) < negligible_phase)
        return;
    d_phases.resize(out.size());
    const auto value = float(-rest.value), slope = float(-rest.slope * sync.rate),
               bend = float(-rest.curvature * sync.rate * sync.rate / 2);
    for (int n = 0; n < int(out.size()); ++n)
        d_phases[n] = value + float(n) * (slope + float(n) * bend);
    if (detailed)
        sync.detail->take_from(d_phases, position, sync.rate);
    rotate_each(out, d_phases.data());
}

void sampler::unit_dc(const sync_state& sync, std::int64_t first, std::span<sample> out)
{
    const double position = sync.position_of(double(first)),
                 half = double(out.size()) * sync.rate / 2;
    drift_state line = sync.carrier_at(position + half);
    line.curvature = 0;
    line = line.after(-half);
    // The stream's DC lies at minus the carrier, or at an alias of that. A filter may take it away.
    const double offset = std::remainder(line.slope, 2 * std::numbers::pi * d_ratio);
    const double cycles = std::abs(offset) * double(d_signal.sps) / (2 * std::numbers::pi);
    const bool passes =
        !sync.combining &&
        (d_signal.sps == 1 || cycles < (sync.narrow ? 0.55 : 0.4 * double(d_signal.sps)));
    std::ranges::fill(out, passes ? 1.F : 0.F);
    rotate(out, -line.value + (line.slope - offset) * position, -offset * sync.rate);
    remove_rest_of_carrier(sync, position, line, out);
}

} // namespace gr::mlse
