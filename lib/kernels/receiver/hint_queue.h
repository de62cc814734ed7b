// SPDX-License-Identifier: GPL-3.0-or-later
// The places at which the user has said that a training starts.
#pragma once

#include "sync/signal_model.h"

#include <deque>
#include <utility>

namespace gr::mlse
{

class hint_queue
{
public:
    /// A hint is within so many symbols of its training.
    static constexpr std::int64_t error = 8;

    explicit hint_queue(const signal_model& signal)
        : d_symbol(signal.parts() * signal.sps), d_sps(signal.sps)
    {
    }

    /// With `merges`, a hint close to the last is dropped.
    void add(std::int64_t position, bool merges)
    {
        if (merges && d_last && position - *d_last <= error * d_symbol)
            return;
        d_last = position;
        d_hints.push_back(position);
    }
    /// The same for the first sample of the stream that `reset` will start.
    void add_to_next_stream() { ++d_waiting; }
    void forget_waiting() { d_waiting = 0; }

    void reset()
    {
        d_hints.assign(std::exchange(d_waiting, 0), 0);
        d_last.reset();
    }

    std::optional<std::int64_t> next() const
    {
        return d_hints.empty() ? std::nullopt : std::optional(d_hints.front());
    }
    std::int64_t take()
    {
        const std::int64_t hint = d_hints.front();
        d_hints.pop_front();
        return hint;
    }

    /// Whether the next is for a training here.
    bool points_at(double position) const
    {
        return !d_hints.empty() &&
               std::abs(double(d_hints.front()) - position) <= double(error * d_symbol + 2 * d_sps);
    }

private:
    std::int64_t d_symbol,
        d_sps; ///< Working samples in one of the user's symbols, and one of ours.
    std::deque<std::int64_t> d_hints;
    std::optional<std::int64_t> d_last;
    std::size_t d_waiting = 0;
};

} // namespace gr::mlse
