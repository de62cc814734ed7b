// SPDX-License-Identifier: GPL-3.0-or-later
// A channel as the user gave it, checked and brought to the scale of unit-power symbols.
#pragma once

#include "core/constellation.h"
#include "equalize/prefilter.h"
#include "trellis/detector.h"

#include <gnuradio/mlse/kernel/known_channel.h>

namespace gr::mlse
{

/// What stays the same when the taps change.
struct channel_setting {
    explicit channel_setting(const known_channel_config& config);

    unit_constellation constellation;
    unsigned sps;
    bool after_matched_filter;
    std::optional<unsigned> memory;
    std::optional<std::int64_t> max_delay;
    std::vector<sample> whitener{1.F}; ///< Monic. The kernel runs it ahead of everything else.
    double whitened_share = 1;         ///< Of the noise power.
};

class given_channel
{
public:
    /// `values` are taps, or an autocorrelation if the setting says so.
    given_channel(const channel_setting& setting, std::vector<sample> values);

    /// The filter and the model for a detector. `noise` is N0 over `energy`; the filter looks at
    /// most `most_ahead` samples ahead, or as far as the pulse.
    prefilter design(const channel_setting& setting, observation form, double noise,
                     std::size_t most_ahead) const;

    /// Whether the plain matched filter serves, so that the noise does not enter the design.
    bool is_exact(observation form) const
    {
        return form == observation::matched && d_exact_memory <= memory;
    }

    /// The symbols that the pulse spans.
    std::size_t span(unsigned sps) const { return (pulse.size() + sps - 1) / sps; }

    std::vector<sample> given;
    std::vector<sample> pulse; ///< After the whitener. Empty after a matched filter.
    filter_taps matched;       ///< Its output has the autocorrelation `s`.
    std::vector<sample> s;     ///< s[0] is 1.
    double energy = 1;         ///< Of the pulse.
    double raw_energy = 1;     ///< Of the pulse before the whitener.
    float peak = 1;            ///< No noiseless sample is larger.
    unsigned memory = 0;       ///< What the detector models. A filter shortens the channel to it.

private:
    void take_taps(const channel_setting& setting);
    void take_autocorrelation(const channel_setting& setting);
    void choose_memory(const channel_setting& setting);

    unsigned d_exact_memory = 0; ///< Where the autocorrelation ends.
};

} // namespace gr::mlse
