// SPDX-License-Identifier: GPL-3.0-or-later
// Turns a frame's bits into messages, and those into items, tags and PDUs.
//
// A message with a check or a length is held until it is whole. Any other streams out.
#pragma once

#include "core/symbol_tap.h"
#include "kernels/receiver/frame_details.h"
#include "kernels/receiver/link/checked_bits.h"

namespace gr::mlse
{

class message_writer
{
public:
    message_writer(const signal_model& signal, const layout_receiver_config& config);

    stream_layout layout() const;
    bool writes_llrs() const { return d_format.kind == output_kind::llr; }

    /// Where the working stream starts in the input.
    void set_origin(std::int64_t input_sample) { d_origin = input_sample; }
    /// PDUs also hold the "symbols" and the "bits" of their frames.
    void keep_bits(bool kept) { d_keeps_bits = kept; }

    /// Positions are those of the frame's first symbol, and of its sync word.
    void begin(double first, double start, bool held);
    /// In a `broadcast`, the sync word recurs, so it can be joined anywhere.
    void delimit(const layout_segment& by, bool broadcast);
    /// If an end word has ended the frame: the bits that had been added after it.
    std::optional<std::int64_t> ended_before() const { return d_ended_before; }

    bool is_between_messages() const
    {
        return d_broadcast && d_message.state != progress::phase::started;
    }

    bool is_idle() const { return d_broadcast && d_message.state == progress::phase::idle; }

    /// Takes bits that were sent up to about this position. Returns false once an end word has
    /// ended the frame.
    bool add(std::span<const soft_bit> bits, double position, output& out);
    /// Passes on symbols that lie between these positions.
    void show(std::span<const sample> symbols, double first, double end, output& out);
    /// `whole` says that all of the frame came.
    void end(std::optional<bool> valid, bool whole, double position, output& out);

    /// The reporter's details describe the channel, and this adds the rest.
    status_reporter reporter;
    symbol_tap tap;
    fields choices;
    double most_errors = 0; ///< With no check, a larger share of wrong bits is not locked.

private:
    bool scan(double position, output& out);
    bool ends_with(const bit_vector& word, std::size_t end, std::size_t skipped,
                   int most_wrong) const;
    bool is_end(std::size_t at, std::size_t zeros) const;
    bool is_novel(std::size_t bit) const;
    int ones_in(std::size_t first, std::size_t end) const;
    void report(std::span<const soft_bit> bits, bool is_written, output& out);
    void release(std::size_t count, double position, output& out);
    void write_items(std::span<const soft_bit> bits, placement place, output& out);
    void publish(bool last, output& out);
    void finish_message(std::size_t count, std::size_t spare, double position, output& out);
    void judge();
    double to_input(double position) const
    {
        return double(d_origin) + position * d_signal.input_ratio;
    }

    const signal_model& d_signal;
    symbol_format d_format;
    bool d_writes_bytes, d_lsb_first, d_keeps_bits = false;
    std::int64_t d_origin = 0;

    const layout_segment* d_delimiters = nullptr;
    bool d_held = false, d_whole = true;
    bool d_broadcast = false;
    std::optional<std::int64_t> d_ended_before;
    std::optional<bool> d_valid;
    double d_first = 0, d_start = 0; ///< Of the bits that are held, and of the message.

    /// Of the present message.
    struct progress {
        enum class phase { idle, joined, started } state = phase::idle;
        std::size_t scanned = 0; ///< Of the bits held.
        int novel = 0;
        bool ended = false; ///< By its end word.
        std::int64_t released = 0, part = 0;
        double doubt = 0, judged = 0;
        std::optional<bool> tagged_lock;
        bit_vector bits; ///< Since the last PDU.
        std::vector<std::uint8_t> items;
    };
    progress d_message;
    std::vector<soft_bit> d_bits;
};

} // namespace gr::mlse
