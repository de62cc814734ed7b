// SPDX-License-Identifier: GPL-3.0-or-later
// Reads the stream on a transmitter's carrier and clock, at the working rate.
#pragma once

#include "sync/antenna_stream.h"
#include "sync/combiner.h"
#include "sync/signal_model.h"
#include "sync/sync_state.h"

namespace gr::mlse
{

class sampler
{
public:
    /// There is a stream for each antenna.
    sampler(const signal_model& signal, std::span<antenna_stream> streams);

    /// The position up to which the stream has come.
    std::int64_t end() const;
    void forget_before(std::int64_t position);

    /// From here on the stream reads as silence, whether or not more of it has arrived. Each step
    /// of the receiver sets this to what it waited for, so that buffer sizes cannot matter.
    void stop_at(std::int64_t position);
    std::int64_t stop() const { return d_stop; }

    /// The stream between two positions, at its own rate and not past the stop.
    std::span<const sample> raw(std::int64_t first, std::int64_t end,
                                std::size_t antenna = 0) const;
    /// The same, of the antenna that stands for those that `sync` reads.
    std::span<const sample> raw(std::int64_t first, std::int64_t end, const sync_state& sync) const
    {
        return raw(first, end, sync.combining ? sync.combining->strongest : 0);
    }

    /// Samples of the stream for a working one.
    double ratio() const { return d_ratio; }

    /// Takes a tone off an antenna for as long as it lasts, unless there are too many. Its
    /// onset counts from the first of the raw samples from this position on.
    bool cancel(std::size_t antenna, std::int64_t position, tone found);

    /// How many impulses were removed between two positions, on all antennas.
    std::int64_t impulses(std::int64_t first, std::int64_t end) const;

    /// A frame's samples. The result lasts until a call that asks for others.
    std::span<const sample> read(const sync_state& sync, std::int64_t first, std::int64_t end);

    /// One antenna's samples, with no combiner.
    void read_antenna(const sync_state& sync, std::size_t antenna, std::int64_t first,
                      std::span<sample> out);

    /// What a DC offset of 1 in the stream looks like in a frame's samples, from `first` on.
    void unit_dc(const sync_state& sync, std::int64_t first, std::span<sample> out);

private:
    std::int64_t in_stream(std::int64_t position) const
    {
        return std::int64_t(std::floor(double(position) * d_ratio));
    }
    void renumber(std::int64_t anchor);
    bool can_extend(const sync_state& sync, std::int64_t first, std::int64_t end) const;
    void read_frame(const sync_state& sync, std::int64_t first, std::span<sample> out);
    void fill(const sync_state& sync, const sample_buffer& stream, std::int64_t first,
              std::span<sample> out);
    void interpolate(const sync_state& sync, const sample_buffer& stream, double position,
                     const drift_state& line, std::span<sample> out);
    void remove_rest_of_carrier(const sync_state& sync, double position, const drift_state& line,
                                std::span<sample> out);

    const signal_model& d_signal;
    std::span<antenna_stream> d_streams;
    combiner_reader d_combiner;
    double d_ratio;
    std::int64_t d_stop = 0;
    std::vector<sample> d_mixed, d_wide, d_read;
    std::vector<float> d_phases;
    std::int64_t d_origin = 0;           ///< The index of d_read[0].
    std::int64_t d_first = 0, d_end = 0; ///< Of what it holds.
    bool d_holds = false;
    sync_state d_sync;
};

/// Reads the stream at its nominal rate and its own level, with indices that are positions.
/// `frequency` is in radians per working sample.
sync_state tuned_to(double frequency, sample dc = {});

} // namespace gr::mlse
