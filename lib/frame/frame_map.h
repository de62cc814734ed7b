// SPDX-License-Identifier: GPL-3.0-or-later
// Where the parts of one frame lie. Nothing else says which symbols are known.
#pragma once

#include "frame/frame_format.h"

#include <memory>

namespace gr::mlse
{

struct symbol_range {
    std::int64_t first = 0, end = 0;

    std::int64_t size() const { return end - first; }
    bool empty() const { return end <= first; }
    bool contains(std::int64_t symbol) const { return first <= symbol && symbol < end; }
};

/// The bound of data whose end is not known.
constexpr std::int64_t unbounded = std::int64_t(1) << 60;

struct segment_view : symbol_range {
    bool known = false;
    std::span<const sample> symbols; ///< Empty for data.
};

/// Copies share the format, and are cheap.
class frame_map
{
public:
    explicit frame_map(frame_format format);

    std::int64_t first() const { return d_first; }
    /// Unset until the format or `end_at` says.
    std::optional<std::int64_t> end() const { return d_end; }
    void end_at(std::optional<std::int64_t> symbol) { d_end = symbol; }

    /// The segment at the origin. It is empty if reception is blind.
    segment_view training() const;

    /// The run of known symbols, or of data, that holds this symbol of the first frame. Whatever
    /// lies outside the frame counts as data.
    segment_view at(std::int64_t symbol) const;

    /// The known symbols of the first frame that come before this one.
    std::int64_t known_before(std::int64_t symbol) const;

    /// The known symbols that cannot be placed until the end is.
    std::int64_t unplaced() const;

    /// For each symbol, the index of its point if that is known, or -1. Empty if none is.
    void known_indices(symbol_range symbols, std::vector<std::int16_t>& out) const;

private:
    template <class Visit>
    void for_each_known(Visit visit) const;

    std::shared_ptr<const frame_format> d_format;
    std::int64_t d_first = 0;
    std::optional<std::int64_t> d_end;
    std::int64_t d_fixed_length = 0; ///< Of the segments that have a length.
};

} // namespace gr::mlse
