// SPDX-License-Identifier: GPL-3.0-or-later
// The channel in force, and the changes that wait for the search to reach them.
#pragma once

#include "kernels/known_channel/given_channel.h"

#include <deque>

namespace gr::mlse
{

class channel_schedule
{
public:
    struct change {
        std::int64_t symbol;
        given_channel channel;
    };

    explicit channel_schedule(given_channel first) : d_now(std::move(first)) {}

    const given_channel& now() const { return d_now; }
    const given_channel& latest() const
    {
        return d_waiting.empty() ? d_now : d_waiting.back().channel;
    }
    const std::deque<change>& waiting() const { return d_waiting; }

    /// Symbols must not fall. A second change at one symbol replaces the first.
    void add(std::int64_t symbol, given_channel channel);

    /// Puts the changes up to this symbol in force, and returns whether there were any.
    bool reach(std::int64_t symbol);

    /// Moves all waiting changes to symbol 0.
    void make_due();

    /// A window may look ahead past a small change as if there were none, but not past this.
    bool is_abrupt(const change& next, const channel_setting& setting) const;

    /// As `given_channel::design` for the channel in force, with the same arguments each time but
    /// for the noise. An estimate of the noise often returns to an earlier value, so it keeps a
    /// few.
    const prefilter& design(const channel_setting& setting, observation form, double noise,
                            std::size_t most_ahead);

private:
    given_channel d_now;
    std::deque<change> d_waiting;
    std::deque<std::pair<double, prefilter>> d_designs;
};

} // namespace gr::mlse
