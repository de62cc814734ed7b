// SPDX-License-Identifier: GPL-3.0-or-later
// Finds the end of a frame of unknown length: where the signal stops, or the next training starts.
#pragma once

#include "kernels/receiver/frame_reception.h"

namespace gr::mlse
{

class end_detector
{
public:
    explicit end_detector(frame_reception& reception) : d_in(reception) {}

    void restart();

    /// Looks at the symbols just decided, from `from` on. Returns the end if they show it.
    std::optional<std::int64_t> watch(std::int64_t from, std::optional<std::int64_t> stream_end);

    /// Another training's first pulse is centred here. Returns the end, once it has been decided.
    std::optional<std::int64_t> end_before(double position);
    const std::optional<double>& next_training() const { return d_next_training; }

    /// The part of the stream in which another frame may have begun unnoticed.
    std::optional<symbol_range> suspect_stretch() const;

private:
    bool training_is_at(std::int64_t symbol);
    std::int64_t find(std::int64_t latest);

    frame_reception& d_in;
    std::optional<double> d_next_training;
    std::optional<std::int64_t> d_resemblance; ///< Where the decisions looked like the training.
};

} // namespace gr::mlse
