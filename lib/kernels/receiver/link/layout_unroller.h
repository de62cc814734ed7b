// SPDX-License-Identifier: GPL-3.0-or-later
// Unrolls a layout ahead of the equalizer, as far as the headers and choices so far allow: into a
// timeline of symbols, and the stages that their bits will go through.
#pragma once

#include "kernels/receiver/link/branch_chooser.h"
#include "kernels/receiver/link/turbo_section.h"

namespace gr::mlse
{

class layout_unroller
{
public:
    /// Symbols that are unrolled ahead of the equalizer.
    static constexpr std::int64_t horizon = 3072;

    /// `patience` is the delay, in symbols, that the receiver may add.
    layout_unroller(const checked_layout& rules, std::int64_t patience);

    /// Starts a frame with this sync word. `passes` limits each code's turbo loop.
    void start(const sync_pattern& word, std::optional<unsigned> passes);
    /// Unrolls up to `end`. The first pass has come to `next`.
    void unroll(std::int64_t next, std::int64_t end);
    /// About `length` symbols from `first`, with the data of one section. It ends with a period of
    /// the interleaver, if one ends in it.
    frame_chunk plan_chunk(std::int64_t first, std::int64_t length);

    /// Goes on past a header. Returns false if no frame has these values.
    bool take_header(const layout_segment& header, std::span<const std::int64_t> values);
    /// Takes the branches that the chooser has decided on. Returns the symbol to go back to.
    std::int64_t take_choice();
    /// The signal ended at this symbol, before the layout did.
    void cut(std::int64_t symbol);
    /// The symbol at which the frame ends, flush and all, if its Delimited holds so many bytes.
    std::int64_t end_for_message(std::int64_t bytes);

    turbo_section* section_numbered(std::int32_t number);
    /// Null unless the layout stands at a Choice that no header settles.
    branch_chooser* chooser() const { return d_chooser.get(); }
    const layout_walker& walker() const { return *d_walker; }
    /// The first symbol that a pass may still take, if the first pass has come to `next`.
    std::int64_t oldest(std::int64_t next) const;
    bool ends_at(std::int64_t symbol) const
    {
        return d_waits_for == waiting::end && symbol == timeline.end();
    }
    /// A header's field has selected no branch.
    bool is_faulty() const { return d_faulty; }
    /// Nothing has said yet where the message ends.
    bool is_open_ended() const { return d_rules.open_ended && !d_walker->length(); }
    /// The sync word recurs within the Delimited, so a receiver may join that late.
    bool is_broadcast() const { return d_word->offset >= d_message_start; }

    /// What the bits go through next: a section, or else the start or the end of a wrapper.
    struct stage {
        std::unique_ptr<turbo_section> section;
        const layout_segment* part = nullptr;
        bool opens = false;
        std::optional<std::int64_t> length{};
    };
    std::deque<stage> stages;
    symbol_timeline timeline;

private:
    void take_event(const layout_walker::event& found);
    void add_stage(const layout_walker::event& found);
    void add_symbols();
    turbo_section& open_section(const coding& rules);
    void close_section();
    std::size_t passes_for(const coding& rules) const;

    const checked_layout& d_rules;
    std::int64_t d_patience;
    std::map<const coding*, code_decoder> d_decoders;
    std::vector<planned_symbol> d_planned;

    const sync_pattern* d_word = nullptr;
    std::optional<unsigned> d_passes;
    std::unique_ptr<layout_walker> d_walker;
    enum class waiting { nothing, header, end } d_waits_for = waiting::nothing;
    bool d_faulty = false;
    std::unique_ptr<branch_chooser> d_chooser;
    std::vector<std::size_t> d_branches; ///< Chosen, and still to be taken.
    /// The walker and the symbol at which a Delimited began.
    std::unique_ptr<layout_walker> d_before_message;
    std::int64_t d_message_start = 0;
    turbo_section* d_open = nullptr;
    std::int32_t d_sections = 0;
};

} // namespace gr::mlse
