// SPDX-License-Identifier: GPL-3.0-or-later
// What is known about the symbols apart from the samples: frame edges and prior LLRs.
#pragma once

#include "core/constellation.h"
#include "trellis/detector.h"

#include <gnuradio/mlse/kernel/known_channel.h>

namespace gr::mlse
{

class frame_edges
{
public:
    frame_edges(const known_channel_config& config, const unit_constellation& constellation);

    /// Symbols to hold back in case the stream ends, and they prove to be its postamble.
    std::size_t held() const { return d_length > 0 ? 0 : d_postamble.size(); }

    /// A window's pins; empty if it has none. `end` is the stream's length, once known. The result
    /// lasts until the next call.
    std::span<const std::int16_t> pins(std::int64_t first, std::size_t count,
                                       std::optional<std::int64_t> end);

private:
    std::vector<std::int16_t> d_preamble, d_postamble, d_pins;
    std::int64_t d_length = 0;
};

/// LLRs by their index in the stream. Those never given are zero.
class prior_queue
{
public:
    void put(std::int64_t first, std::span<const float> llrs);
    void forget_before(std::int64_t index);
    void clear() { d_pieces.clear(); }

    /// Empty if none of these was given. The result lasts until the next call.
    std::span<const float> get(std::int64_t first, std::size_t count);

private:
    struct piece {
        std::int64_t first;
        std::vector<float> llrs;
    };
    std::vector<piece> d_pieces;
    std::vector<float> d_window;
};

/// ln P for each point, from probabilities at any scale.
std::vector<float> log_priors(std::span<const float> priors, std::size_t points);

} // namespace gr::mlse
