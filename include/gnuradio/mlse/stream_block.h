// SPDX-License-Identifier: GPL-3.0-or-later
// The one adapter that makes a GNU Radio block of any kernel.
#pragma once

#include <gnuradio/block.h>
#include <gnuradio/mlse/kernel/kernel.h>

namespace gr::mlse
{

class fair_mutex;
class frame_times;
class message_router;
class packet_splitter;
class stream_clock;
class tag_mover;

struct stream_options {
    bool real_input = false; ///< The stream inputs are floats.
    /// Input tags that go to `kernel::set`, as tag key to setting name. One that goes to "gap" is
    /// left out if the stream's time shows that no sample was lost.
    std::map<std::string, std::string> tag_settings;
    /// Settings that also have a message port of their own name.
    std::vector<std::string> message_settings;
    /// A tag that ends the stream so far and starts another, from silence.
    std::string burst_tag;
    /// The same, but its value is the burst's length, so the burst ends without waiting.
    std::string length_tag;
    /// The keys that the port "cmd" takes, and the setting of each. With none there is no port.
    std::map<std::string, std::string> commands;
};

/// Owns the buffering, tags, setters, restart and final flush. The stream output may be left
/// unconnected if the kernel publishes messages. The tags "packet_len", "frame_start" and
/// "frame_end" bound packets. If the kernel has a port named "equalized", that becomes a second
/// stream output, which is optional.
class stream_block : public gr::block
{
public:
    stream_block(const std::string& name, std::unique_ptr<kernel> engine, stream_options options);
    ~stream_block() override;

    /// These three are the kernel's, made safe to call from any thread.
    void set(const std::string& name, const value& given);
    fields status();
    std::unique_ptr<kernel> fresh();

    /// The time of the latest frame's first item, as in an rx_time tag; PMT_NIL if it is unknown.
    pmt::pmt_t frame_time();

    bool check_topology(int inputs, int outputs) override;
    bool start() override;

    void forecast(int room, gr_vector_int& needed) override;
    int general_work(int room, gr_vector_int& available, gr_vector_const_void_star& inputs,
                     gr_vector_void_star& outputs) override;

private:
    struct tag_keys;

    void restart();
    bool input_ends_after(int items);
    void feed(const gr_vector_const_void_star& inputs, std::size_t begin, std::size_t end);
    void push(const gr_vector_const_void_star& inputs, std::size_t begin, std::size_t end);
    std::vector<gr::tag_t> tags_between(std::size_t begin, std::size_t end);
    void take_tags(std::span<const gr::tag_t> here);
    void obey(const gr::tag_t& tag);
    std::uint64_t end_of(const gr::tag_t& length);
    void apply(const std::string& name, const pmt::pmt_t& given);
    void end_burst();
    void end_packet();
    void collect();
    int deliver(int room, gr_vector_void_star& outputs);
    int deliver_items(int room, void* out);
    bool has_output() const;
    std::size_t ready() const { return (d_out.bytes.size() - d_taken) / item_size(d_layout.item); }

    const std::unique_ptr<fair_mutex> d_mutex;
    std::unique_ptr<kernel> d_kernel;
    packet_splitter* d_splitter = nullptr; ///< `d_kernel`, if that finds its own frames.
    const stream_layout d_layout;
    const stream_options d_options;
    const std::unique_ptr<const tag_keys> d_keys;
    const std::unique_ptr<message_router> d_router;
    std::unique_ptr<tag_mover> d_tags;
    std::unique_ptr<stream_clock> d_clock;
    std::unique_ptr<frame_times> d_frame_times;
    std::weak_ptr<gr::block_detail> d_detail; ///< Of the last run.
    output d_out;
    std::vector<sample> d_converted;
    std::uint64_t d_collected = 0; ///< Items of d_out that `collect` has seen.
    std::size_t d_taken = 0;       ///< Bytes of d_out already delivered.
    std::uint64_t d_origin = 0;    ///< Samples pushed before this burst,
    std::uint64_t d_position = 0;  ///< and in it.
    /// The positions at which tags have said that these end; 0 if none has.
    std::uint64_t d_burst_end = 0, d_packet_end = 0, d_frame_end = 0;
    int d_held = 0; ///< Samples pushed but not yet consumed.
};

} // namespace gr::mlse
