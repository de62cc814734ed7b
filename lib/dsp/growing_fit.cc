// SPDX-License-Identifier: GPL-3.0-or-later
#include "dsp/growing_fit.h"

#include "dsp/subtract_columns.h"

#include <Eigen/Core>

#include <algorithm>

namespace gr::mlse
{
namespace
{
/// Of the target's energy. Less is lost in the rounding of single-precision sums.
constexpr double least_error = 1e-9;

auto upper_triangle(const std::vector<complex_double>& matrix, std::size_t stride, std::size_t size)
{
    return Eigen::Map<const Eigen::MatrixXcd, 0, Eigen::OuterStride<>>(
        matrix.data(), Eigen::Index(size), Eigen::Index(size), Eigen::Index(stride));
}

auto as_vector(std::span<complex_double> values)
{
    return Eigen::Map<Eigen::VectorXcd>(values.data(), std::ssize(values));
}
} // namespace

void growing_fit::start(std::span<const complex_double> overlaps, double energy,
                        std::size_t capacity)
{
    d_capacity = capacity;
    d_error = energy;
    d_least_error = least_error * energy;
    d_overlaps.assign(overlaps.begin(), overlaps.end());
    d_projections.clear();
    d_factor.clear();
    d_triangle.clear();
}

growing_fit::prospect growing_fit::consider(std::size_t first, std::span<const sample> mix)
{
    const auto overlap_with = [&](const complex_double* column) {
        complex_double sum;
        for (const sample part : mix)
            sum += std::conj(complex_double(part)) * *column++;
        return sum;
    };
    d_triangle.resize((count() + 1) * d_capacity);
    double spanned = 0;
    for (std::size_t k = 0; k < count(); ++k) {
        const complex_double along = overlap_with(&d_factor[k * d_overlaps.size() + first]);
        d_triangle[count() * d_capacity + k] = std::conj(along);
        spanned += std::norm(along);
    }
    d_considered = overlap_with(&d_overlaps[first]);
    return {spanned, d_considered};
}

std::span<const complex_double> growing_fit::add(std::span<const complex_double> products,
                                                 double outside)
{
    const std::size_t size = d_overlaps.size();
    const double pivot = std::sqrt(outside);
    complex_double* const along = &d_triangle[count() * d_capacity];
    along[count()] = pivot;
    d_factor.insert(d_factor.end(), products.begin(), products.end());
    const std::span<complex_double> part = std::span(d_factor).last(size);
    subtract_columns(part, d_factor.data(), size, {along, count()});
    as_vector(part) *= 1 / pivot;
    const complex_double projection = d_projections.emplace_back(d_considered / pivot);
    subtract_columns(d_overlaps, part.data(), size, {&projection, 1});
    d_error = std::max(d_error - std::norm(projection), d_least_error);
    return part;
}

void growing_fit::back_substitute(std::span<complex_double> values) const
{
    upper_triangle(d_triangle, d_capacity, values.size())
        .triangularView<Eigen::Upper>()
        .solveInPlace(as_vector(values));
}

std::vector<complex_double> growing_fit::weights(std::size_t count) const
{
    std::vector<complex_double> values(d_projections.data(), d_projections.data() + count);
    back_substitute(values);
    return values;
}

std::vector<complex_double> growing_fit::newest_direction() const
{
    std::vector<complex_double> values(count());
    values.back() = 1;
    back_substitute(values);
    return values;
}

double growing_fit::refit(std::span<complex_double> overlaps) const
{
    upper_triangle(d_triangle, d_capacity, overlaps.size())
        .adjoint()
        .triangularView<Eigen::Lower>()
        .solveInPlace(as_vector(overlaps));
    const double explained = as_vector(overlaps).squaredNorm();
    back_substitute(overlaps);
    return explained;
}

} // namespace gr::mlse
