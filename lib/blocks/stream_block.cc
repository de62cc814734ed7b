// SPDX-License-Identifier: GPL-3.0-or-later
#include <gnuradio/mlse/stream_block.h>

#include "command_port.h"
#include "fair_mutex.h"
#include "message_router.h"
#include "packet_splitter.h"
#include "pmt_values.h"
#include "tag_mover.h"

#include <gnuradio/block_detail.h>
#include <gnuradio/buffer_reader.h>
#include <gnuradio/io_signature.h>

#include <algorithm>
#include <cstring>
#include <set>
#include <utility>

namespace gr::mlse
{
namespace
{

gr::io_signature::sptr inputs_of(const stream_layout& layout, bool real)
{
    const int count = int(layout.inputs);
    return gr::io_signature::make(count, count, real ? sizeof(float) : sizeof(sample));
}

gr::io_signature::sptr outputs_of(const stream_layout& layout)
{
    const int size = int(item_size(layout.item));
    if (has_symbol_tap(layout))
        return gr::io_signature::makev(0, 2, {size, sizeof(sample)});
    return gr::io_signature::make(layout.ports.empty() ? 1 : 0, 1, size);
}

} // namespace

/// The keys of the input tags that mean something to a block.
struct stream_block::tag_keys {
    tag_keys(const stream_layout& layout, const stream_options& options)
        : burst(key_named(options.burst_tag)), length(key_named(options.length_tag))
    {
        // A kernel that finds its own frames tags them itself, once each.
        if (!layout.fixed_rate)
            replaced = {key_named("corr_start"), key_named("corr_est"), standard.frame_start,
                        standard.frame_end};
        if (layout.tags_lock || !layout.fixed_rate)
            replaced.insert(key_named("lock"));
        for (const auto& [key, setting] : options.tag_settings) {
            settings[key_named(key)] = setting;
            if (!layout.fixed_rate && setting == "start_tag")
                replaced.insert(key_named(key));
        }
    }

    bool starts_burst(const gr::tag_t& tag) const { return tag.key == burst || tag.key == length; }

    /// A tag that the user has given another job bounds no packet.
    bool is(const gr::tag_t& tag, const pmt::pmt_t& key) const
    {
        return tag.key == key && !starts_burst(tag) && !settings.contains(key);
    }

    bool starts_packet(const gr::tag_t& tag) const
    {
        return is(tag, standard.length) || is(tag, standard.frame_start) ||
               is(tag, standard.burst_start);
    }

    const standard_keys& standard = standard_keys::get();
    pmt::pmt_t burst, length;
    std::map<pmt::pmt_t, std::string> settings;
    std::set<pmt::pmt_t> replaced;
};

stream_block::stream_block(const std::string& name, std::unique_ptr<kernel> engine,
                           stream_options options)
    : gr::block(name, inputs_of(engine->layout(), options.real_input),
                outputs_of(engine->layout())),
      d_mutex(std::make_unique<fair_mutex>()), d_kernel(std::move(engine)),
      d_layout(d_kernel->layout()), d_options(std::move(options)),
      d_keys(std::make_unique<tag_keys>(d_layout, d_options)),
      d_router(std::make_unique<message_router>(*this, d_layout))
{
    restart();
    set_tag_propagation_policy(TPP_DONT);
    set_relative_rate(d_layout.items_per_symbol / d_layout.samples_per_symbol);
    for (const std::string& setting : d_options.message_settings) {
        message_port_register_in(pmt::intern(setting));
        set_msg_handler(pmt::intern(setting), [this, setting](const pmt::pmt_t& message) {
            const std::scoped_lock lock(*d_mutex);
            apply(setting, message);
        });
    }
    if (d_options.commands.empty())
        return;
    message_port_register_in(pmt::intern("cmd"));
    set_msg_handler(pmt::intern("cmd"), [this](const pmt::pmt_t& command) {
        obey_command(command, d_options.commands, std::bind_front(&stream_block::set, this),
                     *d_logger);
    });
}

stream_block::~stream_block() = default;

void stream_block::set(const std::string& name, const value& given)
{
    const std::scoped_lock lock(*d_mutex);
    d_kernel->set(name, given);
}

fields stream_block::status()
{
    const std::scoped_lock lock(*d_mutex);
    return d_kernel->status();
}

std::unique_ptr<kernel> stream_block::fresh()
{
    const std::scoped_lock lock(*d_mutex);
    return d_kernel->fresh();
}

pmt::pmt_t stream_block::frame_time()
{
    const std::scoped_lock lock(*d_mutex);
    const std::optional<timestamp> time = d_frame_times->latest();
    return time ? time->to_pmt() : pmt::PMT_NIL;
}

// GNU Radio calls this, then sizes the buffers on both sides by the output multiple, and then calls
// start(). Small buffers would cost a fast kernel more time in the scheduler than in its own work.
bool stream_block::check_topology(int /*inputs*/, int /*outputs*/)
{
    const double rate = d_layout.items_per_symbol / d_layout.samples_per_symbol;
    // It rounds a buffer down to the multiple, so that must leave the user's least size whole.
    const long wanted =
        std::max({1L, long(double(d_layout.batch) * rate), (min_output_buffer(0) + 1) / 2});
    const long most = max_output_buffer(0);
    set_relative_rate(rate);
    set_output_multiple(most > 0 && most < 2 * wanted ? 1 : int(wanted));
    return true;
}

bool stream_block::start()
{
    set_output_multiple(1); // A larger one would lose the end of the stream.
    if (detail()->noutputs() == 0)
        set_relative_rate(1.0);      // Otherwise a sink's last few samples earn no call.
    if (d_detail.lock() != detail()) // New buffers; after lock() and unlock() the old ones go on.
        restart();
    d_detail = detail();
    const std::scoped_lock lock(*d_mutex);
    d_router->connect(*d_kernel, detail()->noutputs() > message_router::symbol_output);
    return true;
}

void stream_block::restart()
{
    const std::scoped_lock lock(*d_mutex);
    if (d_position > 0)
        d_kernel = d_kernel->fresh();
    if (!d_layout.fixed_rate && d_kernel.get() != d_splitter) {
        auto splitter = std::make_unique<packet_splitter>(std::move(d_kernel));
        d_splitter = splitter.get();
        d_kernel = std::move(splitter);
    }
    d_tags = std::make_unique<tag_mover>(d_layout, d_options.length_tag);
    d_clock = std::make_unique<stream_clock>();
    d_frame_times = std::make_unique<frame_times>();
    d_router->clear();
    d_out = {};
    d_collected = d_taken = d_origin = d_position = d_burst_end = d_packet_end = d_frame_end = 0;
    d_held = 0;
}

bool stream_block::input_ends_after(int items)
{
    for (int port = 0; port < detail()->ninputs(); ++port) {
        const auto reader = detail()->input(port);
        const gr::thread::scoped_lock lock(*reader->mutex());
        if (reader->done() && reader->items_available() == items)
            return true;
    }
    return false;
}

// The scheduler has no flush. Asking for no new input earns the calls that drain the tail.
void stream_block::forecast(int /*room*/, gr_vector_int& needed)
{
    std::ranges::fill(needed, has_output() || input_ends_after(d_held) ? d_held : d_held + 1);
}

int stream_block::general_work(int room, gr_vector_int& available,
                               gr_vector_const_void_star& inputs, gr_vector_void_star& outputs)
{
    const std::scoped_lock lock(*d_mutex);
    if (has_output())
        return deliver(room, outputs);
    try {
        const int count = std::ranges::min(available);
        if (count > d_held) {
            feed(inputs, d_held, count);
            // A sink with no input left is ended without another call, so it keeps one sample.
            d_held = outputs.empty() ? 1 : 0;
            consume_each(count - d_held);
        } else if (input_ends_after(d_held)) {
            end_burst();
            if (!has_output() || outputs.empty())
                return WORK_DONE;
        }
    } catch (const std::exception& error) { // An exception from here would hang the flowgraph.
        d_logger->d_logger->error("stopping: {}", error.what());
        return WORK_DONE;
    }
    return deliver(room, outputs);
}

/// In order of offset. Antennas on one clock carry the same tags, of which one is enough.
std::vector<gr::tag_t> stream_block::tags_between(std::size_t begin, std::size_t end)
{
    std::vector<gr::tag_t> tags, more;
    get_tags_in_window(tags, 0, begin, end);
    for (unsigned port = 1; port < d_layout.inputs; ++port) {
        get_tags_in_window(more, port, begin, end);
        for (const gr::tag_t& tag : more) {
            const auto here = std::ranges::equal_range(tags, tag.offset, {}, &gr::tag_t::offset);
            if (std::ranges::find(here, tag.key, &gr::tag_t::key) == here.end())
                tags.insert(here.end(), tag);
        }
    }
    return tags;
}

void stream_block::feed(const gr_vector_const_void_star& inputs, std::size_t begin, std::size_t end)
{
    const std::vector<gr::tag_t> tags = tags_between(begin, end);
    for (auto next = tags.begin(); next != tags.end();) {
        const std::span here(next,
                             std::ranges::upper_bound(tags, next->offset, {}, &gr::tag_t::offset));
        const std::size_t at = next->offset - nitems_read(0);
        push(inputs, begin, at);
        begin = at;
        take_tags(here);
        next += std::ssize(here);
    }
    push(inputs, begin, end);
}

/// Takes all the tags on the next sample.
void stream_block::take_tags(std::span<const gr::tag_t> here)
{
    if (std::ranges::any_of(here, [&](const gr::tag_t& tag) { return d_keys->starts_burst(tag); }))
        end_burst();
    if (std::ranges::any_of(here,
                            [&](const gr::tag_t& tag) { return d_keys->starts_packet(tag); })) {
        end_packet();
        if (d_splitter != nullptr)
            d_splitter->begin_packet();
    }
    d_clock->observe(here, d_origin + d_position);
    for (gr::tag_t tag : here) {
        obey(tag);
        tag.offset = d_position;
        if (!d_keys->replaced.contains(tag.key))
            d_tags->add(tag);
    }
}

void stream_block::push(const gr_vector_const_void_star& inputs, std::size_t begin, std::size_t end)
{
    while (begin < end) {
        std::size_t count = end - begin;
        for (const std::uint64_t stop : {d_burst_end, d_packet_end, d_frame_end})
            if (stop > d_position)
                count = std::min<std::uint64_t>(count, stop - d_position);
        if (inputs.size() == 1 && d_options.real_input) {
            d_kernel->push_real({static_cast<const float*>(inputs[0]) + begin, count}, d_out);
        } else if (inputs.size() == 1) {
            d_kernel->push({static_cast<const sample*>(inputs[0]) + begin, count}, d_out);
        } else {
            d_converted.resize(count * inputs.size());
            for (std::size_t port = 0; port < inputs.size(); ++port)
                for (std::size_t i = 0; i < count; ++i)
                    d_converted[i * inputs.size() + port] =
                        d_options.real_input ? static_cast<const float*>(inputs[port])[begin + i]
                                             : static_cast<const sample*>(inputs[port])[begin + i];
            d_kernel->push(d_converted, d_out);
        }
        begin += count;
        d_position += count;
        collect();
        if (d_position == d_burst_end)
            end_burst();
        else if (d_position == d_packet_end || d_position == d_frame_end)
            end_packet();
    }
}

void stream_block::obey(const gr::tag_t& tag)
{
    if (tag.key == d_keys->length)
        d_burst_end = end_of(tag);
    else if (d_keys->is(tag, d_keys->standard.length))
        d_packet_end = end_of(tag);
    else if (d_keys->is(tag, d_keys->standard.frame_end))
        d_frame_end = d_position + 1;
    else if (d_keys->is(tag, d_keys->standard.burst_end) && d_packet_end <= d_position)
        (d_splitter != nullptr && !d_splitter->in_packet() ? d_burst_end : d_frame_end) =
            d_position + 1;
    const auto found = d_keys->settings.find(tag.key);
    if (found != d_keys->settings.end() && !(found->second == "gap" && d_clock->is_no_news(tag)))
        apply(found->second, tag.value);
}

/// The position that a length tag on the next sample points to, or 0.
std::uint64_t stream_block::end_of(const gr::tag_t& length)
{
    if (const auto samples = length_from_pmt(length.value))
        return d_position + *samples;
    d_logger->d_logger->warn("ignored the value of a {} tag: it must be a positive integer",
                             pmt::symbol_to_string(length.key));
    return 0;
}

void stream_block::apply(const std::string& name, const pmt::pmt_t& given)
{
    try {
        d_kernel->set(name, from_pmt(given));
    } catch (const std::exception& error) {
        d_logger->d_logger->warn("dropped a bad {} tag or message: {}", name, error.what());
    }
}

void stream_block::end_burst()
{
    d_burst_end = d_packet_end = d_frame_end = 0;
    if (d_position == 0)
        return;
    d_kernel->finish(d_out);
    collect();
    d_tags->end_burst(d_position);
    d_out.passed = 0;
    d_origin += std::exchange(d_position, 0);
}

void stream_block::end_packet()
{
    d_kernel->end_packet(d_out);
    collect();
    d_tags->end_packet(d_position);
}

void stream_block::collect()
{
    d_frame_times->note(d_out, *d_clock, d_origin);
    d_tags->place(d_out, *d_frame_times);
    const std::uint64_t added = d_out.written - std::exchange(d_collected, d_out.written);
    d_router->note_items(std::span(d_out.bytes).last(added * item_size(d_layout.item)));
    for (const output::message& message : d_out.messages)
        d_router->send(message, d_frame_times->stamp(message, pmt::make_dict()));
    d_out.messages.clear();
}

bool stream_block::has_output() const { return ready() > 0 || d_router->has_symbols(); }

int stream_block::deliver(int room, gr_vector_void_star& outputs)
{
    const int items = deliver_items(room, outputs.empty() ? nullptr : outputs[0]);
    constexpr int second = message_router::symbol_output;
    if (std::ssize(outputs) <= second)
        return items;
    produce(0, items);
    produce(second,
            d_router->write_symbols({static_cast<sample*>(outputs[second]), std::size_t(room)}));
    return WORK_CALLED_PRODUCE;
}

int stream_block::deliver_items(int room, void* out)
{
    const std::size_t count = out == nullptr ? ready() : std::min<std::size_t>(room, ready());
    const std::size_t size = count * item_size(d_layout.item);
    const std::uint64_t first = d_out.written - ready();
    std::vector<gr::tag_t> tags = d_tags->take_before(first + count);
    if (out != nullptr && count > 0) {
        std::memcpy(out, d_out.bytes.data() + d_taken, size);
        for (gr::tag_t& tag : tags) {
            tag.offset = nitems_written(0) + (std::max(tag.offset, first) - first);
            add_item_tag(0, tag);
        }
    }
    d_taken += size;
    if (d_taken == d_out.bytes.size()) {
        d_out.bytes.clear();
        d_taken = 0;
    }
    return out == nullptr ? 0 : int(count);
}

} // namespace gr::mlse
