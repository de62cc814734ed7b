// SPDX-License-Identifier: GPL-3.0-or-later
// Normal equations of a few dozen unknowns at most, which a receiver solves for every block.
//
// At that size a library's Cholesky factor spends its time on setting up and on short scalar loops.
// Gauss-Jordan elimination takes three times the operations, but all on whole vectors. It works in
// single precision, so the matrix must be loaded by about 1e-4 of its diagonal. With Eigen::LLT in
// its place, short bursts take 6% longer and frames in fading 23%.
#pragma once

#include "dsp/aligned_vector.h"

#include <gnuradio/mlse/kernel/fields.h>

#include <span>

namespace gr::mlse
{

class small_system
{
public:
    /// Takes the conjugate of a Hermitian matrix, and leaves room for so many right-hand sides.
    void set(std::span<const sample> conjugate, std::size_t size, std::size_t sides);

    sample& diagonal(std::size_t row) { return d_rows[row * d_stride + row]; }
    /// `solve` replaces each side with its solution.
    sample& side(std::size_t row, std::size_t which)
    {
        return d_rows[row * d_stride + d_size + which];
    }

    /// Returns false if the matrix is not positive definite.
    bool solve();

private:
    std::size_t d_size = 0, d_stride = 0;
    aligned_vector<sample> d_rows;
};

} // namespace gr::mlse
