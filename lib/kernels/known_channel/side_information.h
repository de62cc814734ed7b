// SPDX-License-Identifier: GPL-3.0-or-later
// What is known about the symbols apart from the samples: frame edges and prior LLRs.
#pragma once

#include "core/constellation.h"
#include "frame/frame_format.h"

#include <gnuradio/mlse/kernel/known_channel.h>

namespace gr::mlse
{

/// The preamble, the postamble and the frame length, checked.
frame_format format_of(const known_channel_config& config, const unit_constellation& constellation);

/// LLRs by their index in the stream. Those never given are zero.
class prior_queue
{
public:
    void put(std::int64_t first, std::span<const float> llrs);
    void forget_before(std::int64_t index);
    void clear() { d_pieces.clear(); }

    /// Keeps those given from this index on, and numbers them from it.
    void restart_from(std::int64_t index);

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
