// SPDX-License-Identifier: GPL-3.0-or-later
// What threads need of a kernel to share one stream. `make_known_channel` makes such a kernel.
#pragma once

#include <gnuradio/mlse/kernel/kernel.h>

namespace gr::mlse
{

/// A kernel that can join a stream in the middle. It soon forgets
/// that it missed the start. From a sample at which its `state` equals that of a kernel which saw
/// the whole stream, the two write the same items.
class joinable_kernel : public kernel
{
public:
    /// The samples in a step of the code, or in a symbol if there is none.
    virtual std::int64_t samples_a_step() const = 0;

    /// Sample indices, both on whole steps.
    struct boundary {
        std::int64_t join;  ///< A kernel that joins here
        std::int64_t check; ///< has very likely caught up by here.
    };
    virtual boundary boundary_near(std::int64_t index) const = 0;

    /// The items written for the stream's first `samples` samples, were it to end there.
    virtual std::int64_t items_for(std::int64_t samples) const = 0;

    /// Starts a new stream, whose next sample is the `join` of a boundary.
    virtual void join_at(std::int64_t index) = 0;

    /// All that the kernel remembers, but for its settings and its input.
    virtual std::vector<double> state() const = 0;
};

} // namespace gr::mlse
