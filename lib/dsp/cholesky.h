// SPDX-License-Identifier: GPL-3.0-or-later
// Cholesky factors, by Eigen, which is slow to compile and so is included in one place.
#pragma once

#include <complex>
#include <span>

namespace gr::mlse
{

/// Replaces the lower triangle of a row-major Hermitian matrix with L, where matrix = L L^H.
/// Returns false if the matrix is not positive definite.
bool factor(std::span<std::complex<double>> matrix, std::size_t size);

/// Solves matrix x = b in place, given the factor.
void solve(std::span<const std::complex<double>> factored, std::span<std::complex<double>> b);

/// Replaces a row-major Hermitian matrix, given by its lower triangle, with its eigenvectors as
/// columns. Their eigenvalues rise.
void eigenvectors(std::span<std::complex<double>> matrix, std::size_t size);

} // namespace gr::mlse
