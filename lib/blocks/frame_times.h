// SPDX-License-Identifier: GPL-3.0-or-later
// The time of each frame that a kernel writes, for its tags and messages.
#pragma once

#include "stream_clock.h"

#include <gnuradio/mlse/kernel/output.h>

#include <map>

namespace gr::mlse
{

class frame_times
{
public:
    /// Times the frames that start in `out`, whose positions count from the clock's `origin`.
    void note(const output& out, const stream_clock& clock, std::uint64_t origin);

    /// The time of a frame just noted, by its first item.
    std::optional<timestamp> at_item(std::uint64_t item) const;

    std::optional<timestamp> latest() const { return d_latest; }

    /// Adds rx_time to the metadata for one of the messages just noted, if the time is known.
    pmt::pmt_t stamp(const output::message& message, const pmt::pmt_t& metadata) const;

private:
    std::map<std::uint64_t, timestamp> d_by_item;
    std::map<std::int64_t, timestamp> d_by_start; ///< Frames whose PDUs may be yet to come.
    std::optional<timestamp> d_latest;
};

} // namespace gr::mlse
