// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/volterra/terms/algebra.h"

#include "kernels/volterra/terms/sums.h"

#include <algorithm>

namespace gr::mlse::volterra
{
namespace
{

/// Added to each column's energy, as a part of it: above the rounding of single-precision sums.
constexpr double ridge = 1e-6;
/// A column with less of its energy outside the fit than this is not worth selecting.
constexpr double least_residual_energy = 1e-4;
/// RLS adds a tenth of a symbol's energy to each column, so that a weight which the data left open
/// does not move without bound.
constexpr double rls_prior = 0.1;

} // namespace

gram subset(const gram& products, const std::vector<std::size_t>& columns, std::size_t more)
{
    const auto size = std::ssize(columns);
    gram part = gram::Zero(size + more, size + more);
    part.topLeftCorner(size, size) = products(columns, columns);
    return part;
}

growing_fit::growing_fit(const gram& products, std::size_t capacity)
    : d_products(products), d_factor(products.rows(), capacity), d_triangle(capacity, capacity),
      d_projection(capacity), d_overlap(products.col(0)),
      d_residual_energy(products.diagonal().real() * (1 + ridge)), d_error(products(0, 0).real())
{
}

std::pair<std::size_t, double> growing_fit::best() const
{
    std::pair<std::size_t, double> found{0, 0};
    for (Eigen::Index i = 1; i < d_products.rows() && std::ssize(d_columns) < d_factor.cols();
         ++i) {
        if (!(d_residual_energy[i] > least_residual_energy * d_products(i, i).real()))
            continue;
        if (const double gain = std::norm(d_overlap[i]) / d_residual_energy[i]; gain > found.second)
            found = {i, gain};
    }
    return found;
}

void growing_fit::add(std::size_t column)
{
    const auto count = std::ssize(d_columns);
    auto above = d_triangle.col(count).head(count);
    above = d_factor.row(column).head(count).adjoint();
    const double floor = ridge * d_products(column, column).real() + 1e-12;
    const double pivot = std::sqrt(std::max(d_residual_energy[column], floor));
    auto direction = d_factor.col(count);
    direction = d_products.col(column);
    subtract_columns({direction.data(), std::size_t(direction.size())}, d_factor,
                     {above.data(), std::size_t(count)});
    direction *= 1 / pivot;
    d_triangle(count, count) = pivot;
    const complex_double projection = d_projection[count] = d_overlap[column] / pivot;
    d_overlap -= direction * projection;
    d_residual_energy -= direction.cwiseAbs2();
    d_residual_energy[column] = 0;
    d_error = std::max(d_error - std::norm(projection), 1e-9 * d_products(0, 0).real());
    d_columns.push_back(column);
}

Eigen::VectorXcd growing_fit::solved(Eigen::VectorXcd values) const
{
    d_triangle.topLeftCorner(values.size(), values.size())
        .triangularView<Eigen::Upper>()
        .solveInPlace(values);
    return values;
}

Eigen::VectorXcd growing_fit::weights(std::size_t count) const
{
    return solved(d_projection.head(count));
}

Eigen::VectorXcd growing_fit::direction() const
{
    return solved(Eigen::VectorXcd::Unit(std::ssize(d_columns), std::ssize(d_columns) - 1));
}

std::vector<double> growing_fit::errors_on(const gram& other) const
{
    std::vector<std::size_t> order{0};
    order.insert(order.end(), d_columns.begin(), d_columns.end());
    const gram sorted = subset(other, order);
    std::vector<double> errors;
    for (Eigen::Index count = 0; count <= std::ssize(d_columns); ++count) {
        Eigen::VectorXcd mix = Eigen::VectorXcd::Constant(count + 1, -1);
        mix.tail(count) = weights(count);
        Eigen::VectorXcd negated = Eigen::VectorXcd::Zero(count + 1);
        const auto size = std::size_t(count + 1);
        subtract_columns({negated.data(), size}, sorted, {mix.data(), size});
        errors.push_back(std::max(0.0, -mix.dot(negated).real()));
    }
    return errors;
}

// The inverse is built as the sum of v v^H over the directions v that make the data white.
rls::rls(const gram& past, double forgetting)
    : d_inverse(gram::Zero(past.rows() - 1, past.rows() - 1)),
      d_gain(Eigen::VectorXcd::Zero(d_inverse.rows())), d_forgetting(forgetting)
{
    gram products = past;
    products.diagonal().array() += rls_prior;
    growing_fit whitening(products, d_gain.size());
    for (Eigen::Index k = 1; k <= d_gain.size(); ++k) {
        whitening.add(k);
        d_gain.head(k) = whitening.direction();
        d_inverse.selfadjointView<Eigen::Lower>().rankUpdate(d_gain, 1);
    }
    d_largest_trace = std::max(double(d_gain.size()) / rls_prior, d_inverse.trace().real());
}

std::span<const complex_double> rls::gain(std::span<const complex_double> row)
{
    d_row = Eigen::Map<const Eigen::VectorXcd>(row.data(), d_gain.size()).conjugate();
    d_gain.noalias() = d_inverse.selfadjointView<Eigen::Lower>() * d_row;
    d_gain *= d_scale;
    const double share = 1 / (d_forgetting + std::max(0.0, d_row.dot(d_gain).real()));
    d_inverse.selfadjointView<Eigen::Lower>().rankUpdate(d_gain, -share / d_scale);
    d_inverse.diagonal().imag().setZero();
    d_gain *= share;
    // Directions that the signal leaves empty would grow for ever if it went on forgetting.
    if (d_inverse.trace().real() * d_scale < d_largest_trace)
        d_scale /= d_forgetting;
    if (d_scale > 2) {
        d_inverse *= d_scale;
        d_scale = 1;
    }
    return {d_gain.data(), std::size_t(d_gain.size())};
}

} // namespace gr::mlse::volterra
