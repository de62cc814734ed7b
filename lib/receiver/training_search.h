// SPDX-License-Identifier: GPL-3.0-or-later
// Finds places where the training may start, at any level and over the range of carrier offsets.
#pragma once

#include "dsp/fft.h"
#include "receiver/sampler.h"
#include "receiver/setup.h"

namespace gr::mlse
{

/// The trigger is generous: acquisition then confirms a candidate or rejects it.
struct candidate {
    std::int64_t position = 0; ///< Of the first training symbol's strongest path.
    double frequency = 0;      ///< Radians a sample.
    float strength = 0;
};

class training_search
{
public:
    explicit training_search(const receiver_setup& setup);

    /// Forgets its candidates and goes on from this position.
    void restart(std::int64_t position);

    /// All candidates before this position have been handed out.
    std::int64_t searched() const;

    /// The stream up to which `scan` reads.
    std::int64_t scan_needs() const;
    void scan(const sampler& source);

    /// The strongest of the earliest few candidates, once no rival can follow.
    std::optional<candidate> next();

    /// The best place near a hint, however weak. It reads up to `hint + reach()`.
    candidate best_near(const sampler& source, std::int64_t hint);
    std::int64_t reach() const
    {
        return std::int64_t(d_fft.size()) + d_setup.training_length() * d_setup.phases;
    }

private:
    void measure(const sampler& source, std::int64_t first);
    candidate candidate_at(std::int64_t first, std::size_t index) const;
    float over_whole_training(const sampler& source, const candidate& found) const;

    const receiver_setup& d_setup;
    std::int64_t d_length; ///< Of the shaped marker, in samples.
    std::int64_t d_lead;   ///< From its first sample to the training's first symbol.
    fft<float> d_fft;
    std::int64_t d_hop;
    std::vector<double> d_frequencies;
    std::vector<std::vector<sample>> d_markers; ///< The conjugate spectrum at each frequency.
    std::vector<float> d_passband;
    float d_threshold;

    std::int64_t d_next = 0;
    std::vector<candidate> d_found;
    std::vector<sample> d_spectrum;
    std::vector<double> d_running_energy;
    std::vector<float> d_levels, d_strength, d_best_frequency;
};

} // namespace gr::mlse
