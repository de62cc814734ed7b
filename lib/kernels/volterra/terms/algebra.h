// SPDX-License-Identifier: GPL-3.0-or-later
// Least squares on normal equations: greedy selection, solution and the recursive form.
#pragma once

#include "dsp/growing_fit.h"

#include <Eigen/Core>

#include <span>
#include <vector>

namespace gr::mlse::volterra
{

/// The inner products of columns: (i, j) is the sum of conj(column i) times column j. Column 0 is
/// the target, which the others are to approximate.
using gram = Eigen::MatrixXcd;

/// The products of the listed columns, and zeros for `more` columns after them.
gram subset(const gram& products, const std::vector<std::size_t>& columns, std::size_t more = 0);

/// A growing fit by single columns, whose products are all known.
class column_fit
{
public:
    /// The products must outlive the fit. It will hold at most `capacity` columns.
    column_fit(const gram& products, std::size_t capacity);

    const std::vector<std::size_t>& columns() const { return d_columns; }
    /// The target's energy that is left.
    double error() const { return d_fit.error(); }
    /// The column that would lower the error most, and by how much; column 0 if none would.
    std::pair<std::size_t, double> best() const;
    void add(std::size_t column);

    const growing_fit& fit() const { return d_fit; }
    /// The error on other data of the best fit by the first 0, 1, 2, ... columns.
    std::vector<double> errors_on(const gram& other) const;

private:
    const gram& d_products;
    growing_fit d_fit;
    std::vector<std::size_t> d_columns;
    std::vector<double> d_outside; ///< Each column's energy outside the span of those added.
};

/// Recursive least squares. Only one triangle of the inverse is kept, so it stays Hermitian.
class rls
{
public:
    /// Goes on from data with these products, whose column 0 is not used.
    rls(const gram& past, double forgetting);

    /// Takes a row, and returns what to multiply its error by and subtract from the weights.
    std::span<const complex_double> gain(std::span<const complex_double> row);

private:
    Eigen::MatrixXcd d_inverse;
    Eigen::VectorXcd d_row, d_gain;
    double d_forgetting;
    double d_scale = 1; ///< Multiplies the inverse, so that forgetting costs no pass over it.
    double d_largest_trace = 0;
};

} // namespace gr::mlse::volterra
