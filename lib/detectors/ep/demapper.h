// SPDX-License-Identifier: GPL-3.0-or-later
// The other half of expectation propagation: what the constellation and the priors make of
// estimates with Gaussian errors, a whole window at a time.
#pragma once

#include "trellis/detector.h"

namespace gr::mlse
{

/// Arrays of symbols are padded to a multiple of this, the floats in the widest vector.
constexpr std::size_t demapper_padding = 16;

struct demapper_alphabet {
    explicit demapper_alphabet(const detector_task& task);

    std::vector<sample> points;
    std::vector<float> log_priors; ///< The probabilities sum to 1.
    std::vector<std::uint8_t> labels;
    unsigned bits = 0;
    /// The levels of each part, if the points are all their pairs and equally likely.
    std::vector<float> real_levels, imaginary_levels;
};

struct noisy_symbols {
    std::span<const sample> estimates;
    /// A point's log-likelihood is minus this times its squared distance from the estimate.
    float precision = 0;
    /// Empty, or a row as long as `estimates` for each bit, most significant first.
    std::span<const float> prior_llrs;
    /// LLRs compare only the best point for each value of a bit, in a fifth of the time.
    bool max_log = false;
};

/// Arrays with an item for each symbol.
struct posteriors {
    sample* means;
    float* variances;
    /// ln of the estimate's likelihood if nothing was sent, over that if a point was. It is valid
    /// only with no prior LLRs.
    float* silence;
};

void find_posteriors(const demapper_alphabet& alphabet, const noisy_symbols& in,
                     const posteriors& out);

/// The likeliest point of each symbol and, unless `llrs` is null, extrinsic LLRs in rows.
void demap(const demapper_alphabet& alphabet, const noisy_symbols& in, std::uint8_t* indices,
           float* llrs);

} // namespace gr::mlse
