// SPDX-License-Identifier: GPL-3.0-or-later
// Takes the carrier's frequency from the data after a short or weak training, by the spectral line
// that is left when their modulation is folded away. No decision on the phase enters, so nothing
// can slip while the frequency is still unsure.
#pragma once

#include "estimate/training_fit.h"
#include "sync/phase_fold.h"

namespace gr::mlse
{

class carrier_line
{
public:
    carrier_line(const signal_model& signal, sampler& source, adaptive_equalizer& equalizer)
        : d_signal(signal), d_source(source), d_equalizer(equalizer)
    {
    }

    /// Whether the frame starts with its training, and has data whose fold leaves one clear line.
    bool suits(const acquired& result) const;
    /// Whether decisions that went outward from the training might follow a wrong frequency.
    bool is_needed(const acquired& result) const;

    /// A likely line is a good start for decisions, and a certain one can overrule them.
    enum class proof { likely, certain };
    /// Looks at the data before symbol `end`. If their carrier is a straight line through the
    /// training's phase, it steers to that, tells the loop, and returns about how many radians it
    /// has moved the phase. The equalizer must be tuned.
    std::optional<double> follow(acquired& result, std::int64_t end, proof wanted);

private:
    double hold_to_training(acquired& result, std::int64_t centre);
    std::span<const sample> undecided(const channel_estimate& state, std::int64_t first,
                                      std::int64_t end);
    spectral_line search(const acquired& result);
    std::vector<std::span<const sample>> groups(double score) const;
    bool is_straight(double score) const;
    void measure_groups(const acquired& result, double middle, double score);
    double order() const { return d_fold->order(); }
    double rows(const acquired& result) const;
    double phase_variance(const acquired& result) const;
    double frequency_deviation(const acquired& result) const;

    const signal_model& d_signal;
    sampler& d_source;
    adaptive_equalizer& d_equalizer;
    sample_block d_training;
    std::unique_ptr<phase_fold> d_fold; ///< Made when first needed, as are the searches.
    std::map<std::size_t, line_search> d_searches;
    std::vector<sample> d_values, d_folded;
    std::vector<drift_measurement> d_groups;
};

} // namespace gr::mlse
