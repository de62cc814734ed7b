// SPDX-License-Identifier: GPL-3.0-or-later
// The time of each input sample, from the rx_time and rx_rate tags of a stream.
#pragma once

#include <gnuradio/tags.h>

#include <deque>
#include <optional>
#include <span>

namespace gr::mlse
{

/// Whole seconds and a fraction, since one double cannot tell samples apart at today's date.
struct timestamp {
    /// Takes the tuple of an rx_time tag, the same as a pair, or a number of seconds.
    static std::optional<timestamp> from_pmt(const pmt::pmt_t& given);
    pmt::pmt_t to_pmt() const;

    /// Nothing if the result would be before zero, or out of range.
    std::optional<timestamp> later_by(double interval) const;
    double since(timestamp earlier) const;

    std::uint64_t seconds = 0;
    double fraction = 0;
};

/// A rate in hertz, if the value is a positive number.
std::optional<double> rate_from_pmt(const pmt::pmt_t& given);

class stream_clock
{
public:
    /// Takes all the tags on one sample. Positions must rise.
    void observe(std::span<const gr::tag_t> tags, std::uint64_t position);

    /// Whether one of the tags last observed only repeats what was known: a time within half a
    /// sample of the running count, or the same rate or frequency beside such a time.
    bool is_no_news(const gr::tag_t& tag) const;

    /// The stream is at this time and rate from here on.
    void set(std::uint64_t position, timestamp time, std::optional<double> rate);

    std::optional<timestamp> time_at(double position) const;

private:
    struct epoch {
        std::uint64_t position;
        timestamp time;
        std::optional<double> rate;
    };

    std::deque<epoch> d_epochs;
    std::optional<double> d_rate;
    pmt::pmt_t d_frequency;
    bool d_on_time = false, d_new_rate = false, d_retuned = false;
};

} // namespace gr::mlse
