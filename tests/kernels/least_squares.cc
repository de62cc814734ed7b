// SPDX-License-Identifier: GPL-3.0-or-later
// The growing fit, against the residual that its weights leave in the data themselves.
#include "dsp/growing_fit.h"

#include "signals.h"
#include "targets.h"

#include <algorithm>
#include <numeric>

using namespace gr::mlse;

namespace
{

using column = std::vector<complex_double>;

complex_double overlap(const column& one, const column& other)
{
    return std::inner_product(one.begin(), one.end(), other.begin(), complex_double(), std::plus(),
                              [](auto a, auto b) { return std::conj(a) * b; });
}

column overlaps(const std::vector<column>& all, const column& other)
{
    column found;
    for (const column& each : all)
        found.push_back(overlap(each, other));
    return found;
}

void add_scaled(column& sum, complex_double weight, const column& term)
{
    for (std::size_t n = 0; n < sum.size(); ++n)
        sum[n] += weight * term[n];
}

/// A fit is the best one if what it leaves is orthogonal to each regressor. Returns that energy.
double check_best(column target, const std::vector<column>& regressors, const column& weights)
{
    for (std::size_t k = 0; k < regressors.size(); ++k)
        add_scaled(target, -weights[k], regressors[k]);
    for (const column& regressor : regressors)
        CHECK(std::abs(overlap(regressor, target)) < 1e-8);
    return overlap(target, target).real();
}

} // namespace

TEST_CASE("a growing fit by mixes of columns is the least-squares fit at every size")
{
    on_each_target([](const std::string& /*target*/) {
        constexpr std::size_t rows = 50, size = 23, capacity = 12;
        source random(1);
        const auto draw = [&] {
            column drawn(rows);
            std::ranges::generate(drawn, [&] { return complex_double(random.gaussian()); });
            return drawn;
        };
        std::vector<column> columns(size), regressors;
        std::ranges::generate(columns, draw);
        const column target = draw(), another = draw();

        growing_fit fit;
        fit.start(overlaps(columns, target), overlap(target, target).real(), capacity);
        while (!fit.is_full()) {
            std::vector<sample> mix(1 + fit.count() % 4);
            std::ranges::generate(mix, [&] { return random.gaussian(); });
            const std::size_t first = fit.count() * 7 % (size - 3);
            column& regressor = regressors.emplace_back(rows);
            for (std::size_t i = 0; i < mix.size(); ++i)
                add_scaled(regressor, mix[i], columns[first + i]);

            fit.consider(0, mix); // A prospect that is not added must leave no trace.
            const double spanned = fit.consider(first, mix).spanned;
            fit.add(overlaps(columns, regressor), overlap(regressor, regressor).real() - spanned);
            CHECK(fit.error() ==
                  doctest::Approx(check_best(target, regressors, fit.weights(fit.count()))));

            column weights = overlaps(regressors, another);
            const double explained = fit.refit(weights);
            CHECK(overlap(another, another).real() - explained ==
                  doctest::Approx(check_best(another, regressors, weights)));
        }
    });
}
