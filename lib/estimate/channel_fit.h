// SPDX-License-Identifier: GPL-3.0-or-later
// Least squares for the channel, the carrier and the clock, on rows whose symbols are known or
// decided and over which the channel holds still.
#pragma once

#include "dsp/prediction.h"
#include "estimate/sample_block.h"

namespace gr::mlse
{

/// How well a fit has pinned the synchronism down, at its anchor.
struct fit_quality {
    double rows = 1;
    double frequency_variance = 0; ///< Radians per sample, squared.
    double rate_variance = 0;
    std::size_t paths = 0;
};

class channel_fit
{
public:
    channel_fit(const signal_model& signal, sampler& source) : d_signal(signal), d_source(source) {}

    /// Fits the taps, the DC offset and the noise. It adds one path at a time for as long as each
    /// explains more than noise would, so a short training is not spent on taps that are empty.
    void fit_taps(channel_estimate& state, std::int64_t first, std::int64_t end);

    /// Fits every tap, and nothing else. It is far quicker, and noisier. It leaves no residual.
    void fit_every_tap(channel_estimate& state, std::int64_t first, std::int64_t end);

    /// Corrects the frequency and the clock rate from the residual of the last fit. Returns the
    /// power of the error that this removes, over the noise's.
    double fit_sync(channel_estimate& state);

    sample_block& block() { return d_block; }
    const sample_block& block() const { return d_block; }
    const fit_quality& quality() const { return d_quality; }

private:
    /// A unit vector in the space of the taps and the DC offset, and the Gram matrix times it.
    struct direction {
        std::vector<sample> vector, image;
    };
    void build_gram(channel_estimate& state);
    void build_equations(channel_estimate& state);
    void apply_gram(direction& path) const;
    double propose(const channel_estimate& state, std::span<const sample> taps, direction& path);

    const signal_model& d_signal;
    sampler& d_source;
    sample_block d_block;
    fit_quality d_quality;
    std::int64_t d_span = 0;
    std::vector<sample> d_gram; ///< Of the symbols at each pair of lags, conjugated.
    std::vector<sample> d_dc;   ///< The DC offset's column.
    std::vector<sample> d_left; ///< The correlation with what is not yet explained.
    std::vector<direction> d_chosen;
    std::vector<sample> d_scratch;
    std::vector<complex_double> d_matrix, d_column;
};

/// The variance of a clock offset before any has been measured.
constexpr double clock_prior = 200e-6 * 200e-6;

} // namespace gr::mlse
