// SPDX-License-Identifier: GPL-3.0-or-later
// Hands out a kernel's equalized symbols beside its items, while someone wants them.
#pragma once

#include <gnuradio/mlse/kernel/equalized_port.h>
#include <gnuradio/mlse/kernel/output.h>

namespace gr::mlse
{

/// Symbols are held until released, since a frame may prove to have ended earlier.
class symbol_tap
{
public:
    /// While it is false, the owner need not compute any symbols.
    bool open = false;

    /// Starts a frame, or a stretch that is none.
    void begin(bool is_frame);
    /// The first of these is the frame's symbol `index`.
    void add(std::int64_t index, std::span<const sample> symbols, placement place);
    /// Takes back all from this symbol on.
    void truncate(std::int64_t index);
    /// Publishes all before this symbol.
    void release(std::int64_t index, output& out);
    /// Publishes these at once.
    void pass(std::span<const sample> symbols, placement place, output& out);

private:
    std::size_t held_before(std::int64_t index) const;

    std::vector<sample> d_held;
    std::int64_t d_first = 0; ///< The index of the first that is held,
    placement d_place;        ///< and its place.
    bool d_starts_frame = false;
};

} // namespace gr::mlse
