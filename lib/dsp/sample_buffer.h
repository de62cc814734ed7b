// SPDX-License-Identifier: GPL-3.0-or-later
// The recent part of a stream, addressed by each sample's index in the whole stream.
#pragma once

#include "dsp/sample_moves.h"

#include <algorithm>
#include <span>

namespace gr::mlse
{

/// Room to work in. Growing a vector clears the new part, so this one never shrinks.
inline std::span<sample> at_least(std::vector<sample>& values, std::size_t size)
{
    if (values.size() < size)
        values.resize(size);
    return std::span(values).first(size);
}

class sample_buffer
{
public:
    std::int64_t begin() const { return d_begin; }
    std::int64_t end() const { return d_end; }

    /// The index must be from begin() to end().
    sample* at(std::int64_t index) { return d_store.data() + (index - d_origin); }
    const sample* at(std::int64_t index) const { return d_store.data() + (index - d_origin); }

    /// Adds room for `count` samples, for the caller to fill. There must be no draft.
    sample* extend(std::size_t count)
    {
        sample* room = draft(count);
        accept(count);
        return room;
    }

    /// The same, but they wait after end(), where no view shows them, until they are accepted.
    sample* draft(std::size_t count)
    {
        const std::int64_t last = d_end + d_drafted;
        // Moving early, while little is held, copies least and keeps the store in the cache.
        if (d_begin - d_origin > 2 * (last - d_begin) + 256) {
            move_down({at(d_begin), at(last)}, d_store.data());
            d_origin = d_begin;
        }
        d_store.resize(std::max(d_store.size(), std::size_t(last - d_origin) + count + spare));
        d_drafted += std::int64_t(count);
        return at(last);
    }
    std::int64_t drafted() const { return d_drafted; }
    void accept(std::size_t count)
    {
        d_end += std::int64_t(count);
        d_drafted -= std::int64_t(count);
    }

    void forget_before(std::int64_t index) { d_begin = std::clamp(index, d_begin, d_end); }

    void clear() { d_origin = d_begin = d_end = d_drafted = 0; }

    /// Samples `first` to `first + count`, with zeros for any that are not held or lie at or past
    /// `stop`. The result points into the buffer if it can, and otherwise into `scratch`.
    std::span<const sample> view(std::int64_t first, std::size_t count,
                                 std::vector<sample>& scratch,
                                 std::int64_t stop = std::numeric_limits<std::int64_t>::max())
    {
        const std::int64_t last = first + std::int64_t(count);
        const std::int64_t from = std::max(first, d_begin), to = std::min({last, d_end, stop});
        if (from == first && (to == last || (to == d_end && d_drafted == 0 && to > from &&
                                             last - to <= std::int64_t(spare)))) {
            std::fill(at(to), at(last), sample{});
            return {at(first), count};
        }
        scratch.assign(count, sample{});
        if (from < to)
            std::copy(at(from), at(to), scratch.begin() + (from - first));
        return scratch;
    }

private:
    /// Room after the last sample, so that a view which runs a little past it needs no copy.
    static constexpr std::size_t spare = 64;

    std::vector<sample> d_store;
    std::int64_t d_origin = 0; ///< The index of d_store[0].
    std::int64_t d_begin = 0, d_end = 0, d_drafted = 0;
};

} // namespace gr::mlse
