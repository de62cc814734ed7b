// SPDX-License-Identifier: GPL-3.0-or-later
#include "frame/frame_map.h"

#include <algorithm>

namespace gr::mlse
{

frame_map::frame_map(frame_format format)
    : d_format(std::make_shared<const frame_format>(std::move(format)))
{
    bool open = false;
    for (std::size_t i = 0; const segment& part : d_format->segments) {
        if (i++ == d_format->origin)
            d_first = -d_fixed_length;
        d_fixed_length += part.length.value_or(0);
        open = open || !part.length;
    }
    if (!open)
        d_end = d_first + d_fixed_length;
}

/// Calls `visit(segment, first symbol)` for each known segment that has a place, in order.
template <class Visit>
void frame_map::for_each_known(Visit visit) const
{
    std::int64_t first = d_first;
    for (const segment& part : d_format->segments) {
        if (!part.length && !d_end)
            return;
        if (part.content == segment::kind::known && !part.symbols.empty())
            visit(part, first);
        first += part.length.value_or(d_end.value_or(0) - d_first - d_fixed_length);
    }
}

segment_view frame_map::training() const
{
    const std::vector<sample>& symbols = d_format->segments[d_format->origin].symbols;
    return {{0, std::ssize(symbols)}, true, symbols};
}

segment_view frame_map::at(std::int64_t symbol) const
{
    segment_view found{{-unbounded, unbounded}, false, {}};
    for_each_known([&](const segment& part, std::int64_t first) {
        const std::int64_t end = first + std::ssize(part.symbols);
        if (found.known)
            return;
        if (end <= symbol)
            found.first = end;
        else if (symbol < first)
            found.end = std::min(found.end, first);
        else
            found = {{first, end}, true, part.symbols};
    });
    return found;
}

std::int64_t frame_map::known_before(std::int64_t symbol) const
{
    std::int64_t count = 0;
    for_each_known([&](const segment& part, std::int64_t first) {
        count += std::clamp<std::int64_t>(symbol - first, 0, std::ssize(part.symbols));
    });
    return count;
}

std::int64_t frame_map::unplaced() const
{
    std::int64_t count = 0;
    for (const segment& part : d_format->segments)
        count += std::ssize(part.symbols);
    return count - known_before(unbounded);
}

void frame_map::known_indices(symbol_range symbols, std::vector<std::int16_t>& out) const
{
    out.clear();
    const std::int64_t period = d_format->repeats ? d_fixed_length : unbounded;
    for_each_known([&](const segment& part, std::int64_t first) {
        first += std::max<std::int64_t>(symbols.first - first, 0) / period * period;
        for (; first < symbols.end; first += period)
            for (std::int64_t k = std::max(first, symbols.first);
                 k < std::min(first + std::ssize(part.indices), symbols.end); ++k) {
                out.resize(symbols.size(), -1);
                // In a frame too short for all its segments, the earlier one holds.
                if (std::int16_t& index = out[k - symbols.first]; index < 0)
                    index = part.indices[k - first];
            }
    });
}

} // namespace gr::mlse
