// SPDX-License-Identifier: GPL-3.0-or-later
// The known symbols by which a layout's frames can be found.
#pragma once

#include "frame/frame_map.h"
#include "frame/layout_walker.h"

namespace gr::mlse
{

/// The most ways through a layout's Choices that are followed at once, which bounds the memory.
constexpr std::size_t most_hypotheses = 512;

/// Whether two symbols of a layout are the same but for rounding.
inline bool is_same(sample one, sample other) { return std::norm(one - other) < 1e-6F; }

/// Known symbols that are sent at a frame's symbol `offset`.
struct sync_pattern {
    std::int64_t offset = 0;
    std::vector<sample> symbols;
    /// Data of one alphabet that surely lies on its two sides, and helps a short word to be found.
    const alphabet* beside = nullptr;
    std::size_t before = 0, after = 0;

    symbol_range range() const { return {offset, offset + std::ssize(symbols)}; }
    bool operator==(const sync_pattern& other) const
    {
        return offset == other.offset && symbols == other.symbols;
    }
};

/// The sync word of each kind of frame. Throws std::invalid_argument if one has none.
std::vector<sync_pattern> sync_words(const checked_layout& rules);

} // namespace gr::mlse
