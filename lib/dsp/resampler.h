// SPDX-License-Identifier: GPL-3.0-or-later
// Band-limited interpolation: a low-pass filter that can be read at any instant.
#pragma once

#include <gnuradio/mlse/kernel/fields.h>

#include <span>

namespace gr::mlse
{

/// The sinc function under a Kaiser window that ends at +-reach. As a filter it rejects 58 dB.
double windowed_sinc(double t, double reach);

class resampler
{
public:
    /// `cutoff` is in cycles per input sample, and the filter falls from full to nothing over a
    /// band of `transition` about it. Unless `fractional`, it is read only at whole samples.
    resampler(double cutoff, double transition, bool fractional = true);

    /// The output at time t reads the inputs from floor(t) + 1 - reach to floor(t) + reach.
    std::int64_t reach() const { return d_reach; }

    /// Output n lies at input `first + n * step`, which is at least reach - 1.
    void run(const sample* in, double first, double step, std::span<sample> out) const;

    /// One output, from an input that is zero beyond its ends.
    sample at(std::span<const sample> in, double time) const;

private:
    std::span<const float> filter(double fraction) const;

    std::int64_t d_reach, d_fractions;
    std::vector<float> d_taps;    ///< A filter for each fraction of a sample, from 0 to 1.
    std::vector<sample> d_paired; ///< The same, with each tap in both parts.
};

/// For a signal that takes up to 0.7 of the sampled band.
const resampler& standard_interpolator();

} // namespace gr::mlse
