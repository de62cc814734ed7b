// SPDX-License-Identifier: GPL-3.0-or-later
// Removes impulses from a stream.
#pragma once

#include <gnuradio/mlse/kernel/fields.h>

#include <span>

namespace gr::mlse
{

/// Zeroes the few samples that stand far above the pieces on both sides. A burst's onset is never
/// taken for one, since the piece after it is as strong; nor are the peaks of a burst that lies
/// within the piece, since the rest of the piece is then strong too.
class blanker
{
public:
    explicit blanker(std::size_t piece) : d_piece(piece) {}

    /// Takes each piece in turn, and the one after it. Only at the stream's end may they be short.
    void clean(std::span<sample> piece, std::span<const sample> next);

private:
    std::size_t d_piece;
    float d_before = 0, d_here = -1; ///< The energy of the last piece and of the next.
};

} // namespace gr::mlse
