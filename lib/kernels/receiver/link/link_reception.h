// SPDX-License-Identifier: GPL-3.0-or-later
// Takes one frame of a layout from its sync word to its end.
//
// Each step is the first pass over one chunk, and then whatever later passes and output that
// permits.
//
// A packet whose bits are all under a CRC first gets a quick attempt, which keeps the sync word's
// channel estimate and decodes once. Nothing of that is written unless the CRC holds. Otherwise the
// frame starts again with the whole effort, so the attempt can cost time but no packet.
#pragma once

#include "kernels/receiver/link/frame_judge.h"
#include "kernels/receiver/link/message_writer.h"

namespace gr::mlse
{

class link_reception
{
public:
    link_reception(const signal_model& signal, sampler& source, const checked_layout& rules,
                   std::optional<unsigned> passes, message_writer& writer);

    /// A `promised` frame is written even if nothing confirms it. `word` must outlast it.
    void start(const acquired& found, const sync_pattern& word, bool promised);
    bool active() const { return d_found != nullptr; }

    /// The stream up to which the next step reads, and from which any later one may.
    std::int64_t needs();
    std::int64_t oldest_needed() const;
    void step(std::optional<std::int64_t> stream_end, output& out);

    /// Once it is over: where to search on, unless nothing confirmed it and the search still
    /// stands.
    std::optional<double> resume_position() const { return d_resume; }
    /// The carrier's offset, in cycles per symbol.
    double offset() const { return d_signal.offset_of(d_equalizer.model().sync.carrier.slope); }
    /// The longest that it keeps a symbol waiting, unless a check holds it.
    std::int64_t delay() const;

private:
    void begin(effort chosen);
    /// Starts the frame again if this was the quick attempt. Returns whether it was.
    bool retry();
    frame_chunk plan_chunk();
    void first_pass(frame_chunk& chunk, bool choosing, output& out);
    void show(output& out);
    bool is_damaged(const frame_chunk& chunk);
    bool choose(bool final);

    bool drain(output& out);
    bool drain_section(turbo_section& section, output& out);
    bool take_wrapper(const layout_unroller::stage& wrapper);
    bool take_header(const layout_segment& header);
    bool pass_on(output& out);
    void end_with_message(output& out);
    bool abandon_from(std::int64_t symbol, output& out);
    void give_up(output& out);
    void finish(bool whole, output& out);
    void describe();
    checked_bits& bits() { return d_in_header ? d_header : d_message; }
    double position_of(std::int64_t symbol) const
    {
        return d_equalizer.model().position_of(symbol);
    }

    const signal_model& d_signal;
    const checked_layout& d_rules;
    std::optional<unsigned> d_passes;
    message_writer& d_writer;
    layout_unroller d_plan;
    chunk_equalizer d_equalizer;
    frame_judge d_judge;

    // How the frame began.
    std::unique_ptr<acquired> d_found;
    const sync_pattern* d_word = nullptr;
    bool d_promised = false;
    effort d_effort = effort::full;

    // How far the signal has been followed.
    std::optional<frame_chunk> d_chunk; ///< The next.
    std::int64_t d_next = 0;
    std::optional<double> d_resume;
    bool d_damaged = false;
    /// Equalized symbols and their positions, which wait until a quick attempt has succeeded.
    struct shown_chunk {
        std::vector<sample> symbols;
        double first, end;
    };
    std::vector<shown_chunk> d_shown;

    // How far the bits have come.
    checked_bits d_header, d_message;
    bool d_in_header = false;
    std::int64_t d_passed_on = 0, d_joined_bits = 0, d_word_bits = 0, d_most_passes = 1;
};

} // namespace gr::mlse
