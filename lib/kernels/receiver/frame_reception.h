// SPDX-License-Identifier: GPL-3.0-or-later
// The parts that receive one frame after another, which the sequencer and the end detector share.
#pragma once

#include "estimate/channel_tracker.h"
#include "kernels/receiver/boundary_detector.h"
#include "kernels/receiver/frame_progress.h"
#include "kernels/receiver/lock_detector.h"

namespace gr::mlse
{

struct frame_reception {
    frame_reception(const signal_model& model, sampler& source)
        : signal(model), estimate(model), equalizer(model, source),
          boundaries(model, source, equalizer, estimate), frame(model, 0)
    {
    }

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

    /// Frames have come one after another, and a fade is too deep to show whether the next has.
    bool may_flywheel(std::int64_t end) const
    {
        return frame.period == end && frame.flywheel < 3 && tracker->fading() &&
               equalizer.expected_mse() > 0.7 && boundaries.saw_a_trace();
    }

    /// There was a deep fade, in which the taps may have gone astray.
    bool may_repair() const
    {
        return lock.weakest() && !frame.repaired && tracker->can_reinitialize() &&
               !signal.config.code;
    }

    const signal_model& signal;
    channel_estimate estimate;
    adaptive_equalizer equalizer;
    boundary_detector boundaries;
    channel_tracker* tracker = nullptr;
    lock_detector lock;
    frame_progress frame;
};

} // namespace gr::mlse
