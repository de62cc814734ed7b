// SPDX-License-Identifier: GPL-3.0-or-later
// The signal that the receiver expects, and the rates at which it works.
//
// Inside the receiver, symbols have unit power and are numbered from the first training symbol of
// their frame. The input is decimated to the stream, and the stream is read at the working rate. A
// row is the working samples of one symbol period.
#pragma once

#include "core/constellation.h"
#include "dsp/resampler.h"
#include "sync/sync_word.h"
#include "trellis/detector.h"

#include <gnuradio/mlse/kernel/receiver.h>

namespace gr::mlse
{

struct signal_model {
    signal_model(const receiver_config& settings, bool front_end_only);

    bool blind() const { return frame.training().empty(); }
    std::span<const sample> training() const { return frame.training().symbols; }
    /// Symbols in a step of the code.
    std::int64_t step() const { return config.code ? config.code->symbols_per_step : 1; }
    /// Symbols for one of the user's.
    std::int64_t parts() const { return config.staggered ? 2 : 1; }
    /// ln of the number of choices for a symbol.
    double entropy() const;
    /// The error of the carrier's phase, in radians, that decisions can bear.
    double phase_tolerance() const;
    /// Symbols before a search's position that it may read, beyond what any filter does.
    std::int64_t rewinds() const
    {
        return blind() ? 4096 : word.chirp ? frame.training().size() : 0;
    }
    /// Symbols by which the conditioner and the sampler lag, and those that the other parts may
    /// then wait, by `max_delay`.
    static constexpr std::int64_t filter_delay = 40;
    std::int64_t patience() const;
    /// Differences of indices are the same at each phase that the points allow.
    bool ignores_slips() const { return blind() || (config.differential && steps_are_phase_free); }
    bool has_mean() const { return std::abs(constellation.mean) > 0.01F; }

    /// Radians per working sample, from cycles per symbol.
    double frequency_of(double cycles) const;
    double carrier_frequency() const { return frequency_of(config.carrier); }
    /// The cycles per symbol by which a frequency lies above the carrier.
    double offset_of(double frequency) const
    {
        return frequency / frequency_of(1) - config.carrier;
    }
    /// How much less likely than a usual one this offset is, in nats.
    double offset_penalty(double cycles) const;
    /// The offsets of the bands, each 1 wide, that cover `max_cfo`. The nearest come first.
    std::vector<double> bands() const;

    const resampler& interpolator() const
    {
        return own_interpolator ? *own_interpolator : standard_interpolator();
    }

    receiver_config given;  ///< As the user gave it.
    receiver_config config; ///< As `working_config` restates it.
    bool front_end;
    unit_constellation constellation;
    frame_map frame; ///< Its known symbols have the rotation added.
    sync_word word;
    bool training_is_points = true, steps_are_phase_free = true;
    double quiet_share = 0.3; ///< Of the signal's power. Less, for long, is silence.

    double max_cfo;
    double coherent_cfo; ///< Up to here the search tries each frequency, and is most sensitive.

    std::int64_t sps; ///< The working rate: 2; 1 if the input has no more; 4 for a wide pulse.
    std::int64_t antennas;
    double input_ratio;          ///< Input samples for a working one,
    std::int64_t decimation = 1; ///< and for one of the stream.
    std::shared_ptr<const resampler> decimator, own_interpolator;
    std::vector<float> channel_filter; ///< Keeps the signal's band alone, at the working rate.

    /// Likely shapes of one path, centred. The first is also the filter that keeps the signal's
    /// band.
    std::vector<std::vector<float>> shapes;
};

} // namespace gr::mlse
