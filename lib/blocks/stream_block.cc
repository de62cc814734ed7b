// SPDX-License-Identifier: GPL-3.0-or-later
#include <gnuradio/mlse/stream_block.h>

#include "pmt_values.h"
#include "tag_mover.h"

#include <gnuradio/block_detail.h>
#include <gnuradio/buffer_reader.h>
#include <gnuradio/io_signature.h>

#include <algorithm>
#include <cstring>
#include <set>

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
    return gr::io_signature::make(layout.ports.empty() ? 1 : 0, 1, int(item_size(layout.item)));
}

} // namespace

/// The keys of the input tags that mean something to a block.
struct stream_block::tag_keys {
    tag_keys(const stream_layout& layout, const stream_options& options)
        : burst(key_named(options.burst_tag)), length(key_named(options.length_tag))
    {
        // A kernel that finds its own frames tags them itself, once each.
        if (!layout.fixed_rate)
            replaced = {key_named("corr_start"), key_named("corr_est")};
        for (const auto& [key, setting] : options.tag_settings) {
            settings[key_named(key)] = setting;
            if (!layout.fixed_rate && setting == "start_tag")
                replaced.insert(key_named(key));
        }
    }

    pmt::pmt_t burst, length;
    std::map<pmt::pmt_t, std::string> settings;
    std::set<pmt::pmt_t> replaced;
};

stream_block::stream_block(const std::string& name, std::unique_ptr<kernel> engine,
                           stream_options options)
    : gr::block(name, inputs_of(engine->layout(), options.real_input),
                outputs_of(engine->layout())),
      d_kernel(std::move(engine)), d_layout(d_kernel->layout()), d_options(std::move(options)),
      d_keys(std::make_unique<tag_keys>(d_layout, d_options)),
      d_tags(std::make_unique<tag_mover>(d_layout, d_options.length_tag))
{
    set_tag_propagation_policy(TPP_DONT);
    ask_for_large_buffers();
    for (const std::string& port : d_layout.ports)
        message_port_register_out(pmt::intern(port));
    for (const std::string& setting : d_options.message_settings) {
        message_port_register_in(pmt::intern(setting));
        set_msg_handler(pmt::intern(setting), [this, setting](const pmt::pmt_t& message) {
            const gr::thread::scoped_lock lock(d_setlock);
            apply(setting, message);
        });
    }
}

stream_block::~stream_block() = default;

void stream_block::set(const std::string& name, const value& given)
{
    const gr::thread::scoped_lock lock(d_setlock);
    d_kernel->set(name, given);
}

fields stream_block::status()
{
    const gr::thread::scoped_lock lock(d_setlock);
    return d_kernel->status();
}

std::unique_ptr<kernel> stream_block::fresh()
{
    const gr::thread::scoped_lock lock(d_setlock);
    return d_kernel->fresh();
}

// GNU Radio sizes the buffers on both sides by the output multiple, before it calls start(). Small
// buffers would cost a fast kernel more time in the scheduler than in its own work.
void stream_block::ask_for_large_buffers()
{
    const double rate = d_layout.items_per_symbol / d_layout.samples_per_symbol;
    set_relative_rate(rate);
    set_output_multiple(std::max(1, int(double(d_layout.batch) * rate)));
}

bool stream_block::start()
{
    set_output_multiple(1); // A larger one would lose the end of the stream.
    if (detail()->noutputs() == 0)
        set_relative_rate(1.0);      // Otherwise a sink's last few samples earn no call.
    if (d_detail.lock() != detail()) // New buffers; after lock() and unlock() the old ones go on.
        restart();
    d_detail = detail();
    return true;
}

bool stream_block::stop()
{
    ask_for_large_buffers();
    return true;
}

void stream_block::restart()
{
    const gr::thread::scoped_lock lock(d_setlock);
    if (d_position > 0)
        d_kernel = d_kernel->fresh();
    d_tags = std::make_unique<tag_mover>(d_layout, d_options.length_tag);
    d_out = {};
    d_taken = d_position = d_burst_size = 0;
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
    std::ranges::fill(needed, ready() > 0 || input_ends_after(d_held) ? d_held : d_held + 1);
}

int stream_block::general_work(int room, gr_vector_int& available,
                               gr_vector_const_void_star& inputs, gr_vector_void_star& outputs)
{
    const gr::thread::scoped_lock lock(d_setlock);
    void* const out = outputs.empty() ? nullptr : outputs[0];
    if (ready() > 0)
        return deliver(room, out);
    try {
        const int count = std::ranges::min(available);
        if (count > d_held) {
            feed(inputs, d_held, count);
            // A sink with no input left is ended without another call, so it keeps one sample.
            d_held = out == nullptr ? 1 : 0;
            consume_each(count - d_held);
        } else if (input_ends_after(d_held)) {
            end_burst();
            if (ready() == 0 || out == nullptr)
                return WORK_DONE;
        }
    } catch (const std::exception& error) { // An exception from here would hang the flowgraph.
        d_logger->d_logger->error("stopping: {}", error.what());
        return WORK_DONE;
    }
    return deliver(room, out);
}

void stream_block::feed(const gr_vector_const_void_star& inputs, std::size_t begin, std::size_t end)
{
    std::vector<gr::tag_t> tags;
    get_tags_in_window(tags, 0, begin, end); // In order of offset.
    for (auto next = tags.begin(); next != tags.end();) {
        const std::span here(next,
                             std::ranges::upper_bound(tags, next->offset, {}, &gr::tag_t::offset));
        const std::size_t at = next->offset - nitems_read(0);
        push(inputs, begin, at);
        begin = at;
        if (std::ranges::any_of(here, [&](const gr::tag_t& tag) {
                return tag.key == d_keys->burst || tag.key == d_keys->length;
            }))
            end_burst();
        for (gr::tag_t tag : here) {
            obey(tag);
            tag.offset = d_position;
            if (!d_keys->replaced.contains(tag.key))
                d_tags->add(tag);
        }
        next += std::ssize(here);
    }
    push(inputs, begin, end);
}

void stream_block::push(const gr_vector_const_void_star& inputs, std::size_t begin, std::size_t end)
{
    while (begin < end) {
        std::size_t count = end - begin;
        if (d_burst_size > 0)
            count = std::min<std::uint64_t>(count, d_burst_size - d_position);
        if (inputs.size() == 1 && !d_options.real_input) {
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
        if (d_position == d_burst_size)
            end_burst();
    }
}

void stream_block::obey(const gr::tag_t& tag)
{
    if (tag.key == d_keys->length) {
        if (pmt::is_integer(tag.value) && pmt::to_long(tag.value) > 0)
            d_burst_size = pmt::to_long(tag.value);
        else
            d_logger->d_logger->warn("ignored the value of a {} tag: it must be a positive integer",
                                     d_options.length_tag);
    }
    if (const auto found = d_keys->settings.find(tag.key); found != d_keys->settings.end())
        apply(found->second, tag.value);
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
    if (d_position == 0)
        return;
    d_kernel->finish(d_out);
    collect();
    d_tags->end_burst(d_position);
    d_out.passed = 0;
    d_position = d_burst_size = 0;
}

void stream_block::collect()
{
    d_tags->place(d_out);
    for (const output::message& message : d_out.messages)
        publish(*this, message);
    d_out.messages.clear();
}

int stream_block::deliver(int room, void* out)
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
