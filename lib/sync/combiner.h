// SPDX-License-Identifier: GPL-3.0-or-later
// A filter that makes one signal of all the antennas, and takes interference out of it. All later
// parts of the receiver see only that signal.
#pragma once

#include "dsp/decimating_filter.h"
#include "sync/sync_state.h"

#include <span>

namespace gr::mlse
{

class sampler;

struct combiner {
    enum class output {
        /// A beam: a filter at the working rate, which needs no knowledge of the signal.
        samples,
        /// A whitened matched filter, with one output per symbol. That output holds all that the
        /// antennas know of the symbols, and is given a pulse and white noise as if it had been
        /// sent.
        symbols,
        /// The same for real symbols, of which only the real part is kept. That cancels a rival
        /// with
        /// real symbols even on one antenna, but only on the filter's own carrier.
        real_symbols,
    };

    /// What the antennas are read with ahead of the filter, for a frame that is read with `sync`.
    sync_state input_sync(const sync_state& sync, std::size_t antenna) const;

    output gives = output::samples;
    std::vector<filter_taps> filters; ///< For each antenna, all with the same extent.
    std::vector<sample> dc;           ///< Of each antenna.
    std::size_t strongest = 0; ///< The antenna that stands for all in tests of the raw input.
    /// The steady carrier on which the filters were designed, with the rotation of real symbols.
    drift_state carrier;
    double carrier_origin = 0;
    /// For real symbols, the clock on which they were designed: the position of a row, and its
    /// rate. A rival that is cancelled by its own timing would return if that were steered.
    double position = 0, rate = 1;
    float noise = 0; ///< The deviation of a symbol's noise.
};

/// The pulse that a combiner gives its symbols. It is centred, and has unit energy.
std::span<const float> combined_pulse(std::int64_t sps);

/// Turns values that were read on one carrier as if they had been read on another. They lie
/// `stride` samples apart, from index `first` of the second on.
void move_to_carrier(const sync_state& from, const sync_state& to, std::int64_t first,
                     std::int64_t stride, std::span<sample> values);

/// Runs combiners.
class combiner_reader
{
public:
    explicit combiner_reader(std::int64_t sps) : d_sps(sps) {}

    /// The samples from `first` on, ahead of the frame's gain.
    void read(sampler& source, const sync_state& sync, std::int64_t first, std::span<sample> out);

private:
    void filter(sampler& source, const sync_state& sync, std::int64_t first, std::int64_t stride,
                std::span<sample> out);
    void shape(sampler& source, const sync_state& sync, std::int64_t first, std::span<sample> out);

    std::int64_t d_sps;
    decimating_filter d_filter;
    filter_taps d_tuned;
    std::vector<sample> d_input, d_part, d_symbols, d_impulses, d_shaped;
};

} // namespace gr::mlse
