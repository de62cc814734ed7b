// SPDX-License-Identifier: GPL-3.0-or-later
// The parts of a training that the search and the first fit use.
#pragma once

#include "frame/frame_map.h"

namespace gr::mlse
{

/// The most symbols over which a channel is taken to hold still.
constexpr std::int64_t longest_still = 320;

struct sync_word {
    sync_word() = default;
    /// `mean` is the constellation's.
    sync_word(std::span<const sample> training, sample mean);

    symbol_range symbols; ///< What the search looks for, chosen for its low sidelobes.
    symbol_range fitted;  ///< The part around that to which the channel is first fitted.

    /// Radians per symbol, without the rotation, at which that part has a spectral line.
    std::optional<double> line;

    /// A delay and a carrier offset, in radians per symbol, that together leave the training much
    /// as it is. So do their multiples.
    struct alias {
        std::int64_t symbols;
        double turn;

        /// Then a fraction of the alias passes for a fraction of a delay.
        bool is_slow() const { return std::abs(turn) < 0.3; }
    };
    /// What is looked for among decided symbols: the first match with it is the right one.
    symbol_range mark;
    std::optional<alias> chirp;
};

/// Nothing, unless the training is a chirp.
std::optional<sync_word::alias> nearest_alias(std::span<const sample> training);

} // namespace gr::mlse
