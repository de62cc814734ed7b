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

/// Up to this size, plain loops take a fraction of the time that Eigen spends on setting up.
constexpr std::size_t small = 24;

bool factor_small(std::span<std::complex<double>> matrix, std::size_t size)
{
    for (std::size_t j = 0; j < size; ++j) {
        std::complex<double>* top = &matrix[j * size];
        double pivot = top[j].real();
        for (std::size_t k = 0; k < j; ++k)
            pivot -= std::norm(top[k]);
        if (!(pivot > 0))
            return false;
        top[j] = std::sqrt(pivot);
        const double inverse = 1 / top[j].real();
        for (std::complex<double>* row = top + size; row != matrix.data() + size * size;
             row += size) {
            std::complex<double> sum = row[j];
            for (std::size_t k = 0; k < j; ++k)
                sum -= row[k] * std::conj(top[k]);
            row[j] = sum * inverse;
        }
    }
    return true;
}

void solve_small(std::span<const std::complex<double>> lower, std::span<std::complex<double>> b)
{
    const std::size_t size = b.size();
    for (std::size_t j = 0; j < size; ++j) {
        const std::complex<double> x = b[j] *= 1 / lower[j * size + j].real();
        for (std::size_t i = j + 1; i < size; ++i)
            b[i] -= lower[i * size + j] * x;
    }
    for (std::size_t j = size; j-- > 0;) {
        const std::complex<double> x = b[j] *= 1 / lower[j * size + j].real();
        for (std::size_t i = j; i-- > 0;)
            b[i] -= std::conj(lower[j * size + i]) * x;
    }
}

} // namespace

bool factor(std::span<std::complex<double>> matrix, std::size_t size)
{
    if (size <= small)
        return factor_small(matrix, size);
    Eigen::Map<matrix_type> map(matrix.data(), Eigen::Index(size), Eigen::Index(size));
    return Eigen::LLT<Eigen::Ref<matrix_type>>(map).info() == Eigen::Success;
}

void solve(std::span<const std::complex<double>> factored, std::span<std::complex<double>> b)
{
    if (b.size() <= small)
        return solve_small(factored, b);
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
