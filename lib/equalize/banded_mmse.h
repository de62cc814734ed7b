// SPDX-License-Identifier: GPL-3.0-or-later
// The linear MMSE estimate of each symbol, given a mean and a variance for all the others.
//
// It factors a banded Gram matrix, and takes the inverse's diagonal by the recursion of Takahashi
// et al. (1973). Each SIMD lane holds a stretch of the symbols, with margins into its neighbours.
#pragma once

#include "dsp/aligned_vector.h"

#include <gnuradio/mlse/kernel/fields.h>

#include <span>

namespace gr::mlse
{

struct gaussian_belief {
    sample mean;
    float variance = 1;
};

class banded_mmse
{
public:
    /// `gram` has `band + 1` values for each symbol: the inner products of its pulse with those of
    /// itself and the symbols before it, over the noise. `matched` has those with the samples.
    void set(std::span<const sample> gram, std::size_t band, std::span<const sample> matched);

    /// The estimates leave each symbol's own prior out. Means count from the symbols that `matched`
    /// has already had taken away.
    void run(std::span<const gaussian_belief> priors, std::span<gaussian_belief> estimates);

    /// Lane i of batch b decides `length` symbols from `(b * lanes + i) * length`.
    struct problem {
        std::size_t symbols = 0, band = 0, margin = 0, length = 0, batches = 0;
        aligned_vector<float>
            rows; ///< For each batch and place: the Gram row, then the matched sample.
        aligned_vector<float> work;
    };

private:
    problem d_problem;
};

} // namespace gr::mlse
