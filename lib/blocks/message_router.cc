// SPDX-License-Identifier: GPL-3.0-or-later
#include "message_router.h"

#include "pmt_values.h"

#include <gnuradio/block_detail.h>
#include <gnuradio/mlse/kernel/equalized_port.h>

namespace gr::mlse
{

bool has_symbol_tap(const stream_layout& layout)
{
    return std::ranges::count(layout.ports, equalized_port) > 0;
}

message_router::message_router(gr::block& owner, const stream_layout& layout)
    : d_owner(owner), d_layout(layout), d_status(owner)
{
    for (const std::string& port : layout.ports)
        if (port != equalized_port)
            owner.message_port_register_out(pmt::intern(port));
}

void message_router::connect(kernel& source, bool has_symbol_output)
{
    d_has_monitor = d_status.has_monitor();
    d_has_output = has_symbol_output;
    if (!d_has_output)
        clear();
    if (has_symbol_tap(d_layout))
        source.set(equalized_port, d_has_monitor || d_has_output);
}

void message_router::clear()
{
    d_symbols.clear();
    d_frame_starts.clear();
}

void message_router::send(const output::message& message, const pmt::pmt_t& metadata)
{
    if (message.port == status_port::name)
        return d_status.publish(message.details, metadata);
    if (message.port != equalized_port)
        return publish(d_owner, message, metadata);
    const auto& symbols = std::get<std::vector<sample>>(message.payload);
    if (d_has_monitor)
        d_status.note(symbols);
    if (!d_has_output)
        return;
    if (std::get<bool>(message.details.at("starts_frame")))
        d_frame_starts.push_back(d_written + d_symbols.size());
    d_symbols.insert(d_symbols.end(), symbols.begin(), symbols.end());
}

void message_router::note_items(std::span<const std::uint8_t> bytes)
{
    if (d_has_monitor && d_layout.item == item_type::complex && !has_symbol_tap(d_layout))
        d_status.note(
            {reinterpret_cast<const sample*>(bytes.data()), bytes.size() / sizeof(sample)});
}

int message_router::write_symbols(std::span<sample> room)
{
    const std::size_t count = std::min(room.size(), d_symbols.size());
    std::copy_n(d_symbols.begin(), count, room.begin());
    d_symbols.erase(d_symbols.begin(), d_symbols.begin() + std::ptrdiff_t(count));
    for (; !d_frame_starts.empty() && d_frame_starts.front() < d_written + count;
         d_frame_starts.pop_front()) {
        gr::tag_t tag;
        tag.offset = d_owner.nitems_written(symbol_output) + (d_frame_starts.front() - d_written);
        tag.key = standard_keys::get().frame_start;
        tag.value = pmt::PMT_T;
        d_owner.detail()->add_item_tag(symbol_output, tag);
    }
    d_written += count;
    return int(count);
}

} // namespace gr::mlse
