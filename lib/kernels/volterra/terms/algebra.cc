// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/volterra/terms/algebra.h"

#include "dsp/subtract_columns.h"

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

std::span<const complex_double> column_of(const gram& products, std::size_t column)
{
    return {&products(0, column), std::size_t(products.rows())};
}

} // namespace

gram subset(const gram& products, const std::vector<std::size_t>& columns, std::size_t more)
{
    const auto size = std::ssize(columns);
    gram part = gram::Zero(size + more, size + more);
    part.topLeftCorner(size, size) = products(columns, columns);
    return part;
}

column_fit::column_fit(const gram& products, std::size_t capacity) : d_products(products)
{
    d_fit.start(column_of(products, 0), products(0, 0).real(), capacity);
    for (const complex_double energy : products.diagonal())
        d_outside.push_back(energy.real() * (1 + ridge));
}

std::pair<std::size_t, double> column_fit::best() const
{
    std::pair<std::size_t, double> found{0, 0};
    for (Eigen::Index i = 1; i < d_products.rows() && !d_fit.is_full(); ++i) {
        if (!(d_outside[i] > least_residual_energy * d_products(i, i).real()))
            continue;
        if (const double gain = std::norm(d_fit.overlaps()[i]) / d_outside[i]; gain > found.second)
            found = {i, gain};
    }
    return found;
}

void column_fit::add(std::size_t column)
{
    const sample whole = 1;
    d_fit.consider(column, {&whole, 1});
    const double floor = ridge * d_products(column, column).real() + 1e-12;
    const std::span<const complex_double> overlaps =
        d_fit.add(column_of(d_products, column), std::max(d_outside[column], floor));
    for (std::size_t i = 0; i < overlaps.size(); ++i)
        d_outside[i] -= std::norm(overlaps[i]);
    d_outside[column] = 0;
    d_columns.push_back(column);
}

std::vector<double> column_fit::errors_on(const gram& other) const
{
    std::vector<std::size_t> order{0};
    order.insert(order.end(), d_columns.begin(), d_columns.end());
    const gram sorted = subset(other, order);
    std::vector<double> errors;
    for (Eigen::Index count = 0; count <= std::ssize(d_columns); ++count) {
        Eigen::VectorXcd mix = Eigen::VectorXcd::Constant(count + 1, -1);
        std::ranges::copy(d_fit.weights(count), mix.begin() + 1);
        Eigen::VectorXcd negated = Eigen::VectorXcd::Zero(count + 1);
        const auto size = std::size_t(count + 1);
        subtract_columns({negated.data(), size}, sorted.data(), sorted.rows(), {mix.data(), size});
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
    column_fit whitening(products, d_gain.size());
    for (Eigen::Index k = 1; k <= d_gain.size(); ++k) {
        whitening.add(k);
        std::ranges::copy(whitening.fit().newest_direction(), d_gain.begin());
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
