// SPDX-License-Identifier: GPL-3.0-or-later
// Takes a stream's search up to an edge, and across it.
#pragma once

#include "kernels/known_channel/channel_schedule.h"
#include "kernels/known_channel/recent_input.h"
#include "kernels/known_channel/window_search.h"

namespace gr::mlse
{

/// The symbols on each side of an edge that are searched afresh.
std::int64_t edge_length(const given_channel& channel, unsigned sps);

struct edge_crossing {
    /// Detects up to the edge, from the samples before `stop`. Those past the edge are replaced by
    /// what the last symbols would have made, had the channel stayed and silence followed. Any
    /// detector can then end its window there. `noise` is N0 over the pulse's energy.
    void approach(std::int64_t stop, double noise) const;

    /// The new channel's filter also reads samples from before the change. They become what that
    /// channel would have made of the same symbols, of which it reads the last `history`.
    void leave(std::int64_t history) const;

    std::int64_t edge; ///< The first symbol past it.
    std::optional<std::int64_t> stream_length;
    const channel_setting& setting;
    const channel_schedule& channels;
    recent_input& input;
    window_search& search;

private:
    std::vector<sample> last_points(std::int64_t from, std::int64_t stop, double noise) const;
};

} // namespace gr::mlse
