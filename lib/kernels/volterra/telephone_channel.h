// SPDX-License-Identifier: GPL-3.0-or-later
// A nonlinear line after Fig. 2 of Falconer (1978): a filter, a polynomial and a second filter,
// then noise, phase jitter and a frequency offset.
#pragma once

#include <gnuradio/mlse/kernel/kernel.h>

namespace gr::mlse
{

/// The three filters have one odd length, and the middle tap is lag 0: the line has no delay. They
/// and the polynomial run at `oversampling` times the stream's rate, to keep harmonics from
/// folding.
struct telephone_config {
    unsigned oversampling = 1;
    std::vector<float> before;       ///< Its input has zeros between the samples.
    std::vector<sample> after;       ///< Passes positive frequencies only.
    std::vector<sample> noise_shape; ///< The same, for white noise of unit power.
    float quadratic = 0;
    float cubic = 0;
    double jitter = 0;           ///< The peak, in radians.
    double jitter_frequency = 0; ///< Cycles per sample of the stream, as is the next.
    double offset = 0;
    bool analytic = false; ///< Writes complex samples instead of their real parts.
    std::uint64_t seed = 0;
};

/// It reads the real part of its input, and writes one sample for each.
std::unique_ptr<kernel> make_telephone_channel(const telephone_config& config);

} // namespace gr::mlse
