// SPDX-License-Identifier: GPL-3.0-or-later
// Hard decisions on a shift register's inputs, by the Viterbi algorithm on 16-bit metrics.
//
// Each 128-bit block of a vector holds eight states of a stretch of its own, so that no shuffle
// crosses blocks. The lowest bits of a metric note the path's last three decisions. The maximum
// carries them along for nothing, and the traceback takes three steps at a time.
#pragma once

#include "dsp/aligned_vector.h"
#include "trellis/linear_gains.h"
#include "trellis/shift_register.h"

namespace gr::mlse
{

namespace register_shape
{
constexpr std::size_t block_lanes = 8, pick_bytes = 64;
constexpr unsigned least_register = 4, longest_register = 8;
} // namespace register_shape

class register_viterbi
{
public:
    /// It needs SIMD, a memory of 4 to 8, and at most 8 outputs of at most 4 samples.
    static bool suits(const shift_register& code, std::size_t outputs, std::size_t period);

    /// A good limit for the samples, as a multiple of their RMS value. Only those that are far on
    /// the right side of a decision reach it.
    static constexpr float crest = 2.5F;

    explicit register_viterbi(const shift_register& code);

    /// Gains are rounded to about 1/250 of their widest span.
    void run(std::span<const sample> samples, const linear_gains& gains, std::size_t first_register,
             std::span<std::uint8_t> inputs);

    struct workspace {
        shift_register code;
        /// For each eight butterflies and each of their branches, the bytes to pick from the gains,
        /// repeated to fill the widest vector.
        aligned_vector<std::uint8_t> picks;
        aligned_vector<std::int16_t> metrics;
        std::vector<std::uint8_t> paths;
    };

private:
    workspace d_work;
};

} // namespace gr::mlse
