// SPDX-License-Identifier: GPL-3.0-or-later
// Goes through a layout in the order in which it is sent. The transmitter and the receiver both
// follow it, so they agree on every symbol. Copies are cheap, and go their own ways.
#pragma once

#include "frame/checked_layout.h"

namespace gr::mlse
{

struct planned_symbol {
    sample value = 1;               ///< The known symbol, or the turn of the data's point.
    const alphabet* data = nullptr; ///< Null if it is known.
    std::uint8_t chip = 0;
    std::uint8_t flip = 0; ///< The label is the channel bits XOR this.

    bool starts_label() const { return data != nullptr && chip == 0; }
};

class layout_walker
{
public:
    enum class step {
        symbols, ///< Some were added.
        open,    ///< A Header, Coded, Checked or Delimited begins,
        close,   ///< or ends. After a Header, call `take_header`.
        choice,  ///< Call `choose`.
        end,
        fault, ///< A header field selects no branch.
    };
    struct event {
        step what;
        const layout_segment* part;
    };

    explicit layout_walker(const checked_layout& rules);

    /// Adds whole labels: up to `most` symbols, or one label if that is more.
    event next(std::vector<planned_symbol>& out, std::int64_t most);

    void choose(std::size_t branch);
    /// Returns false if no frame has these values.
    bool take_header(const layout_segment& header, std::span<const std::int64_t> values);

    /// Without this, or a length field, the message never ends.
    void set_length(std::int64_t bytes) { d_length = bytes; }
    std::optional<std::int64_t> length() const { return d_length; }

    /// The bits that the header, or else the message, has had room for so far. Checks count.
    std::int64_t placed() const { return d_in_header ? d_header_placed : d_placed; }
    /// The bits still to come, if the length is known.
    std::optional<std::int64_t> left() const;
    /// The steps of the present Coded, if the message's length sets them.
    std::optional<std::int64_t> steps() const { return d_steps; }

    /// The branch of each Choice, and the other header fields.
    const fields& choices() const { return d_choices; }

private:
    struct level {
        const layout_segment* part;
        const layout_segments* list;
        std::size_t next = 0;
        std::optional<std::int64_t> left{}; ///< Rounds of a Repeat, or labels of Data.
        std::size_t turned = 0, flipped = 0;
    };

    std::optional<event> enter(const layout_segment& part);
    std::optional<event> leave();
    bool add_symbols(std::vector<planned_symbol>& out, std::int64_t most);
    void scramble(std::span<planned_symbol> added);
    /// The channel bits that the message still needs, if that is known.
    std::optional<std::int64_t> wanted() const;

    const checked_layout* d_rules;
    std::vector<level> d_levels;
    std::map<std::string, std::int64_t> d_fields;
    fields d_choices;
    std::int64_t d_symbols = 0;

    std::optional<std::int64_t> d_length;
    std::int64_t d_placed = 0, d_header_placed = 0,
                 d_added = 0; ///< The last is checks and delimiters.
    bool d_in_header = false;
    bool d_cutting = false, d_cut = false; ///< In a Repeat that may stop part-way; it has.

    const coding* d_coding = nullptr;
    std::optional<std::int64_t> d_steps, d_channel_bits;
    std::int64_t d_sent = 0;
};

} // namespace gr::mlse
