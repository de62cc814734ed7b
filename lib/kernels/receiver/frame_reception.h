// SPDX-License-Identifier: GPL-3.0-or-later
// The parts that receive one frame after another, and the steps that take a block through them. The
// sequencer, the end detector and the frame closer share it.
#pragma once

#include "estimate/channel_tracker.h"
#include "estimate/tone_finder.h"
#include "kernels/receiver/boundary_detector.h"
#include "kernels/receiver/frame_progress.h"
#include "kernels/receiver/frame_writer.h"
#include "kernels/receiver/lock_detector.h"

namespace gr::mlse
{

/// A frame up to this long is held back whole, so that its tag can speak for all of it. A
/// flowgraph that compares the output with its source has room for 8191 symbols in all.
constexpr std::int64_t longest_held = 6144;

struct frame_reception {
    frame_reception(const signal_model& model, sampler& source, frame_writer& output);

    /// Where in the stream a symbol's pulse is centred.
    double position_of(std::int64_t symbol) const
    {
        return estimate.position_of(symbol, estimate.centroid());
    }

    /// Symbols of trouble after which a frame of unknown length is over, and the most that it
    /// rewinds.
    std::int64_t holdback() const
    {
        return signal.blind() ? 192 : 512 + boundaries.training_reach() - frame.map.first();
    }
    /// How far ahead of the signal's end a long channel makes trouble. 0 for a short one.
    std::int64_t long_tail() const { return estimate.is_long() ? estimate.span() : 0; }
    bool is_held_whole() const;
    /// No other training starts before this symbol. If this one did not hold, it may have been
    /// false.
    std::int64_t searchable_from() const;

    /// Frames have come one after another, and a fade is too deep to show whether the next has.
    bool may_flywheel(std::int64_t end) const;
    /// There was a deep fade, in which the taps may have gone astray.
    bool may_repair() const;

    /// The window that decides the symbols from the next to `end`. In a training it covers only the
    /// data that interferes with them, if any.
    symbol_window window_for(std::int64_t end) const;
    /// Returns false if the block must be done again, shorter.
    bool judge_and_learn(symbol_range block, const symbol_window& window);
    /// Hands the window's symbols from the next to `end` to the writer, which holds them.
    void commit(const symbol_window& window, std::int64_t end);
    /// The symbols from here on will be decided again.
    void take_back(std::int64_t symbol);
    /// Gives the writer the lock detector's verdict on the symbols before this one.
    void settle(std::int64_t symbol);
    void describe(bool locked);

    const signal_model& signal;
    frame_writer& writer;
    channel_estimate estimate;
    adaptive_equalizer equalizer;
    boundary_detector boundaries;
    channel_tracker* tracker = nullptr;
    lock_detector lock;
    tone_finder tones;
    frame_progress frame;
};

} // namespace gr::mlse
