// SPDX-License-Identifier: GPL-3.0-or-later
// Whether the samples after a packet go on unbroken, or start from silence. Tags do not say which.
#pragma once

#include "kernels/known_channel/residual_probe.h"

namespace gr::mlse
{

class packet_boundary
{
public:
    /// All must outlive it.
    packet_boundary(const channel_setting& setting, const channel_schedule& channels,
                    recent_input& input, const window_search& search)
        : d_setting(setting), d_channels(channels), d_input(input), d_search(search)
    {
    }

    /// A packet's last symbols are searched again with the next one's first: this many of each.
    std::int64_t symbols_before() const;
    std::int64_t symbols_after() const;

    /// Weighs both cases for a boundary at this sample, from the search's `done()` to the end of
    /// the input. Earlier boundaries count too.
    bool goes_on(std::int64_t boundary);

    /// Behind a matched filter, a packet's last samples already hold the symbols that follow. The
    /// search must just have ended at symbol `end` as if silence did.
    bool goes_on(std::int64_t end, residual_probe& probe);

    /// The stream has proved unbroken, and a packet's last symbols cannot be decided without the
    /// next packet. Then there is nothing to gain from boundaries.
    bool is_ignored() const;

    void forget() { d_log_odds = 0; }

private:
    bool add_evidence(double nats);

    const channel_setting& d_setting;
    const channel_schedule& d_channels;
    recent_input& d_input;
    const window_search& d_search;
    double d_log_odds = 0; ///< For an unbroken stream.
};

} // namespace gr::mlse
