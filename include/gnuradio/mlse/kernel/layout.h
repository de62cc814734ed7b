// SPDX-License-Identifier: GPL-3.0-or-later
// The layout of a frame, as plain data that the transmitter and the receiver share. The manual's
// page on layouts says what each kind of segment means.
#pragma once

#include <gnuradio/mlse/kernel/fields.h>

#include <memory>

namespace gr::mlse
{

struct layout_segment;
using layout_segments = std::vector<std::shared_ptr<const layout_segment>>;

/// A finite-state encoder of bits, the most significant first. Both tables are read at
/// `state << input_bits | input`. By default it passes each bit on.
struct binary_code {
    unsigned input_bits = 1, output_bits = 1;
    std::vector<std::int32_t> next_state{0, 0}, outputs{0, 1};

    std::size_t states() const { return next_state.size() >> input_bits; }
};

/// As catalogues of CRCs give them. The default is CRC-32.
struct crc_parameters {
    unsigned width = 32;
    std::uint32_t polynomial = 0x04C11DB7, initial = 0xFFFFFFFF, final_xor = 0xFFFFFFFF;
    bool reflected = true;
};

struct header_field {
    enum class role {
        free,     ///< The transmitter sends `value`, unless it is told another.
        constant, ///< A frame with another value is dropped.
        length,   ///< It holds `scale` times the message's bytes, plus `value`.
        counter,  ///< The transmitter counts its frames.
    };
    std::string name;
    unsigned width = 8;
    role use = role::free;
    std::int64_t value = 0, scale = 1;
};

struct layout_branch {
    value name;            ///< A string or an integer.
    std::int64_t code = 0; ///< The value of a header field that selects it.
    layout_segments segments;
};

struct layout_segment {
    enum class kind { known, data, repeat, choice, header, scrambled, coded, checked, delimited };
    enum class ending { open, zero, tail_biting };

    kind what = kind::known;
    layout_segments segments;

    /// Known: the symbols. Data: a row of `chips` for each label. Scrambled: the turns.
    std::vector<sample> symbols;
    std::size_t chips = 1;

    /// Data: the labels. Repeat: the times. With no count and no field, until the message ends.
    std::optional<std::int64_t> count;
    std::string field; ///< The header field that gives the count, or chooses the branch.
    bool whole = true; ///< A Repeat finishes the round in which the message ends.

    std::string name; ///< Of a Choice.
    std::vector<layout_branch> branches;
    std::vector<header_field> fields;
    std::vector<std::uint8_t> flips; ///< Scrambled: what the labels are XORed with.

    /// Coded: channel bit i of period p is coded bit `order[i] + p * advance`.
    binary_code code;
    std::vector<std::int32_t> order;
    std::optional<std::int64_t> advance;
    ending ends = ending::open;
    std::int64_t padding = 0; ///< Channel bits after a zero-ended message; or fewer of its own.

    crc_parameters crc;

    std::vector<std::uint8_t> start_word, end_word; ///< Delimited: a bit each.
    std::int64_t flush = 0;                         ///< Zeros after the end word.
};

/// Frequencies are in cycles per symbol.
struct frame_layout {
    layout_segments segments;
    double rotation = 0;    ///< Radians that the transmitter adds at each symbol.
    bool lsb_first = false; ///< The order of each byte's bits.
};

} // namespace gr::mlse
