// SPDX-License-Identifier: GPL-3.0-or-later
// Finds places where the training may start, at any level and over the range of carrier offsets.
#pragma once

#include "dsp/fft.h"
#include "sync/sampler.h"
#include "sync/signal_model.h"

namespace gr::mlse
{

/// The trigger is generous: acquisition then confirms a candidate or rejects it.
struct correlation_peak {
    std::int64_t position = 0; ///< Of the first training symbol's strongest path.
    double frequency = 0;      ///< Radians per sample.
    float strength = 0;
};

class sync_detector
{
public:
    explicit sync_detector(const signal_model& signal);

    /// Forgets its candidates and goes on from this position.
    void restart(std::int64_t position);

    /// All candidates before this position have been handed out.
    std::int64_t searched() const;

    /// The stream up to which `scan` reads.
    std::int64_t scan_needs() const;
    void scan(const sampler& source);

    /// The strongest of the earliest few candidates, once no rival can follow.
    std::optional<correlation_peak> next();

    /// The best place near a hint, however weak. It reads up to `hint + reach()`.
    correlation_peak best_near(const sampler& source, std::int64_t hint);
    std::int64_t reach() const
    {
        return std::int64_t(d_fft.size()) + d_signal.frame.training().size() * d_signal.sps;
    }

private:
    void measure(const sampler& source, std::int64_t first);
    correlation_peak peak_at(std::int64_t first, std::size_t index) const;
    float over_whole_training(const sampler& source, const correlation_peak& found) const;

    const signal_model& d_signal;
    std::int64_t d_length; ///< Of the shaped marker, in samples.
    std::int64_t d_lead;   ///< From its first sample to the training's first symbol.
    fft<float> d_fft;
    std::int64_t d_hop;
    std::vector<double> d_frequencies;
    std::vector<std::vector<sample>> d_sync_spectra; ///< The conjugate spectrum at each frequency.
    std::vector<float> d_passband;
    float d_threshold;

    std::int64_t d_next = 0;
    std::vector<correlation_peak> d_found;
    std::vector<sample> d_spectrum;
    std::vector<double> d_running_energy;
    std::vector<float> d_levels, d_strength, d_best_frequency;
};

} // namespace gr::mlse
