// SPDX-License-Identifier: GPL-3.0-or-later
// Measures the taps from one block's residual, for filters that take each tap by itself.
//
// The residual's correlation with the symbols shows each tap's error, but some of every other's
// too. That crosstalk is nothing while the taps are nearly right. Where they move, it is cancelled
// by a least-squares estimate of the errors, with the filters' own uncertainty as its prior.
#pragma once

#include "dsp/small_system.h"
#include "estimate/sample_block.h"

namespace gr::mlse
{

class tap_meter
{
public:
    explicit tap_meter(const signal_model& signal) : d_signal(signal) {}

    void start(const channel_estimate& estimate) { d_fit_noise = estimate.noise.in_band; }

    /// `uncertainty` is the variance of each tap's error if the taps move or the symbols have a
    /// mean, and otherwise empty. Returns the power of their error, less what noise alone would
    /// explain.
    double measure(sample_block& block, channel_estimate& estimate,
                   const decision_quality& decisions, std::span<const float> uncertainty);

    /// Says that much of what has passed for noise may be the taps' movement.
    void doubt_noise() { d_fit_noise /= 3; }

    /// Says that the last block could be trusted.
    void accept();

    /// The last block's residual, correlated with the symbols at each tap.
    std::span<const sample> gradient() const { return d_gradient; }

    std::vector<sample> taps;
    double variance = 1;     ///< Of each.
    bool repetitive = false; ///< The symbols repeat, and show the channel at too few frequencies.

private:
    void cancel_crosstalk(sample_block& block, channel_estimate& estimate,
                          std::span<const float> uncertainty, double weight);

    const signal_model& d_signal;
    double d_fit_noise = 1; ///< What is left once the taps' error is taken out too.
    double d_last_noise = 1, d_last_rows = 0;
    std::vector<sample> d_gradient, d_scratch, d_centred, d_gram;
    small_system d_system;
};

} // namespace gr::mlse
