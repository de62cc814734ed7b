// SPDX-License-Identifier: GPL-3.0-or-later
// Finds the end of a frame of unknown length: where the signal stops, or the next training starts.
#pragma once

#include "kernels/receiver/frame_reception.h"

#include <deque>

namespace gr::mlse
{

/// While another frame may have begun, no block is longer, so that the search keeps up.
constexpr std::int64_t suspect_block = 256;

class end_detector
{
public:
    /// `fixed` takes over if the tracker has learned from what came after the end.
    end_detector(frame_reception& reception, channel_tracker& fixed)
        : d_in(reception), d_fixed(fixed)
    {
    }

    void restart();

    /// Keeps the estimate with which the block from this symbol on is decided.
    void remember(std::int64_t from);

    /// Looks at the symbols just decided, from `from` on. Returns the end if they show it.
    std::optional<std::int64_t> watch(std::int64_t from, std::optional<std::int64_t> stream_end);

    /// Another training's first pulse is centred here. Returns the end, once it has been decided.
    std::optional<std::int64_t> end_before(double position);
    const std::optional<double>& next_training() const { return d_next_training; }

    /// Where the frame ends if what last looked like a training is one.
    std::int64_t suspected_end() const;

    /// The part of the stream in which another frame may have begun unnoticed.
    std::optional<symbol_range> suspect_stretch() const;

private:
    struct past_estimate {
        std::int64_t from;
        sync_state sync;
        std::vector<sample> taps;
        noise_model noise;
    };

    void recall(std::int64_t symbol);
    bool training_is_at(std::int64_t symbol);
    std::int64_t find(std::int64_t latest, bool abuts);

    frame_reception& d_in;
    channel_tracker& d_fixed;
    std::deque<past_estimate> d_past;
    std::optional<double> d_next_training;
    std::optional<std::int64_t> d_resemblance; ///< Where the decisions looked like the training.
};

} // namespace gr::mlse
