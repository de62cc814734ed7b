// SPDX-License-Identifier: GPL-3.0-or-later
// The transmitter: from messages to samples, by a layout.
#pragma once

#include <gnuradio/mlse/kernel/layout.h>

#include <span>

namespace gr::mlse
{

struct transmitter_config {
    frame_layout layout;
    double sps = 2, rolloff = 0.35;
    double carrier = 0; ///< In cycles per symbol.
    fields choices; ///< Branches and header fields, in place of the layout's first and its values.
};

/// No sample reaches a magnitude of 1. A burst holds its pulses whole, so it starts and ends
/// softly.
class transmitter
{
public:
    virtual ~transmitter() = default;

    /// Adds a frame to the burst, and appends the samples that are now final. `choices` hold for
    /// this frame alone. Throws std::invalid_argument, and changes nothing, if it cannot be sent.
    virtual void send(std::span<const std::uint8_t> message, const fields& choices,
                      std::vector<sample>& out) = 0;

    /// Adds so many symbols of silence.
    virtual void pause(std::size_t symbols, std::vector<sample>& out) = 0;

    /// Appends the rest of the burst. Counters count on.
    virtual void end_burst(std::vector<sample>& out) = 0;

    /// A frame's symbols, on the layout's own scale. It counts as sent.
    virtual std::vector<sample> symbols(std::span<const std::uint8_t> message,
                                        const fields& choices) = 0;

    /// A new one with the same settings, whose counters are at their start.
    virtual std::unique_ptr<transmitter> fresh() const = 0;
};

/// Throws std::invalid_argument, naming the argument or the segment.
std::unique_ptr<transmitter> make_transmitter(const transmitter_config& config);

} // namespace gr::mlse
