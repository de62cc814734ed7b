// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/volterra/terms/algebra.h"

#include <Eigen/Core>

#include <algorithm>

namespace gr::mlse::volterra
{
namespace
{

using matrix_view = Eigen::Map<Eigen::MatrixXcd>;
using vector_view = Eigen::Map<Eigen::VectorXcd>;
using const_matrix_view = Eigen::Map<const Eigen::MatrixXcd>;
using const_vector_view = Eigen::Map<const Eigen::VectorXcd>;

/// Added to each column's energy, as a part of it: above the rounding of single-precision sums.
constexpr double ridge = 1e-6;
/// A column with less of its energy outside the fit than this is not worth selecting.
constexpr double least_residual_energy = 1e-4;

/// Solves with the leading corner of an upper triangular matrix, in place.
void back_substitute(const std::vector<complex_double>& triangle, std::size_t side,
                     std::vector<complex_double>& values)
{
    const auto count = std::ssize(values);
    const const_matrix_view upper(triangle.data(), Eigen::Index(side), Eigen::Index(side));
    vector_view solution(values.data(), count);
    for (Eigen::Index k = count - 1; k >= 0; --k) {
        solution[k] /= upper(k, k).real();
        solution.head(k) -= values[k] * upper.col(k).head(k);
    }
}

} // namespace

gram gram::subset(std::span<const std::size_t> columns, std::size_t more) const
{
    gram part(columns.size() + more);
    for (std::size_t j = 0; j < columns.size(); ++j)
        for (std::size_t i = 0; i < columns.size(); ++i)
            part(i, j) = (*this)(columns[i], columns[j]);
    return part;
}

gram gram::operator+(const gram& other) const
{
    gram sum = *this;
    std::ranges::transform(values, other.values, sum.values.begin(), std::plus());
    return sum;
}

growing_fit::growing_fit(const gram& products, std::size_t capacity)
    : d_products(products), d_factor(products.size * capacity), d_triangle(capacity * capacity),
      d_capacity(capacity), d_error(products(0, 0).real())
{
    for (std::size_t i = 0; i < products.size; ++i) {
        d_overlap.push_back(products(i, 0));
        d_residual_energy.push_back(products(i, i).real() * (1 + ridge));
    }
}

std::pair<std::size_t, double> growing_fit::best() const
{
    std::pair<std::size_t, double> found{0, 0};
    for (std::size_t i = 1; i < d_products.size && d_columns.size() < d_capacity; ++i) {
        if (!(d_residual_energy[i] > least_residual_energy * d_products(i, i).real()))
            continue;
        if (const double gain = std::norm(d_overlap[i]) / d_residual_energy[i]; gain > found.second)
            found = {i, gain};
    }
    return found;
}

void growing_fit::add(std::size_t column)
{
    const auto size = Eigen::Index(d_products.size), count = std::ssize(d_columns);
    matrix_view factor(d_factor.data(), size, count + 1);
    vector_view above(&d_triangle[count * d_capacity], count);
    above = factor.row(Eigen::Index(column)).head(count).adjoint();
    const double floor = ridge * d_products(column, column).real() + 1e-12;
    const double pivot = std::sqrt(std::max(d_residual_energy[column], floor));
    vector_view direction(&d_factor[count * size], size);
    direction = const_vector_view(&d_products.values[column * size], size);
    direction.noalias() -= factor.leftCols(count) * above;
    direction *= 1 / pivot;
    d_triangle[count * d_capacity + count] = pivot;
    const complex_double projection = d_overlap[column] / pivot;
    for (Eigen::Index i = 0; i < size; ++i) {
        d_overlap[i] -= direction[i] * projection;
        d_residual_energy[i] -= std::norm(direction[i]);
    }
    d_residual_energy[column] = 0;
    d_error = std::max(d_error - std::norm(projection), 1e-9 * d_products(0, 0).real());
    d_projection.push_back(projection);
    d_columns.push_back(column);
}

std::vector<complex_double> growing_fit::weights(std::size_t count) const
{
    std::vector<complex_double> solution(d_projection.begin(),
                                         d_projection.begin() + std::ptrdiff_t(count));
    back_substitute(d_triangle, d_capacity, solution);
    return solution;
}

std::vector<double> growing_fit::errors_on(const gram& other) const
{
    std::vector<std::size_t> order{0};
    order.insert(order.end(), d_columns.begin(), d_columns.end());
    gram sorted = other.subset(order);
    matrix_view products(sorted.values.data(), std::ssize(order), std::ssize(order));
    std::vector<double> errors;
    for (std::size_t count = 0; count <= d_columns.size(); ++count) {
        std::vector<complex_double> mix = weights(count), image(count + 1);
        mix.insert(mix.begin(), -1);
        const vector_view residual(mix.data(), std::ssize(mix));
        vector_view weighted(image.data(), std::ssize(mix));
        weighted.noalias() = products.topLeftCorner(residual.size(), residual.size()) * residual;
        errors.push_back(std::max(0.0, residual.dot(weighted).real()));
    }
    return errors;
}

// The inverse is built as the sum of v v^H over the directions v that make the data white.
rls::rls(const gram& past, double forgetting)
    : d_size(past.size - 1), d_inverse(d_size * d_size), d_row(d_size), d_gain(d_size),
      d_forgetting(forgetting)
{
    gram products = past;
    for (std::size_t i = 1; i < products.size; ++i)
        products(i, i) += 0.1; // What the data left open is still not to move without bound.
    growing_fit whitening(products, d_size);
    matrix_view inverse(d_inverse.data(), Eigen::Index(d_size), Eigen::Index(d_size));
    for (std::size_t k = 0; k < d_size; ++k) {
        whitening.add(k + 1);
        std::ranges::copy(whitening.direction(), d_gain.begin());
        inverse.selfadjointView<Eigen::Lower>().rankUpdate(
            vector_view(d_gain.data(), inverse.rows()), 1);
    }
    d_largest_trace = std::max(10.0 * double(d_size), inverse.trace().real());
}

std::span<const complex_double> rls::gain(std::span<const complex_double> row)
{
    const auto size = Eigen::Index(d_size);
    matrix_view inverse(d_inverse.data(), size, size);
    vector_view conjugate(d_row.data(), size), gain(d_gain.data(), size);
    conjugate = const_vector_view(row.data(), size).conjugate();
    gain.noalias() = inverse.selfadjointView<Eigen::Lower>() * conjugate;
    gain *= d_scale;
    const double share = 1 / (d_forgetting + std::max(0.0, conjugate.dot(gain).real()));
    inverse.selfadjointView<Eigen::Lower>().rankUpdate(gain, -share / d_scale);
    inverse.diagonal().imag().setZero();
    gain *= share;
    // Directions that the signal leaves empty would grow for ever if it went on forgetting.
    if (inverse.trace().real() * d_scale < d_largest_trace)
        d_scale /= d_forgetting;
    if (d_scale > 2) {
        inverse *= d_scale;
        d_scale = 1;
    }
    return d_gain;
}

std::vector<complex_double> growing_fit::direction() const
{
    std::vector<complex_double> mix(d_columns.size());
    mix.back() = 1;
    back_substitute(d_triangle, d_capacity, mix);
    return mix;
}

} // namespace gr::mlse::volterra
