// SPDX-License-Identifier: GPL-3.0-or-later
// The interface between every algorithm and whatever feeds it: a flowgraph, an array or a program.
#pragma once

#include <gnuradio/mlse/kernel/output.h>

#include <memory>

namespace gr::mlse
{

enum class item_type { byte, real, complex };

constexpr std::size_t item_size(item_type type)
{
    return type == item_type::byte ? 1 : type == item_type::real ? sizeof(float) : sizeof(sample);
}

/// The shape of a kernel's streams. It never changes.
struct stream_layout {
    item_type item = item_type::byte;
    double samples_per_symbol = 1;
    double items_per_symbol = 1;
    bool fixed_rate = true;         ///< False if it tracks a clock or skips input.
    unsigned inputs = 1;            ///< Antennas. `push` takes their samples interleaved.
    std::size_t batch = 0;          ///< Samples a call that suit it best; 0 for no preference.
    std::vector<std::string> ports; ///< The ports on which it publishes messages.
    bool tags_lock = false;         ///< Its own "lock" tags take the place of any on its input.
};

/// A stream processor. What it writes does not depend on how its input is split into calls, and
/// its memory does not grow with the stream. One kernel serves one thread at a time.
class kernel
{
public:
    virtual ~kernel() = default;

    virtual stream_layout layout() const = 0;

    /// Takes all of `in`, whatever its values, and appends the output that is now final.
    virtual void push(std::span<const sample> in, output& out) = 0;

    /// The same for real samples, if the kernel has one input.
    virtual void push_real(std::span<const float> in, output& out);

    /// Appends the remaining output. The next sample starts a new stream with the same settings.
    virtual void finish(output& out) = 0;

    /// A packet ends here, so this appends its remaining output now. The next sample may go on
    /// unbroken or start from silence, and the kernel finds out which. Positions count on.
    virtual void end_packet(output& /*out*/) {}

    /// A new kernel with this one's present settings, at the start of a stream.
    virtual std::unique_ptr<kernel> fresh() const = 0;

    /// Changes a setting or reports an event, as of the next sample pushed. Throws
    /// std::invalid_argument, and changes nothing, if the name or the value is bad.
    virtual void set(std::string_view name, const value& given);

    /// Settings and measurements. Every kernel has "delay": the longest that a decision waits,
    /// in symbols.
    virtual fields status() const = 0;
};

} // namespace gr::mlse
