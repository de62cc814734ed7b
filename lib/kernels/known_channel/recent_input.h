// SPDX-License-Identifier: GPL-3.0-or-later
// The samples that windows still need, read through the noise whitener.
#pragma once

#include "dsp/impulse_guard.h"
#include "dsp/sample_buffer.h"

namespace gr::mlse
{

class recent_input
{
public:
    explicit recent_input(std::span<const sample> whitener);

    std::int64_t begin() const { return d_origin + d_samples.begin(); }
    std::int64_t end() const { return d_origin + d_samples.end(); }

    /// Forgets all. The next sample has this index in the stream.
    void restart(std::int64_t index);

    /// Each part of a sample is limited, and NaN becomes zero.
    template <class Sample>
    void append(std::span<const Sample> in, float limit)
    {
        copy_and_measure(in, d_samples.extend(in.size()), limit, d_powers);
    }
    /// Mends the impulses before `stop` that no earlier call has had.
    void blank(impulse_guard& guard, std::int64_t stop, float peak);
    void forget_before(std::int64_t index) { d_samples.forget_before(index - d_origin); }

    /// A stream of its own, which starts with the samples from this index on.
    recent_input tail_from(std::int64_t index);

    /// A sum that tells whether two hold the same samples.
    double checksum() const;

    /// The samples held before this index, as they came.
    std::span<sample> raw_before(std::int64_t index);

    /// Whitened samples, and zero from `stop` on. The result lasts until the next call.
    std::span<const sample> read(std::int64_t first, std::int64_t end, std::int64_t stop)
    {
        return read(first, end, stop, d_room);
    }
    /// The same, but it lasts until `room` changes or samples are added.
    std::span<const sample> read(std::int64_t first, std::int64_t end, std::int64_t stop,
                                 std::vector<sample>& room);

private:
    std::vector<sample> d_whitener; ///< The latest sample's tap is last.
    std::int64_t d_origin = 0;
    std::int64_t d_blanked = 0; ///< In the buffer.
    power_sums d_powers;        ///< Of the samples
    std::int64_t d_summed = 0;  ///< from this one in the buffer on.
    sample_buffer d_samples;
    std::vector<sample> d_scratch, d_room;
};

} // namespace gr::mlse
