// SPDX-License-Identifier: GPL-3.0-or-later
// Soft decisions on the equalizer's own output.
#pragma once

#include "core/constellation.h"

namespace gr::mlse::volterra
{

/// Bit LLRs for the output of a least-squares equalizer, whose error it takes to be Gaussian. It
/// measures that error against all the points by their probability, so wrong decisions count.
class demapper
{
public:
    demapper(const unit_constellation& constellation, std::vector<std::uint8_t> labels);

    void restart(float squared_error) { d_error = squared_error; }
    /// Writes the LLRs of each symbol in turn, most significant bit first.
    void demap(std::span<const sample> equalized, std::span<float> llrs);

private:
    float weigh(sample y);
    float llr(unsigned bit) const;

    std::vector<sample> d_points;
    std::vector<std::uint8_t> d_labels;
    std::vector<float> d_costs, d_odds;
    bool d_real;
    float d_error = 1;
};

} // namespace gr::mlse::volterra
