// SPDX-License-Identifier: GPL-3.0-or-later
// The linear half of expectation propagation: a window laid on a circle, where an FFT makes the
// channel diagonal.
#pragma once

#include "dsp/fft.h"

#include <gnuradio/mlse/kernel/fields.h>

namespace gr::mlse
{

/// The model is z = s * a + w, where w has the autocorrelation `noise` times s.
class circular_channel
{
public:
    /// `size` is at least the symbols of any window plus the channel's memory.
    explicit circular_channel(std::size_t size);

    /// Takes s[0], s[1], ... and a window's matched samples.
    void observe(std::span<const sample> s, float noise, std::span<const sample> z);

    /// What is believed of each symbol on the circle. Those outside the window must stay zero.
    std::span<sample> means() { return d_means.in(); }

    /// The unbiased MMSE estimate of each symbol from the samples and the means of the others,
    /// whose errors have this variance. Returns the variance of the estimates' errors.
    float estimate(float variance, std::span<sample> out);

    /// The most by which the last estimate amplified an error of the means, at any frequency.
    float loop_gain() const { return d_loop_gain; }

    /// The mean variance of a symbol's interferers, where each symbol counts by its own variance.
    float variance_among(std::span<const sample> s, std::span<const float> variances);

private:
    void extend(std::span<const sample> z, std::size_t memory);
    std::span<const sample> filter(std::span<const sample> in, std::span<const float> response);

    fft<float> d_means, d_work;
    float d_noise = 1, d_peak = 1, d_loop_gain = 1; ///< The peak is the spectrum's.
    std::vector<float> d_spectrum, d_response, d_inverse;
    std::vector<sample> d_observed; ///< The spectrum of the extended samples.
    std::vector<sample> d_left, d_direction;
};

} // namespace gr::mlse
