// SPDX-License-Identifier: GPL-3.0-or-later
// Finds where the next frame starts: by search, where the user says, or blind.
#pragma once

#include "estimate/training_fit.h"
#include "kernels/receiver/frame_writer.h"

namespace gr::mlse
{

/// Each step first waits for all the samples that it will read, so that nothing depends on how the
/// input arrives.
class frame_finder
{
public:
    virtual ~frame_finder() = default;

    /// Starts a stream.
    virtual void reset() = 0;

    /// A frame is over, and the next may start from this position on.
    virtual void resume(double position) = 0;

    /// The position up to which the next step reads. Unset if there is nothing to do, which with a
    /// `horizon` means that no frame starts before that.
    virtual std::optional<std::int64_t> needs(std::optional<std::int64_t> horizon) = 0;

    /// `idle` says that no frame is being received.
    virtual std::optional<acquired> step(bool idle, output& out) = 0;

    /// The stream has ended here, and what is left will give no frame.
    virtual void flush(std::int64_t /*end*/, output& /*out*/) {}

    /// No later frame's first symbol lies before this position.
    virtual std::int64_t earliest() const = 0;

    /// The longest that it keeps a symbol waiting.
    virtual std::int64_t delay() const = 0;
};

} // namespace gr::mlse
