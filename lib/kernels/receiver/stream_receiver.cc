// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/receiver/stream_receiver.h"

#include "core/check.h"
#include "sync/receiver_settings.h"

namespace gr::mlse
{

stream_receiver::stream_receiver(signal_model signal)
    : d_signal(std::move(signal)), d_streams(d_signal.antennas), d_source(d_signal, d_streams),
      d_hints(d_signal), d_carrier(d_signal.config.carrier),
      d_conditioners(d_signal.antennas, conditioner(d_signal))
{
}

void stream_receiver::push(std::span<const sample> in, output& out)
{
    if (d_gap && !in.empty())
        flush(false, out);
    while (!in.empty()) {
        const std::size_t count = std::min(in.size(), 2048 * d_streams.size());
        condition(in.first(count));
        in = in.subspan(count);
        run(out);
    }
}

void stream_receiver::condition(std::span<const sample> in)
{
    const std::size_t antennas = d_streams.size(), count = in.size() / antennas;
    for (std::size_t i = 0; i < antennas; ++i) {
        if (antennas > 1)
            pick(&in[i], antennas, at_least(d_antenna, count));
        d_conditioners[i].push(antennas > 1 ? std::span(d_antenna).first(count) : in, d_streams[i]);
    }
    d_pushed += std::int64_t(count);
}

void stream_receiver::finish(output& out)
{
    d_hints.forget_waiting();
    flush(true, out);
}

void stream_receiver::set(std::string_view name, const value& given)
{
    if (name == "gap") {
        d_gap = d_pushed > 0;
    } else if (name == "carrier") {
        retune(value_as<double>(given, name));
    } else if (name == "carrier_hz") {
        retune(carrier_from_hertz(value_as<double>(given, name), d_signal.given));
    } else if (name == "expect_starts") {
        const bool expected = value_as<bool>(given, name);
        require(!expected || !d_signal.blind(), "starts need a training_sequence");
        d_signal.config.expect_starts = expected;
    } else if (name == "start" || name == "start_tag") {
        add_hint(name == "start_tag");
    } else {
        kernel::set(name, given);
    }
}

void stream_receiver::add_hint(bool merges)
{
    require(!d_signal.blind(), "starts need a training_sequence");
    require(d_signal.config.expect_starts || d_pushed == 0,
            "this stream began with a search: set expect_starts before its first sample");
    d_signal.config.expect_starts = true;
    if (d_gap)
        d_hints.add_to_next_stream();
    else
        d_hints.add(std::llround(double(d_pushed) / d_signal.input_ratio), merges);
}

/// A step that leaves the signal in range disturbs nothing. A larger one is a gap, so that the
/// samples before it are still received about the old carrier.
void stream_receiver::retune(double carrier)
{
    check_carrier(carrier, d_signal.given.sps);
    d_carrier = carrier / double(d_signal.parts());
    const double step = d_carrier - d_signal.config.carrier,
                 range = std::max(d_signal.max_cfo, d_signal.config.usual_cfo);
    const std::optional<double> followed = offset();
    const bool in_range =
        followed ? std::abs(*followed - step) <= range : std::abs(step) <= range / 2;
    if (d_pushed == 0 || (in_range && !d_gap))
        d_signal.config.carrier = d_carrier;
    else
        d_gap = true;
}

/// Ends the stream so far, at its end or at a gap.
void stream_receiver::flush(bool finished, output& out)
{
    for (std::size_t i = 0; i < d_streams.size(); ++i)
        d_conditioners[i].finish(d_streams[i]);
    d_over = true;
    run(out);
    d_source.stop_at(d_source.end());
    d_origin = finished ? 0 : d_origin + d_pushed;
    start_afresh(finished, out);
    for (antenna_stream& stream : d_streams)
        stream.clear();
    d_hints.reset();
    d_over = d_gap = false;
    d_pushed = 0;
    d_signal.config.carrier = d_carrier;
}

bool stream_receiver::wait_for(std::int64_t position)
{
    if (position >= d_source.end() && !d_over)
        return false;
    d_source.stop_at(position);
    return true;
}

std::optional<std::int64_t> stream_receiver::stream_end() const
{
    return d_over && d_source.stop() == d_source.end() ? std::optional(d_source.end())
                                                       : std::nullopt;
}

std::optional<std::int64_t> stream_receiver::search_horizon() const
{
    return d_over && !d_signal.config.expect_starts ? std::optional(d_source.end()) : std::nullopt;
}

} // namespace gr::mlse
