// SPDX-License-Identifier: GPL-3.0-or-later
// Takes one frame of a layout from its sync word to its end.
//
// It unrolls the layout ahead of the equalizer, as far as the headers and choices so far allow.
// Each step is the first pass over one chunk, and then whatever later passes and output that
// permits.
#pragma once

#include "estimate/training_fit.h"
#include "kernels/receiver/link/branch_chooser.h"
#include "kernels/receiver/link/message_writer.h"
#include "kernels/receiver/link/turbo_section.h"

namespace gr::mlse
{

class link_reception
{
public:
    link_reception(const signal_model& signal, sampler& source, const checked_layout& rules,
                   std::optional<unsigned> passes, message_writer& writer);

    /// A `promised` frame is written even if nothing confirms it.
    void start(const acquired& found, const sync_pattern& word, bool promised);
    bool active() const { return d_walker != nullptr; }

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
    /// What the bits go through next: a section, or else the start or the end of a wrapper.
    struct stage {
        std::unique_ptr<turbo_section> section;
        const layout_segment* part = nullptr;
        bool opens = false;
        std::optional<std::int64_t> length{};
    };

    void unroll(std::int64_t end);
    void add_stage(const layout_walker::event& found);
    turbo_section& open_section(const coding& rules);
    void close_section();
    std::size_t passes_for(const coding& rules) const;
    frame_chunk plan_chunk();
    turbo_section* section_numbered(std::int32_t number);

    void judge_presence(frame_chunk& chunk, std::optional<std::int64_t> stream_end);
    bool choose(bool final);
    std::int64_t end_of_message();
    bool drain(output& out);
    bool take_header(const layout_segment& header);
    bool pass_on(output& out);
    bool abandon_from(std::int64_t symbol, output& out);
    void give_up(output& out);
    void finish(bool whole, output& out);
    void describe();
    std::int64_t hold() const;
    checked_bits& bits() { return d_in_header ? d_header : d_message; }

    const signal_model& d_signal;
    const checked_layout& d_rules;
    std::optional<unsigned> d_passes;
    message_writer& d_writer;
    symbol_timeline d_timeline;
    chunk_equalizer d_equalizer;
    std::map<const coding*, code_decoder> d_decoders;
    std::vector<planned_symbol> d_planned;

    // How far the layout has been unrolled.
    std::unique_ptr<layout_walker> d_walker;
    enum class waiting { nothing, header, end } d_waits_for = waiting::nothing;
    std::unique_ptr<branch_chooser> d_chooser;
    std::vector<std::size_t> d_branches; ///< Chosen, and still to be taken.
    std::deque<stage> d_stages;
    /// The walker and the symbol at which a Delimited began.
    std::pair<std::unique_ptr<layout_walker>, std::int64_t> d_before_message;
    turbo_section* d_open = nullptr;
    std::int32_t d_sections = 0;

    // How far the signal has been followed.
    sync_pattern d_word;
    std::optional<frame_chunk> d_chunk; ///< The next.
    std::int64_t d_next = 0;
    std::optional<std::int64_t> d_lost; ///< The symbol since which there has been no signal.
    std::int64_t d_verified = 0;        ///< Up to here, known symbols have shown this frame.
    double d_evidence = 0, d_verified_position = 0;
    std::optional<double> d_resume;
    bool d_confirmed = false, d_strong = false, d_in_doubt = false, d_promised = false,
         d_damaged = false;

    // How far the bits have come.
    checked_bits d_header, d_message;
    bool d_in_header = false;
    std::int64_t d_passed_on = 0, d_joined_bits = 0, d_word_bits = 0, d_most_passes = 1;
};

} // namespace gr::mlse
