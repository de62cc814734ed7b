// SPDX-License-Identifier: GPL-3.0-or-later
// The adaptive receiver: from raw samples to frames of data, on a channel that it learns.
#pragma once

#include <gnuradio/mlse/kernel/detector_options.h>
#include <gnuradio/mlse/kernel/layout.h>
#include <gnuradio/mlse/kernel/symbol_format.h>

namespace gr::mlse
{

enum class tracking_method {
    kalman, ///< Follows the channel itself, and designs the front end from it.
    lms,    ///< Ungerboeck's equations 55 to 62: follows the front end directly.
};

/// What the adaptive front end writes.
enum class front_end_form {
    whitened, ///< Samples in white noise, with "taps" tags.
    matched,  ///< Matched-filter samples, with "autocorrelation" tags.
};

/// Frequencies are in cycles per symbol.
struct receiver_config {
    std::vector<sample> constellation;
    std::vector<sample> training_sequence; ///< Empty to start blind.
    double sps = 2;
    unsigned antennas = 1;             ///< Inputs that share one clock and one oscillator.
    std::optional<double> symbol_rate; ///< In hertz. It allows the setting "carrier_hz".
    std::optional<std::size_t> payload_length;
    std::size_t training_offset = 0;
    double rotation = 0; ///< Radians that the transmitter adds at each symbol.
    std::optional<double> rolloff;
    std::vector<float> pulse;      ///< The transmitter's, at `sps`, as a hint.
    std::optional<double> max_cfo; ///< Unset: up to 0.5.
    double usual_cfo =
        0.02; ///< Beyond 0.25, or with no `max_cfo`, half of all signals lie within this.
    double carrier = 0;
    bool staggered = false;    ///< The imaginary part lags the real part by half a symbol.
    bool differential = false; ///< It writes the step from each index to the next.
    /// Besides a detector's own name, "auto" and "adaptive_efdfa".
    detector_options detector = [] {
        detector_options options;
        options.name = "auto";
        return options;
    }();
    std::optional<unsigned> memory;
    tracking_method tracking = tracking_method::kalman;
    /// A multiple of the usual LMS steps. Unset: they follow the channel.
    std::optional<double> step;
    front_end_form form = front_end_form::whitened;
    std::optional<trellis_code> code;
    symbol_format format;
    bool expect_starts = false;         ///< Frames start only where the event "start" says.
    std::string length_tag;             ///< If not empty, frames also carry their length under it.
    std::size_t status_interval = 8192; ///< Symbols between reports.
    std::optional<std::size_t> max_delay; ///< The longest that output may wait, in symbols.
};

/// Writes each frame's payload, with the tag "frame_start", and publishes on "pdus" and "status".
/// Its events are "start" (training starts about here), "start_tag" (the same, but those within 8
/// symbols count as one) and "gap" (samples were lost here). Its settings are "expect_starts",
/// "carrier" and "carrier_hz".
std::unique_ptr<kernel> make_receiver(const receiver_config& config);

struct layout_receiver_config {
    frame_layout layout;
    /// Its rates, tuning, hints, format and delay. The layout takes the place of the rest.
    receiver_config signal;
    /// A second place where the signal may be, such as a waveform's audio carrier.
    std::optional<double> other_carrier;
    std::optional<unsigned> passes; ///< The most turbo passes. Unset: while they help.
    bool bytes = false;             ///< It writes the bytes of the messages that pass their check.
};

/// The receiver of a layout. A PDU holds a message's bytes, and goes to "failed" if its check
/// fails. A key "choices.NAME" holds a branch or a header field. With the setting "keep_bits", a
/// PDU also has its "bits", and its items as "symbols".
std::unique_ptr<kernel> make_layout_receiver(const layout_receiver_config& config);

/// The first receiver, writing one sample per symbol, and tags of `memory + 1` values.
std::unique_ptr<kernel> make_adaptive_front_end(const receiver_config& config);

} // namespace gr::mlse
