// SPDX-License-Identifier: GPL-3.0-or-later
// Cuts a code's steps into stretches, which the lanes of a vector decode side by side. A stretch
// runs on into its neighbours, far enough to forget where it started.
#pragma once

#include "dsp/aligned_vector.h"

#include <optional>

namespace gr::mlse
{

/// The stretches are of one length, and as many as there are lanes form a batch. A lane's time is
/// 0 at the start of the overlap before its stretch.
struct stretches {
    stretches() = default;
    /// The length is the least multiple of `unit` that needs no more batches than `longest` does.
    stretches(std::size_t steps, std::size_t width, std::size_t margin, std::size_t longest,
              std::size_t unit)
        : lanes(width), overlap(margin),
          batches(round_up(steps, lanes * longest) / (lanes * longest)),
          length(round_up(steps, batches * lanes * unit) / (batches * lanes))
    {
    }

    std::size_t times() const { return length + 2 * overlap; }
    std::size_t batch_steps() const { return lanes * length; }

    /// The lane that stands just before this step at this time.
    std::optional<std::size_t> lane_at(std::size_t batch, std::size_t time, std::size_t step) const
    {
        const std::size_t ahead = step + overlap - time - batch * batch_steps(); // It may wrap.
        return ahead < batch_steps() && ahead % length == 0 ? std::optional(ahead / length)
                                                            : std::nullopt;
    }

    std::size_t lanes = 1, overlap = 0, batches = 0, length = 0;
};

} // namespace gr::mlse
