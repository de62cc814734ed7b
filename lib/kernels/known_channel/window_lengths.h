// SPDX-License-Identifier: GPL-3.0-or-later
// The length of a window, from what the detector wants and the delay that the user allows.
#pragma once

#include "kernels/known_channel/window_search.h"

namespace gr::mlse
{

/// Lengths are in symbols.
struct window_lengths {
    window_lengths() = default;
    /// For the design that `search` is using.
    window_lengths(const window_search& search, const given_channel& channel,
                   const channel_setting& setting);

    std::int64_t delay() const { return commit + lookahead + reach; }

    std::int64_t commit = 0;    ///< A window writes up to the next multiple of this,
    std::int64_t lookahead = 0; ///< and searches this much further.
    std::int64_t reach = 0;     ///< Its last filter output waits for this much more.
    /// The terminal metrics of every window, if it can end exactly. Without them the cost at a
    /// window's end is biased, which a short look-ahead shows.
    std::vector<float> open_metrics;
};

/// Whether a window can end exactly where its samples do.
bool ends_exactly(const window_search& search, const given_channel& channel, unsigned sps);

/// The samples that a filter may look ahead.
std::size_t most_ahead(const channel_setting& setting);

/// Throws std::invalid_argument if no window on this channel is within the setting's delay.
void check_delay(const window_search& search, const given_channel& channel,
                 const channel_setting& setting);

} // namespace gr::mlse
