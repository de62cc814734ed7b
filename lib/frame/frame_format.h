// SPDX-License-Identifier: GPL-3.0-or-later
// The layout of a frame, as plain data.
#pragma once

#include <gnuradio/mlse/kernel/fields.h>

#include <span>

namespace gr::mlse
{

struct segment {
    enum class kind { known, data };
    kind content = kind::data;
    /// Unset for data that goes on until the frame ends. A frame has at most one such segment.
    std::optional<std::int64_t> length;
    std::vector<sample> symbols;       ///< If known: at unit scale, as they are sent.
    std::vector<std::int16_t> indices; ///< The same as points; empty if they need not be any.
};

struct frame_format {
    std::vector<segment> segments;
    std::size_t origin = 0; ///< Symbols are numbered from the start of this segment.
    bool repeats = false;   ///< The numbers run on through frame after frame.
};

/// A payload with a training after `offset` of its symbols. The training is the origin.
frame_format trained_format(std::vector<sample> training, std::int64_t offset,
                            std::optional<std::int64_t> payload_length);

/// Data between two runs of known points. With a `length`, such frames repeat.
frame_format bracketed_format(std::span<const sample> points, std::vector<std::int16_t> preamble,
                              std::vector<std::int16_t> postamble,
                              std::optional<std::int64_t> length);

} // namespace gr::mlse
