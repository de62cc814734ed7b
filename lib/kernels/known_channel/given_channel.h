// SPDX-License-Identifier: GPL-3.0-or-later
// A channel as the user gave it, checked and brought to the scale of unit-power symbols.
#pragma once

#include "core/constellation.h"
#include "equalize/prefilter.h"
#include "trellis/detector.h"

#include <gnuradio/mlse/kernel/known_channel.h>

namespace gr::mlse
{

/// The most that any detector models.
constexpr unsigned longest_memory = 512;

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
    /// most `most_ahead` samples ahead, or as far as the pulse. With a first search it is whitened.
    prefilter design(const channel_setting& setting, observation form, double noise,
                     std::size_t most_ahead) const;

    /// Whether the plain matched filter serves, so that the noise does not enter the design.
    bool is_exact(observation form) const
    {
        // With no memory the two forms are one.
        return (form == observation::matched || memory == 0) && d_exact_memory <= memory &&
               searched == memory;
    }

    /// Where the autocorrelation ends.
    unsigned exact_memory() const { return d_exact_memory; }

    /// The factor by which shortening to this memory raises an ideal equalizer's error, at an SNR
    /// where errors begin.
    double shortening_loss(const channel_setting& setting, unsigned shortened) const;

    /// The symbols that the pulse spans.
    std::size_t span(unsigned sps) const { return (pulse.size() + sps - 1) / sps; }

    std::vector<sample> given;
    std::vector<sample> pulse; ///< After the whitener. Empty after a matched filter.
    filter_taps matched;       ///< Its output has the autocorrelation `s`.
    std::vector<sample> s;     ///< s[0] is 1.
    double energy = 1;         ///< Of the pulse.
    double raw_energy = 1;     ///< Of the pulse before the whitener.
    float peak = 1;            ///< No noiseless sample is larger.
    unsigned memory = 0;       ///< What the search models. A filter shortens the channel to it.
    /// What the detector itself models. If it is less, a first search cancels the rest.
    unsigned searched = 0;

private:
    void take_taps(const channel_setting& setting);
    void take_autocorrelation(const channel_setting& setting);
    void choose_memory(const channel_setting& setting);
    void analyse(prefilter_designer& designer, const channel_setting& setting, double noise,
                 unsigned max_memory, std::size_t grid) const;

    unsigned d_exact_memory = 0;
};

} // namespace gr::mlse
