// SPDX-License-Identifier: GPL-3.0-or-later
// Decides a frame's last symbols, and what follows them. That is the last word on whether the frame
// held: the signal must stop at its end, or the next training start there.
#pragma once

#include "kernels/receiver/frame_reception.h"

namespace gr::mlse
{

/// Symbols at a frame's end that wait for this.
constexpr std::int64_t closing_length = 32;

class frame_closer
{
public:
    struct outcome {
        /// Set if the frame is not over: the tracker must run back over these symbols, which are
        /// then decided again.
        std::optional<symbol_range> repair;
        /// Set if the estimate can go on into a frame that follows at once: its training's turn.
        std::optional<double> turn;
        bool on_trust = false;   ///< That training could not be seen.
        std::int64_t resume = 0; ///< Otherwise, the symbol from which to search.
    };

    explicit frame_closer(frame_reception& reception) : d_in(reception) {}

    /// Forgets how the transmitter turns its trainings.
    void reset();

    outcome close(bool may_continue, std::optional<std::int64_t> stream_end);

private:
    /// What is known to follow the frame.
    enum class sequel : std::uint8_t { unknown, silence, training };

    bool reinitialize(std::int64_t training);
    bool follow_training(std::int64_t end, outcome& result);
    bool decide_last(const symbol_window& open, std::int64_t end, sequel next);
    void judge_turn(std::int64_t end, double turn);
    std::optional<std::int64_t> check_end(const symbol_window& closed, bool silent,
                                          std::optional<std::int64_t> stream_end);
    symbol_window near_end(symbol_window window, std::int64_t end) const;
    symbol_range payload(std::int64_t end) const;

    frame_reception& d_in;
    bool d_turns = false; ///< A training has come at another phase, with no slip to explain that.
    bool d_lost_way = false;
    unsigned d_unturned = 0; ///< Trainings in a row that came at the last one's phase.
};

} // namespace gr::mlse
