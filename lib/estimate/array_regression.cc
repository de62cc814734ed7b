// SPDX-License-Identifier: GPL-3.0-or-later
#include "estimate/array_regression.h"

#include "dsp/cholesky.h"
#include "dsp/vector_ops.h"

#include <algorithm>
#include <cmath>

namespace gr::mlse
{
namespace
{
/// Of a branch's unit power. No model is truer than this, for the clock and the paths move.
constexpr double least_noise = 3e-5;
/// As if by so many rows of unit power, the weights of the symbols and of the past are held to 0.
constexpr double symbol_ridge = 0.3, past_ridge = 0.03;
/// The noise's covariance is drawn towards white, by this many rows for each branch.
constexpr double shrinkage = 0.1;
/// The predictor has at most so many weights for a branch, and goes back at most so many rows.
constexpr std::int64_t most_weights = 32, most_order = 16;
/// Times Akaike's price for a weight, which alone would often take too high an order.
constexpr double parsimony = 1.2;

/// Solves x L = b in place, for the first rows of a row-major lower triangle.
void solve_from_right(const complex_double* lower, std::int64_t stride, std::span<complex_double> b)
{
    for (std::int64_t i = std::ssize(b); i-- > 0;) {
        const complex_double x = b[i] /= lower[i * stride + i].real();
        for (std::int64_t j = 0; j < i; ++j)
            b[j] -= x * lower[i * stride + j];
    }
}
} // namespace

void array_model::whiten(const branch_rows& branches, std::size_t b, symbol_range range,
                         std::vector<sample>& out) const
{
    out.assign(range.size(), {});
    for (std::size_t c = 0; c < branches.planes.size(); ++c)
        fir_add(whitener[b][c], branches.at(c, range.first - order), out);
}

std::vector<float> array_model::power_by_lag() const
{
    std::vector<float> powers(lags.size());
    for (const std::vector<sample>& branch : taps)
        for (std::size_t l = 0; l < powers.size(); ++l)
            powers[l] += std::norm(branch[l]);
    return powers;
}

symbol_range array_model::useful_lags() const
{
    const std::vector<float> powers = power_by_lag();
    const auto count = double(taps.size());
    // Chance passes this at one lag in 1000. A lag under the second adds 0.01 dB to the noise.
    constexpr double negligible = 0.003;
    const double least =
        std::max((count + (real ? 5.5 : 4) * std::sqrt(count) + 2) * optimism / rows, negligible);
    const std::int64_t peak = std::ranges::max_element(powers) - powers.begin();
    std::int64_t first = 0, last = lags.size() - 1;
    while (first < peak && powers[first] < least)
        ++first;
    while (last > peak && powers[last] < least)
        --last;
    return {lags.first + std::max<std::int64_t>(first - 1, 0),
            lags.first + std::min(last + 2, lags.size())};
}

std::int64_t array_regression::highest_order(std::size_t branches, std::int64_t rows,
                                             std::int64_t lags)
{
    const auto count = std::int64_t(branches);
    return std::clamp<std::int64_t>(((rows - lags) * 2 / 3 - count) / count, 0,
                                    std::min(most_weights / count, most_order));
}

/// Along a diagonal, only the ends of a sum change.
void array_regression::add_products(const regressor& one, const regressor& other)
{
    d_sums.resize(other.delays);
    for (std::int64_t i = 0; i < one.delays; ++i)
        for (std::int64_t j = other.delays; j-- > 0;) {
            const sample *u = one.values - i, *v = other.values - j;
            d_sums[j] = i == 0 || j == 0 ? complex_double(inner({u, std::size_t(d_rows)}, v))
                                         : d_sums[j - 1] + complex_double(u[0] * std::conj(v[0])) -
                                               complex_double(u[d_rows] * std::conj(v[d_rows]));
            const std::int64_t row = one.index + i * one.stride,
                               column = other.index + j * other.stride;
            d_factor[std::max(row, column) * d_size + std::min(row, column)] =
                row >= column ? d_sums[j] : std::conj(d_sums[j]);
        }
}

bool array_regression::prepare(const branch_rows& branches, const sample* symbols,
                               symbol_range rows, symbol_range lags, std::int64_t order)
{
    d_branches = std::ssize(branches.planes);
    d_real = branches.real;
    d_rows = rows.size();
    d_lags = lags;
    d_order = order;
    d_size = regressors(order) + d_branches;
    std::vector<regressor> all{{symbols + lags.size() - 1, lags.size(), 0, 1}};
    for (std::int64_t b = 0; b < d_branches; ++b) {
        if (order > 0)
            all.push_back({branches.at(b, rows.first - 1), order, lags.size() + b, d_branches});
        all.push_back({branches.at(b, rows.first), 1, regressors(order) + b, 0});
    }
    d_factor.resize(d_size * d_size);
    for (std::size_t u = 0; u < all.size(); ++u)
        for (std::size_t v = 0; v <= u; ++v)
            add_products(all[u], all[v]);
    for (std::int64_t i = 0; i < d_size; ++i)
        d_factor[i * (d_size + 1)] +=
            least_noise * double(d_rows) + (i < lags.size()         ? symbol_ridge
                                            : i < regressors(order) ? past_ridge
                                                                    : 0);
    return factor(d_factor, d_size);
}

std::int64_t array_regression::regressors(std::int64_t order) const
{
    return d_lags.size() + d_branches * std::max<std::int64_t>(order, 0);
}

/// The factor's last rows hold what each regressor explains in turn, and so the noise at any order.
void array_regression::factor_noise(std::int64_t order)
{
    const std::int64_t now = d_size - d_branches;
    d_noise.assign(d_branches * d_branches, {});
    double level = 0;
    for (std::int64_t b = 0; b < d_branches; ++b) {
        for (std::int64_t c = order < 0 ? b : 0; c <= b; ++c)
            for (std::int64_t j = regressors(order); j <= now + c; ++j)
                d_noise[b * d_branches + c] += d_factor[(now + b) * d_size + j] *
                                               std::conj(d_factor[(now + c) * d_size + j]) /
                                               double(d_rows);
        level += d_noise[b * (d_branches + 1)].real() / double(d_branches);
    }
    for (std::int64_t b = 0; b < d_branches; ++b) {
        complex_double& own = d_noise[b * (d_branches + 1)];
        own = order < 0 ? level : own + level * shrinkage * double(d_branches) / double(d_rows);
    }
    factor(d_noise, d_branches);
}

/// Akaike's criterion, with its correction for few rows.
double array_regression::cost(std::int64_t order)
{
    const auto count = double(d_branches), weights = double(regressors(order)),
               covariances = order < 0 ? 1 : count, spare = double(d_rows) - weights - covariances;
    if (spare < 2)
        return std::numeric_limits<double>::max();
    factor_noise(order);
    double sum = parsimony * count * (2 * weights + (order < 0 ? 0 : count)) / spare;
    for (std::int64_t b = 0; b < d_branches; ++b)
        sum += 2 * std::log(d_noise[b * (d_branches + 1)].real());
    return d_real ? sum / 2 : sum;
}

std::int64_t array_regression::best_order()
{
    std::pair<double, std::int64_t> best{cost(-1), -1};
    for (std::int64_t order = 0; order <= d_order; order += 1 + order / 4)
        best = std::min(best, {cost(order), order});
    return std::min(best, {cost(d_order), d_order}).second;
}

array_model array_regression::model(std::int64_t order)
{
    array_model out;
    out.lags = d_lags;
    out.order = std::max<std::int64_t>(order, 0);
    out.real = d_real;
    out.white = order < 0;
    out.rows = double(d_rows);
    out.cost = cost(order);
    factor_noise(order);
    const std::int64_t count = regressors(order), now = d_size - d_branches, span = d_lags.size();
    out.optimism = double(d_rows + count) /
                   std::max(double(d_rows - count - (order < 0 ? 0 : d_branches - 1)), 2.0);

    std::vector<complex_double> mix, weights;
    for (std::int64_t b = 0; b < d_branches; ++b) {
        mix.assign(d_branches, {});
        mix[b] = 1;
        solve_from_right(d_noise.data(), d_branches, mix);
        weights.assign(count, {});
        for (std::int64_t c = 0; c <= b; ++c)
            for (std::int64_t j = 0; j < count; ++j)
                weights[j] += mix[c] * d_factor[(now + c) * d_size + j];
        solve_from_right(d_factor.data(), d_size, weights);
        out.taps.emplace_back(weights.begin(), weights.begin() + span);
        std::vector<std::vector<sample>>& filters = out.whitener.emplace_back(d_branches);
        for (std::int64_t c = 0; c < d_branches; ++c) {
            for (std::int64_t delay = out.order; delay > 0; --delay)
                filters[c].emplace_back(-weights[span + (delay - 1) * d_branches + c]);
            filters[c].emplace_back(mix[c]);
        }
    }
    return out;
}

} // namespace gr::mlse
