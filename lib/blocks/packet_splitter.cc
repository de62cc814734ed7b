// SPDX-License-Identifier: GPL-3.0-or-later
#include "packet_splitter.h"

#include <gnuradio/mlse/kernel/equalized_port.h>

#include <algorithm>
#include <cmath>
#include <utility>

namespace gr::mlse
{
namespace
{

/// A longer packet is not recorded, and is taken for a burst. This is 32 MiB.
constexpr std::size_t longest_recording = std::size_t(1) << 22U;

// In symbols. A channel's strongest path may come this late, so a whole frame's last symbol may
// seem to lie past the end of its packet.
constexpr double latest_path = 2.5;
/// A frame that ends no nearer than this to the end of its packet has ended by itself.
constexpr double clear_end = 8;
/// This much of what follows an open frame shows whether it goes on.
constexpr double sequel = 4096;

bool is_event(std::string_view name)
{
    return name == "gap" || name == "start" || name == "start_tag";
}

std::int64_t* start_in(fields& details)
{
    const auto found = details.find("start");
    return found == details.end() ? nullptr : std::get_if<std::int64_t>(&found->second);
}

/// What an output held before a call added to it.
struct output_mark {
    explicit output_mark(const output& out)
        : written(out.written), bytes(std::ssize(out.bytes)), runs(std::ssize(out.runs)),
          tags(std::ssize(out.tags)), messages(std::ssize(out.messages))
    {
    }

    std::uint64_t written;
    std::ptrdiff_t bytes, runs, tags, messages;
};

void move_positions(output& out, const output_mark& from, std::int64_t origin)
{
    for (output::run& run : std::span(out.runs).subspan(from.runs))
        run.place.first += double(origin);
    const auto move_start = [&](fields* details) {
        if (std::int64_t* start = details ? start_in(*details) : nullptr)
            *start += origin;
    };
    for (output::tag& tag : std::span(out.tags).subspan(from.tags))
        move_start(std::get_if<fields>(&tag.content));
    for (output::message& message : std::span(out.messages).subspan(from.messages)) {
        move_start(&message.details);
        if (message.port == equalized_port)
            std::get<double>(message.details.at("first")) += double(origin);
    }
}

/// How many of some symbols lie at or before a position.
std::size_t count_until(double position, placement place, std::size_t symbols)
{
    return std::size_t(
        std::clamp(std::floor((position - place.first) / place.spacing) + 1, 0.0, double(symbols)));
}

/// Takes out the new equalized symbols up to this position.
void drop_symbols(output& out, const output_mark& from, double position)
{
    for (auto& [port, details, payload] : std::span(out.messages).subspan(from.messages)) {
        if (port != equalized_port)
            continue;
        auto& symbols = std::get<std::vector<sample>>(payload);
        const placement place{std::get<double>(details.at("first")),
                              std::get<double>(details.at("spacing"))};
        const std::size_t count = count_until(position, place, symbols.size());
        symbols.erase(symbols.begin(), symbols.begin() + std::ptrdiff_t(count));
        if (count > 0)
            details["starts_frame"] = false;
    }
}

/// Takes out the new items up to this position, with their tags.
void drop_items(output& out, const output_mark& from, double position, std::size_t item_bytes)
{
    std::uint64_t dropped = 0;
    for (output::run& run : std::span(out.runs).subspan(from.runs)) {
        const std::size_t count = count_until(position, run.place, run.symbols);
        run.first_item -= dropped;
        run.place.first += double(count) * run.place.spacing;
        run.symbols -= count;
        dropped += count * run.width;
    }
    std::erase_if(out.runs, [](const output::run& run) { return run.symbols == 0; });
    out.bytes.erase(out.bytes.begin() + from.bytes,
                    out.bytes.begin() + from.bytes + std::ptrdiff_t(dropped * item_bytes));
    out.written -= dropped;
    out.tags.erase(
        std::remove_if(out.tags.begin() + from.tags, out.tags.end(),
                       [&](const output::tag& tag) { return tag.item < from.written + dropped; }),
        out.tags.end());
    for (output::tag& tag : std::span(out.tags).subspan(from.tags))
        tag.item -= dropped;
}

void drop_pdus_before(output& out, const output_mark& from, double position)
{
    out.messages.erase(std::remove_if(out.messages.begin() + from.messages, out.messages.end(),
                                      [&](output::message& message) {
                                          const std::int64_t* start = start_in(message.details);
                                          return start && double(*start) < position;
                                      }),
                       out.messages.end());
}

} // namespace

packet_splitter::packet_splitter(std::unique_ptr<kernel> inner)
    : d_inner(std::move(inner)), d_layout(d_inner->layout())
{
}

/// Brings what `work` makes the inner kernel write to the stream's positions, and leaves out what
/// has been written before.
template <class Work>
void packet_splitter::run_inner(output& out, const Work& work)
{
    if (d_origin == 0 && !d_written)
        return work();
    const output_mark before(out);
    out.passed -= double(d_origin);
    work();
    out.passed += double(d_origin);
    move_positions(out, before, d_origin);
    if (!d_written)
        return;
    drop_items(out, before, d_written->last + symbols(0.5), item_size(d_layout.item));
    drop_symbols(out, before, d_written->last + symbols(0.5));
    drop_pdus_before(out, before, double(d_written->start) - symbols(clear_end));
}

void packet_splitter::begin_packet() { d_packet = d_position; }

void packet_splitter::push(std::span<const sample> in, output& out)
{
    while (!in.empty()) {
        std::size_t count = in.size() / d_layout.inputs;
        const std::int64_t due = d_open ? d_open->boundary + std::int64_t(symbols(sequel)) : 0;
        if (d_open)
            count = std::min(count, std::size_t(due - d_position));
        const std::span<const sample> part = in.first(count * d_layout.inputs);
        in = in.subspan(part.size());
        d_position += std::int64_t(count);
        if (!d_open)
            run_inner(out, [&] { d_inner->push(part, out); });
        if (is_recording())
            d_samples.insert(d_samples.end(), part.begin(), part.end());
        if (d_open && d_position == due)
            resolve(out);
        if (!d_open && d_samples.size() > longest_recording)
            d_samples.clear();
    }
}

void packet_splitter::set(std::string_view name, const value& given)
{
    if (!d_open || !is_event(name))
        d_inner->set(name, given);
    if (!is_event(name))
        d_trial.reset();
    else if (is_recording() && d_events.size() < longest_recording)
        d_events.push_back({d_position, std::string(name)});
}

void packet_splitter::end_packet(output& out)
{
    if (d_open && d_position > d_open->boundary)
        resolve(out);
    if (!d_packet || d_packet == d_position)
        return;
    const std::int64_t packet = *d_packet;
    d_packet.reset();
    if (std::size_t(d_position - packet) * d_layout.inputs > d_samples.size()) {
        restart_at(d_position, out);
    } else if (const std::vector<frame_extent> frames = try_alone(packet); !frames.empty()) {
        const frame_extent& frame = frames.back();
        const double room = double(d_position) - frame.last;
        if (room > symbols(clear_end) || (frame.blind && !frame.locked)) {
            // The next frame may have begun in what is left.
            restart_at(frame.blind ? d_position
                                   : std::max(packet, std::int64_t(frame.last + symbols(1))),
                       out);
            d_frames_cross = false;
        } else if (room > -symbols(latest_path) && !d_frames_cross) {
            restart_at(d_position, out);
            d_open = {packet, d_position, frame};
        }
    }
    forget();
}

void packet_splitter::finish(output& out)
{
    resolve(out);
    run_inner(out, [&] { d_inner->finish(out); });
    d_position = d_origin = 0;
    d_packet.reset();
    d_written.reset();
    d_frames_cross = false;
    forget();
}

/// The frames in the recording from this position on, by a kernel that sees nothing else.
std::vector<packet_splitter::frame_extent> packet_splitter::try_alone(std::int64_t first)
{
    if (!d_trial)
        d_trial = d_inner->fresh();
    output found;
    play(*d_trial, first, found);
    d_trial->finish(found);

    const auto position = [&](std::uint64_t item) {
        return double(first) + found.sample_of(item).value_or(0);
    };
    std::vector<frame_extent> frames;
    bool last_is_over = true;
    const auto end_last = [&](std::uint64_t item) {
        if (!std::exchange(last_is_over, true))
            frames.back().last = position(item - 1);
    };
    for (output::tag& tag : found.tags) {
        auto* details = std::get_if<fields>(&tag.content);
        const auto* content = std::get_if<value>(&tag.content);
        const bool blind_lock = tag.key == "lock" && (frames.empty() || frames.back().blind);
        const bool begins =
            tag.key == "frame_start" || (blind_lock && content && *content == value(true));
        if (begins || blind_lock)
            end_last(tag.item);
        if (begins) {
            const std::int64_t* start = details ? start_in(*details) : nullptr;
            frames.push_back(
                {start ? first + *start : std::llround(position(tag.item)), 0, blind_lock, true});
            last_is_over = false;
        } else if (blind_lock && !frames.empty()) {
            frames.back().locked = false;
        }
    }
    end_last(found.written);
    return frames;
}

void packet_splitter::play(kernel& target, std::int64_t first, output& out) const
{
    const auto push_until = [&](std::int64_t end) {
        const std::span rest =
            std::span(d_samples).last(std::size_t(d_position - first) * d_layout.inputs);
        target.push(rest.first(std::size_t(end - first) * d_layout.inputs), out);
        first = end;
    };
    for (const event& each : d_events) {
        if (each.position < first)
            continue;
        push_until(each.position);
        target.set(each.name, {});
    }
    push_until(d_position);
}

/// Flushes the inner kernel, and starts it again on the recording from this position on.
void packet_splitter::restart_at(std::int64_t first, output& out)
{
    run_inner(out, [&] { d_inner->finish(out); });
    d_written.reset();
    d_origin = first;
    run_inner(out, [&] { play(*d_inner, first, out); });
}

/// Lets the held input through: as more of the open frame, if a trial shows that it goes on.
void packet_splitter::resolve(output& out)
{
    if (!d_open)
        return;
    const open_frame open = *d_open;
    d_open.reset();
    d_frames_cross = std::ranges::any_of(try_alone(open.packet), [&](const frame_extent& frame) {
        return double(frame.start) < open.frame.last &&
               frame.last > open.frame.last + symbols(latest_path + 1);
    });
    if (d_frames_cross) {
        d_origin = open.packet;
        d_written = open.frame;
    }
    run_inner(out, [&] { play(*d_inner, d_origin, out); });
    forget();
}

/// Drops the part of the recording that nothing can need again.
void packet_splitter::forget()
{
    const std::int64_t first = d_open ? d_open->packet : d_packet.value_or(d_position);
    const std::size_t kept =
        std::min(std::size_t(d_position - first) * d_layout.inputs, d_samples.size());
    d_samples.erase(d_samples.begin(), d_samples.end() - std::ptrdiff_t(kept));
    std::erase_if(d_events,
                  [&](const event& each) { return each.position < first || !is_recording(); });
}

} // namespace gr::mlse
