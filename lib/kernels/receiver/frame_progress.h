// SPDX-License-Identifier: GPL-3.0-or-later
// How far the receiver has come through a frame, and what it knows of the frames before.
#pragma once

#include "equalize/code_history.h"
#include "sync/signal_model.h"

namespace gr::mlse
{

struct frame_progress {
    explicit frame_progress(const signal_model& signal)
        : map(signal.frame), step(signal.step() * signal.parts()), first(map.first()), next(first),
          released(first)
    {
    }

    /// The earliest symbol that may still be decided again.
    std::int64_t floor() const { return std::max(released, map.training().end); }

    /// The last boundary between steps of the code that is from `floor()` to this symbol.
    std::int64_t step_at_or_before(std::int64_t symbol) const
    {
        return floor() + std::max<std::int64_t>(symbol - floor(), 0) / step * step;
    }

    std::int64_t steps_since(std::int64_t symbol) const
    {
        return (next - map.known_before(next) - symbol + map.known_before(symbol)) / step;
    }
    unsigned code_state(std::int64_t symbol) const { return code.before(steps_since(symbol)); }

    frame_map map;
    std::int64_t step;     ///< Symbols that are written together.
    std::int64_t first;    ///< The first symbol to write,
    std::int64_t next;     ///< the next to decide,
    std::int64_t released; ///< and the first that the writer still holds.
    code_history code;

    bool trained = false;               ///< Its training locked.
    bool repaired = false;              ///< Its end has been decided again, from the next training.
    std::optional<std::int64_t> period; ///< The last frame's length, if this one followed at once.

    unsigned flywheel = 0; ///< Frames in a row that began with no training seen.
};

} // namespace gr::mlse
