// SPDX-License-Identifier: GPL-3.0-or-later
#include "dsp/cholesky.h"

#include <Eigen/Cholesky>
#include <Eigen/Eigenvalues>

namespace gr::mlse
{
namespace
{
using matrix_type =
    Eigen::Matrix<std::complex<double>, Eigen::Dynamic, Eigen::Dynamic, Eigen::RowMajor>;
} // namespace

bool factor(std::span<std::complex<double>> matrix, std::size_t size)
{
    Eigen::Map<matrix_type> map(matrix.data(), Eigen::Index(size), Eigen::Index(size));
    return Eigen::LLT<Eigen::Ref<matrix_type>>(map).info() == Eigen::Success;
}

void solve(std::span<const std::complex<double>> factored, std::span<std::complex<double>> b)
{
    const Eigen::Map<const matrix_type> lower(factored.data(), std::ssize(b), std::ssize(b));
    Eigen::Map<Eigen::VectorXcd> x(b.data(), std::ssize(b));
    lower.triangularView<Eigen::Lower>().solveInPlace(x);
    lower.adjoint().triangularView<Eigen::Upper>().solveInPlace(x);
}

void eigenvectors(std::span<std::complex<double>> matrix, std::size_t size)
{
    Eigen::Map<matrix_type> map(matrix.data(), Eigen::Index(size), Eigen::Index(size));
    map = Eigen::SelfAdjointEigenSolver<Eigen::MatrixXcd>(map).eigenvectors();
}

} // namespace gr::mlse
