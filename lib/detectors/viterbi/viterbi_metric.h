// SPDX-License-Identifier: GPL-3.0-or-later
// Ungerboeck's branch metric (his equations 31, 32 and A7) as integer tables.
//
// A state is the last `memory` symbols as a number in base M, the newest digit lowest. Entering
// state (mid * M + a) from (j * Q + mid), where Q = states / M, gains
//     2 Re(conj(point[a]) z) + inner[mid * M + a] + oldest[j * M + a].
// Metrics are multiples of 2^tag_bits and `oldest` holds j in the bits below, so one maximum
// finds both the survivor and where it came from.
#pragma once

#include "trellis/detector.h"

namespace gr::mlse
{

struct viterbi_metric {
    /// Fits every path metric into 16 bits, or else 32. Only 32 bits leave room for pins. It
    /// allocates only if the trellis has grown.
    void build(const detector_task& task, const channel_model& model, bool in_16_bits);

    /// The change to the first `memory` samples that makes state 0 stand for silence.
    std::vector<sample> silent_start;
    unsigned points = 0, memory = 0, states = 0, tag_bits = 0;
    bool narrow = false;
    bool real = false;           ///< The imaginary part of z does not matter.
    std::vector<sample> weights; ///< 2 * scale * point, about the constellation's centre.
    std::vector<std::int32_t> inner, oldest;
    /// Each part of z is limited to this. It bounds the metrics, whatever the input.
    float clip = 0;
    double scale = 1;               ///< Integer units for one unit of cost.
    std::int32_t half_range = 0;    ///< Of what a sample can add to a branch.
    std::int32_t start_penalty = 0; ///< No path that starts this far behind can win.
    std::int32_t pin_penalty = 0;   ///< Nor one that pays this for a symbol.

    /// The smallest difference in cost that the metrics keep.
    double resolution() const { return double(1U << tag_bits) / scale; }

private:
    std::vector<float> d_sums, d_pairs;
};

/// Whether 16-bit metrics add less than about 3% to the errors, down to error rates near 1e-6.
bool narrow_is_safe(const viterbi_metric& narrow, const detector_task& task,
                    const channel_model& model);

/// The same by a quick bound, which only mild interference meets.
bool narrow_is_plainly_safe(const viterbi_metric& narrow, const detector_task& task,
                            const channel_model& model);

} // namespace gr::mlse
