// SPDX-License-Identifier: GPL-3.0-or-later
// Carries tags from input samples to the output items of their symbols.
#pragma once

#include "frame_times.h"

#include <gnuradio/mlse/kernel/kernel.h>
#include <gnuradio/tags.h>

#include <deque>

namespace gr::mlse
{

/// A tag goes to the nearest symbol. Of the tags on input that a kernel skips, the last with each
/// key goes to the next symbol written.
class tag_mover
{
public:
    tag_mover(stream_layout layout, const std::string& length_tag);

    /// Queues an input tag whose offset counts samples of the present burst.
    void add(const gr::tag_t& tag);

    /// Places queued tags by the runs in `out`, and takes its runs and its own tags.
    void place(output& out, const frame_times& times);

    /// Settles the tags still queued, if the output has come as far as this sample.
    void end_packet(std::uint64_t sample);

    /// Settles the tags still queued when a burst of `samples` ends.
    void end_burst(std::uint64_t samples);

    /// Removes and returns the placed tags whose offset, now an item, is below `item`.
    std::vector<gr::tag_t> take_before(std::uint64_t item);

private:
    struct waiting {
        double sample;
        gr::tag_t tag;
    };
    void place_own(const output::tag& own, const frame_times& times);
    bool is_length(const gr::tag_t& tag) const;
    double symbol_for(const waiting& entry, const output::run& run) const;
    void settle();
    void keep_latest_before(double sample);
    void put(const waiting& entry, const output::run& run, std::size_t symbol);
    void insert(const gr::tag_t& tag);

    stream_layout d_layout;
    pmt::pmt_t d_length_key;
    std::deque<waiting> d_waiting;
    std::deque<gr::tag_t> d_placed;
    std::optional<output::run> d_last_run;
    double d_sample_rate = 0; ///< From the latest rx_rate tag.
};

} // namespace gr::mlse
