// SPDX-License-Identifier: GPL-3.0-or-later
// Packet boundaries for a kernel that finds its own frames.
//
// A packet may be a burst by itself, or a piece of an unbroken stream whose frames take no notice
// of it. So a second kernel first tries each packet alone. The stream is flushed only if that finds
// a frame and none that the packet's end cuts short.
#pragma once

#include <gnuradio/mlse/kernel/kernel.h>

#include <limits>
#include <optional>

namespace gr::mlse
{

class packet_splitter final : public kernel
{
public:
    explicit packet_splitter(std::unique_ptr<kernel> inner);

    /// The next sample is a packet's first.
    void begin_packet();
    bool in_packet() const { return d_packet.has_value(); }
    void end_packet(output& out) override;

    stream_layout layout() const override { return d_layout; }
    void push(std::span<const sample> in, output& out) override;
    void finish(output& out) override;
    /// The inner kernel's, with no splitter around it.
    std::unique_ptr<kernel> fresh() const override { return d_inner->fresh(); }
    void set(std::string_view name, const value& given) override;
    fields status() const override { return d_inner->status(); }

private:
    /// Positions are sample instants of the stream.
    struct frame_extent {
        std::int64_t start = 0; ///< As the kernel reports it.
        double last = 0;        ///< The last symbol.
        bool blind = false, locked = false;
    };
    /// A frame that was flushed though its signal lasted to the end of its packet.
    struct open_frame {
        std::int64_t packet, boundary;
        frame_extent frame;
    };
    struct event {
        std::int64_t position;
        std::string name;
    };

    bool is_recording() const { return d_packet || d_open; }
    double symbols(double count) const { return count * d_layout.samples_per_symbol; }
    std::vector<frame_extent> try_alone(std::int64_t first);
    void play(kernel& target, std::int64_t first, output& out) const;
    void restart_at(std::int64_t first, output& out);
    void resolve(output& out);
    void forget();
    template <class Work>
    void run_inner(output& out, const Work& work);

    std::unique_ptr<kernel> d_inner, d_trial;
    stream_layout d_layout;
    std::int64_t d_position = 0; ///< Of the next sample.
    std::int64_t d_origin = 0;   ///< Of the inner kernel's first.

    std::vector<sample> d_samples; ///< The latest, while it records.
    std::vector<event> d_events;
    std::optional<std::int64_t> d_packet;  ///< Where the present one began.
    std::optional<open_frame> d_open;      ///< Input is held back until this is resolved.
    std::optional<frame_extent> d_written; ///< The inner kernel is deciding this frame again.
    bool d_frames_cross = false;           ///< The last open frame went on past its packet.
};

} // namespace gr::mlse
