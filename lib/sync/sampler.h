// SPDX-License-Identifier: GPL-3.0-or-later
// Reads the stream on the transmitter's clock and carrier.
#pragma once

#include "dsp/sample_buffer.h"

namespace gr::mlse
{

/// Room to work in. Growing a vector clears the new part, so this one never shrinks.
inline std::span<sample> at_least(std::vector<sample>& values, std::size_t size)
{
    if (values.size() < size)
        values.resize(size);
    return std::span(values).first(size);
}

/// Where a frame's samples lie in the stream, and how to correct them.
struct sync_state {
    std::int64_t anchor = 0; ///< The frame's sample at which `position` and `phase` hold.
    double position = 0, rate = 1;
    double phase = 0, frequency = 0; ///< Radians, and radians per sample.
    sample dc;
    float gain = 1; ///< Brings the signal to about unit power.

    double position_of(double index) const { return position + (index - double(anchor)) * rate; }
    double phase_of(double index) const { return phase + (index - double(anchor)) * frequency; }
    void move_anchor(std::int64_t index);

    bool operator==(const sync_state&) const = default;
};

class sampler
{
public:
    explicit sampler(sample_buffer& stream) : d_stream(stream) {}

    /// From here on the stream reads as silence, whether or not more of it has arrived. Each step
    /// of the receiver sets this to what it waited for, so that buffer sizes cannot matter.
    void stop_at(std::int64_t position);
    std::int64_t stop() const { return d_stop; }

    /// The stream as it is, without what is not held or lies past the stop.
    std::span<const sample> raw(std::int64_t first, std::int64_t end) const;

    /// A frame's samples. The result lasts until a call that asks for others.
    std::span<const sample> read(const sync_state& sync, std::int64_t first, std::int64_t end);

private:
    void fill(const sync_state& sync, std::int64_t first, std::span<sample> out);

    sample_buffer& d_stream;
    std::int64_t d_stop = 0;
    std::vector<sample> d_levelled, d_read;
    std::int64_t d_first = 0, d_end = 0; ///< Of what d_read holds.
    sync_state d_sync;
};

} // namespace gr::mlse
