// SPDX-License-Identifier: GPL-3.0-or-later
// Brings the input to two samples per symbol, and splits the phase of a real passband signal.
#pragma once

#include "kernels/volterra/signal.h"

namespace gr::mlse::volterra
{

/// Output m is the band around the carrier at input time `first + m * sps / 2`: there is no delay.
/// As long as every sample has been real, only the carrier's side of the spectrum passes, which
/// makes the output analytic.
class resampler
{
public:
    resampler(double sps, double carrier, double first);

    /// True if a real signal has room for its band between zero and half the sample rate.
    static bool can_split(double sps, double carrier);

    /// How far it looks ahead, in symbols.
    double delay() const { return double(d_half) / d_sps; }

    void push(std::span<const sample> in, std::vector<sample>& out);
    /// Goes on as if the input kept to its recent mean, until `total` outputs have been made.
    void finish(std::int64_t total, std::vector<sample>& out);

private:
    void produce(std::int64_t limit, std::vector<sample>& out);
    const std::vector<float>& taps(std::size_t phase, bool split);

    double d_sps, d_carrier, d_first;
    std::int64_t d_half;  ///< Taps on each side.
    std::size_t d_phases; ///< Steps into which it divides a sample.
    /// Made on first use, for each phase without and with splitting: real, then imaginary parts.
    std::vector<std::vector<float>> d_taps;
    std::vector<float> d_re, d_im;
    std::int64_t d_base; ///< The input index of d_re[0].
    std::int64_t d_made = 0;
    std::int64_t d_first_complex;
};

} // namespace gr::mlse::volterra
