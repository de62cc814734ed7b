// SPDX-License-Identifier: GPL-3.0-or-later
// The filter ahead of every detector.
//
// It is the linear MMSE equalizer followed by the filter that best predicts that equalizer's error
// from `memory` earlier errors. The predictor is the channel that the detector sees. At the
// channel's own memory this is the minimum-phase MMSE whitened matched filter, and the detector's
// cost is exactly the likelihood, even at a spectral null. At less it shortens the channel, and
// minimises equation 57 of Ungerboeck (1974) in his whitened form.
#pragma once

#include "dsp/decimating_filter.h"
#include "dsp/fft.h"
#include "dsp/prediction.h"
#include "trellis/detector.h"

namespace gr::mlse
{

/// A channel that carries symbols of unit power.
struct channel_description {
    std::span<const sample> pulse;
    unsigned sps = 1;
    std::span<const sample> whitener; ///< Makes the noise white; empty if it is.
    /// If there is no pulse: s[0], s[1], ... of a matched filter that has already run.
    std::span<const sample> autocorrelation;
    bool real_symbols = false; ///< Then only the real part of the filter's output counts.
    double noise = 0;          ///< Its variance in a sample, after the whitener.
    /// The design assumes at least this N0/Es. Less makes a long filter where the channel has a
    /// null.
    double least_noise = 1e-4;
};

struct prefilter {
    filter_taps filter;
    channel_model model;
    bool wraps = false; ///< The grid was too coarse for the filter to die away.
};

class prefilter_designer
{
public:
    /// Works on `grid` frequencies, a power of two at least twice the pulse's length in symbols.
    void analyse(const channel_description& channel, unsigned max_memory, std::size_t grid);

    /// The mean squared error of an ideal decision-feedback equalizer with each number of feedback
    /// taps up to `max_memory`. It says what shortening to that memory loses.
    const std::vector<double>& errors() const { return d_errors; }

    /// The least memory whose error is within `loss` of the longest's, as a share of that.
    unsigned needed_memory(double loss) const;

    /// Es/N0 of the channel analysed.
    double snr() const { return 1 / d_noise; }

    /// The filter is cut where the rest would add `tolerance` times the noise.
    void design(unsigned memory, observation form, double tolerance, prefilter& out);

    /// The matched form that minimises Ungerboeck's equation 57, to start his LMS recursions from.
    void design_symmetric(unsigned memory, double tolerance, prefilter& out);

private:
    void equalize_to(std::span<const complex_double> wanted, double tolerance, prefilter& out);
    void transform_pulse(const channel_description& channel);
    void transform_autocorrelation(std::span<const sample> s);
    void cut(std::span<const complex_double> response, double allowance, prefilter& out) const;

    std::unique_ptr<fft<double>> d_symbol_fft, d_sample_fft;
    std::vector<complex_double> d_matched; ///< The matched filter's response, at the sample rate.
    std::vector<double> d_folded; ///< The spectrum after it, at the symbol rate, with mean 1.
    std::vector<complex_double> d_error_correlation;
    std::vector<double> d_errors;
    std::vector<complex_double> d_wanted;
    double d_energy = 1, d_noise = 1, d_bias = 1;
    std::size_t d_centre = 0; ///< The middle of the pulse.
};

} // namespace gr::mlse
