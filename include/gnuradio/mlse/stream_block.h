// SPDX-License-Identifier: GPL-3.0-or-later
// The one adapter that makes a GNU Radio block of any kernel.
#pragma once

#include <gnuradio/block.h>
#include <gnuradio/mlse/kernel/kernel.h>

namespace gr::mlse
{

class tag_mover;

struct stream_options {
    bool real_input = false; ///< The stream inputs are floats.
    /// Input tags that go to `kernel::set`, as tag key to setting name.
    std::map<std::string, std::string> tag_settings;
    /// Settings that also have a message port of their own name.
    std::vector<std::string> message_settings;
    /// A tag that ends the stream so far and starts another, from silence.
    std::string burst_tag;
    /// The same, but its value is the burst's length, so the burst ends without waiting.
    std::string length_tag;
};

/// Owns the buffering, tags, setters, restart and final flush. The stream output may be left
/// unconnected if the kernel publishes messages.
class stream_block : public gr::block
{
public:
    stream_block(const std::string& name, std::unique_ptr<kernel> engine, stream_options options);
    ~stream_block() override;

    /// These three are the kernel's, made safe to call from any thread.
    void set(const std::string& name, const value& given);
    fields status();
    std::unique_ptr<kernel> fresh();

    bool start() override;
    bool stop() override;
    void forecast(int room, gr_vector_int& needed) override;
    int general_work(int room, gr_vector_int& available, gr_vector_const_void_star& inputs,
                     gr_vector_void_star& outputs) override;

private:
    struct tag_keys;

    void ask_for_large_buffers();
    void restart();
    bool input_ends_after(int items);
    void feed(const gr_vector_const_void_star& inputs, std::size_t begin, std::size_t end);
    void push(const gr_vector_const_void_star& inputs, std::size_t begin, std::size_t end);
    void obey(const gr::tag_t& tag);
    void apply(const std::string& name, const pmt::pmt_t& given);
    void end_burst();
    void collect();
    int deliver(int room, void* out);
    std::size_t ready() const { return (d_out.bytes.size() - d_taken) / item_size(d_layout.item); }

    std::unique_ptr<kernel> d_kernel;
    const stream_layout d_layout;
    const stream_options d_options;
    const std::unique_ptr<const tag_keys> d_keys;
    std::unique_ptr<tag_mover> d_tags;
    std::weak_ptr<gr::block_detail> d_detail; ///< Of the last run.
    output d_out;
    std::vector<sample> d_converted;
    std::size_t d_taken = 0;        ///< Bytes of d_out already delivered.
    std::uint64_t d_position = 0;   ///< Samples pushed in this burst.
    std::uint64_t d_burst_size = 0; ///< From the length tag; 0 if not known.
    int d_held = 0;                 ///< Samples pushed but not yet consumed.
};

} // namespace gr::mlse
