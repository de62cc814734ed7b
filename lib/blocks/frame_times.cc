// SPDX-License-Identifier: GPL-3.0-or-later
#include "frame_times.h"

#include "pmt_values.h"

namespace gr::mlse
{
namespace
{

std::optional<std::int64_t> start_in(const fields& details)
{
    const auto found = details.find("start");
    const auto* start =
        found == details.end() ? nullptr : std::get_if<std::int64_t>(&found->second);
    return start ? std::optional(*start) : std::nullopt;
}

} // namespace

void frame_times::note(const output& out, const stream_clock& clock, std::uint64_t origin)
{
    d_by_item.clear();
    if (d_by_start.size() > 1)
        d_by_start.erase(d_by_start.begin(), std::prev(d_by_start.end()));
    for (const output::tag& tag : out.tags) {
        const auto* details = std::get_if<fields>(&tag.content);
        const auto sample = tag.key == "frame_start" ? out.sample_of(tag.item) : std::nullopt;
        const auto time = sample ? clock.time_at(double(origin) + *sample) : std::nullopt;
        if (!time)
            continue;
        d_latest = d_by_item[tag.item] = *time;
        if (const auto start = details ? start_in(*details) : std::nullopt)
            d_by_start[*start] = *time;
    }
    // A blind frame has no tag, and its start is its first item.
    for (const output::message& message : out.messages) {
        const std::optional<std::int64_t> start = start_in(message.details);
        if (!start || d_by_start.contains(*start))
            continue;
        if (const auto time = clock.time_at(double(origin) + double(*start)))
            d_latest = d_by_start[*start] = *time;
    }
}

std::optional<timestamp> frame_times::at_item(std::uint64_t item) const
{
    const auto found = d_by_item.find(item);
    return found == d_by_item.end() ? std::nullopt : std::optional(found->second);
}

pmt::pmt_t frame_times::stamp(const output::message& message, const pmt::pmt_t& metadata) const
{
    const std::optional<std::int64_t> start = start_in(message.details);
    const auto found = start ? d_by_start.find(*start) : d_by_start.end();
    if (found == d_by_start.end())
        return metadata;
    return pmt::dict_add(metadata, standard_keys::get().time, found->second.to_pmt());
}

} // namespace gr::mlse
