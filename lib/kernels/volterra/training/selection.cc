// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/volterra/training/selection.h"

#include <algorithm>
#include <numeric>

namespace gr::mlse::volterra
{
namespace
{

/// With fewer rows a term than this, fitting every term costs more than leaving some out.
constexpr double rows_for_a_term = 5;
/// The gain of a term that is no use averages one row's error. A term must give several times that.
constexpr double significance = 3;
/// Each term also costs time, so it must remove this part of the error.
constexpr double worth = 7e-4;
/// Inner products of all the candidates would take too long, so those that reduce the error most
/// join in rounds.
constexpr std::size_t shortlist = 48;
constexpr int most_rounds = 6;
/// A further round follows if the last removed this part of the error, beyond what a quarter of
/// its shortlist would by chance.
constexpr double worth_a_round = 0.015;
/// Below this mean squared error, what is left is the ridge and rounding.
constexpr double least_error = 1e-4;
/// Fewer rows than this can check nothing.
constexpr double fewest_held_out = 16;

/// Adds columns greedily, and returns how many to keep by a penalized likelihood.
std::size_t add_sparingly(column_fit& growing, double rows, bool real)
{
    std::size_t best_count = 0;
    double best_score = rows * std::log(growing.error());
    while (double(growing.columns().size() + 1) <= rows / 2 && growing.best().first != 0) {
        growing.add(growing.best().first);
        const auto count = double(growing.columns().size());
        const double penalty = (real ? 1.5 : 1) * significance * count * rows / (rows - count);
        if (const double score = rows * std::log(growing.error()) + penalty; score < best_score) {
            best_score = score;
            best_count = growing.columns().size();
        }
    }
    return best_count;
}

fit solve(gram products, const std::vector<term>& terms, double rows, bool sparing, bool real)
{
    fit result{{terms, std::vector<sample>(terms.size())}, std::move(products)};
    const double energy = result.products(0, 0).real();
    if (!(energy > 0))
        return result;
    column_fit growing(result.products, terms.size());
    std::size_t count = terms.size();
    if (sparing)
        count = add_sparingly(growing, rows, real);
    else
        for (std::size_t i = 0; i < count; ++i)
            growing.add(i + 1);
    const std::vector<complex_double> weights = growing.fit().weights(count);
    double error = energy;
    for (std::size_t k = 0; k < count; ++k) {
        const std::size_t column = growing.columns()[k];
        result.equalizer.weights[column - 1] = sample(weights[k]);
        error -= (result.products(0, column) * weights[k]).real();
    }
    const auto used = double(count);
    result.error = std::max(error / rows, 1e-9) * (rows + used) / std::max(rows - used, 1.0);
    return result;
}

/// The base and the candidates under trial, with their inner products.
class trial
{
public:
    trial(const design& rows, const selection& wanted)
        : d_rows(rows), d_wanted(wanted), d_terms(wanted.base), d_untried(wanted.candidates),
          d_products(rows.products(d_terms))
    {
        reselect();
    }

    double error() const { return d_error; }

    void invite(const std::vector<term>& newcomers)
    {
        const std::size_t first_new = d_terms.size() + 1;
        for (const term& newcomer : newcomers)
            if (std::erase(d_untried, newcomer) > 0)
                d_terms.push_back(newcomer);
        std::vector<std::size_t> present(first_new);
        std::iota(present.begin(), present.end(), 0);
        keep(present, d_terms.size() + 1 - first_new);
        d_rows.extend(d_products, d_terms, first_new);
        reselect();
    }

    std::vector<term> best_untried() const
    {
        const std::vector<double> error_reductions =
            d_rows.error_reductions({d_terms, d_weights}, d_untried);
        std::vector<std::size_t> order(error_reductions.size());
        std::iota(order.begin(), order.end(), 0);
        std::ranges::sort(order, {},
                          [&](std::size_t i) { return std::pair(-error_reductions[i], i); });
        order.resize(std::min(order.size(), shortlist));
        std::vector<term> best(order.size());
        std::ranges::transform(order, best.begin(), [&](std::size_t i) { return d_untried[i]; });
        return best;
    }

    fit validated()
    {
        column_fit growing(d_products.fitted, d_terms.size());
        for (std::size_t i = 0; i < d_terms.size(); ++i)
            growing.add(i + 1);
        const std::vector<double> errors = growing.errors_on(d_products.held_out);
        std::size_t count = d_wanted.base.size();
        // The first candidates must do better than chance does on this many rows.
        double best = errors[count] * (1 - significance / d_rows.held_out_rows());
        for (std::size_t k = count + 1; k < errors.size(); ++k) {
            const double score = errors[k] * (1 + worth / 2 * double(k - d_wanted.base.size()));
            count = score < best ? k : count;
            best = std::min(best, score);
        }
        std::vector<std::size_t> kept(count + 1);
        std::iota(kept.begin(), kept.end(), 0);
        d_terms.resize(count);
        return solve(subset(d_products.fitted + d_products.held_out, kept), d_terms, d_rows.rows(),
                     false, d_wanted.real);
    }

private:
    void keep(const std::vector<std::size_t>& columns, std::size_t more = 0)
    {
        d_products = {subset(d_products.fitted, columns, more),
                      subset(d_products.held_out, columns, more)};
    }

    /// Sorts the candidates by their use, and drops those that have none.
    void reselect()
    {
        const double rows = d_rows.fitted_rows();
        const double distinct = std::min(rows, double(d_wanted.period));
        const std::size_t limit = std::min(d_wanted.limit, std::size_t(distinct / rows_for_a_term));
        column_fit growing(d_products.fitted,
                           std::min(d_terms.size(), d_wanted.base.size() + limit));
        for (std::size_t i = 0; i < d_wanted.base.size(); ++i)
            growing.add(i + 1);
        const double least = std::max(worth, (d_wanted.real ? 2 : 1) * significance / distinct);
        while (growing.best().second > least * std::max(growing.error(), least_error * rows))
            growing.add(growing.best().first);
        const std::vector<complex_double> weights = growing.fit().weights(growing.columns().size());
        d_weights.assign(weights.begin(), weights.end());
        d_error = growing.error();
        std::vector<std::size_t> columns{0};
        std::vector<term> terms;
        for (const std::size_t column : growing.columns()) {
            columns.push_back(column);
            terms.push_back(d_terms[column - 1]);
        }
        d_terms = std::move(terms);
        keep(columns);
    }

    const design& d_rows;
    const selection& d_wanted;
    std::vector<term> d_terms, d_untried;
    std::vector<sample> d_weights;
    split_gram d_products;
    double d_error = 0;
};

} // namespace

fit fit_terms(const design& rows, const std::vector<term>& terms, bool real)
{
    const split_gram products = rows.products(terms);
    const bool sparing = rows.rows() < rows_for_a_term * double(terms.size());
    return solve(products.fitted + products.held_out, terms, rows.rows(), sparing, real);
}

fit select_terms(const design& rows, const selection& wanted)
{
    if (wanted.limit == 0 || wanted.candidates.empty() || rows.held_out_rows() < fewest_held_out ||
        rows.rows() < rows_for_a_term * double(wanted.base.size()))
        return fit_terms(rows, wanted.base, wanted.real);
    trial terms(rows, wanted);
    if (!wanted.favourites.empty())
        terms.invite(wanted.favourites);
    for (int round = 0; round < most_rounds; ++round) {
        const double before = terms.error();
        terms.invite(terms.best_untried());
        if (terms.error() > before * (1 - worth_a_round -
                                      double(shortlist) / 4 * significance / rows.fitted_rows()))
            break;
    }
    return terms.validated();
}

} // namespace gr::mlse::volterra
