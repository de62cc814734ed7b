// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/volterra/terms/candidates.h"

#include <Eigen/Core>

#include <algorithm>
#include <set>

namespace gr::mlse::volterra
{
namespace
{

class candidate_set
{
public:
    explicit candidate_set(const candidate_options& options) : d_options(options) {}

    /// Every product of input samples within `reach` of the centre, `conjugates` of them starred.
    void forward(int order, int conjugates, int reach)
    {
        forward(input(), order, conjugates, reach);
    }

    void forward(source from, int order, int conjugates, int reach)
    {
        const int centre = order > 1 ? d_options.centre : 0;
        add(from, order, conjugates, centre - reach, centre + reach, {});
    }

    void feedback(int order, int conjugates, int depth)
    {
        add(source::decided, order, conjugates, 1, depth, {});
    }

    /// A sample times the power of another: an amplifier's slow memory.
    void envelopes(int reach)
    {
        const int centre = d_options.centre;
        for (int lag = centre - reach; lag <= centre + reach; ++lag)
            for (const int carried : {centre, lag})
                d_terms.insert(make_term(input(), {{carried, false}, {lag, false}, {lag, true}}));
    }

    std::vector<term> terms() const { return {d_terms.begin(), d_terms.end()}; }

private:
    source input() const { return d_options.derotate ? source::derotated : source::received; }

    void add(source from, int order, int conjugates, int first, int last,
             std::vector<factor> chosen)
    {
        const int count = int(chosen.size());
        if (count == order) {
            d_terms.insert(make_term(from, chosen));
            return;
        }
        const bool conjugate = count < conjugates;
        const bool same_kind = count > 0 && chosen.back().conjugate == conjugate;
        chosen.push_back({same_kind ? chosen.back().lag : first, conjugate});
        for (; chosen.back().lag <= last; ++chosen.back().lag)
            add(from, order, conjugates, first, last, chosen);
    }

    candidate_options d_options;
    std::set<term> d_terms;
};

/// The powers a^i conj(a)^j of a symbol, as (i, j), that are no mix of lower ones on these points.
/// On a carrier, powers at different harmonics of it are never alike.
std::set<std::pair<int, int>> distinct_powers(std::span<const sample> points, bool passband)
{
    constexpr float least_novelty = 1e-6F; // Rounding leaves less of a power's energy than this.
    std::set<std::pair<int, int>> distinct;
    std::vector<std::pair<int, Eigen::VectorXcf>> basis;
    const Eigen::Map<const Eigen::VectorXcf> a(points.data(), std::ssize(points));
    for (int order = 0; order <= 3; ++order)
        for (int stars = 0; stars <= order; ++stars) {
            Eigen::VectorXcf power = Eigen::VectorXcf::Ones(a.size());
            for (int i = 0; i < order; ++i)
                power = power.cwiseProduct(i < stars ? a.conjugate().eval() : a);
            const float energy = power.squaredNorm();
            const int harmonic = passband ? order - 2 * stars : 0;
            for (const auto& [other, direction] : basis)
                if (other == harmonic)
                    power -= direction * direction.dot(power);
            if (power.squaredNorm() > least_novelty * energy) {
                basis.emplace_back(harmonic, power.normalized());
                distinct.insert({order - stars, stars});
            }
        }
    return distinct;
}

/// On the points 1 and -1, for instance, d[1] d[2] d[2] is only d[1].
bool repeats_another(const term& product, const std::set<std::pair<int, int>>& distinct)
{
    const std::span factors(product.factors.data(), product.order);
    return product.from == source::decided && std::ranges::any_of(factors, [&](factor one) {
               return !distinct.contains({int(std::ranges::count(factors, factor{one.lag, false})),
                                          int(std::ranges::count(factors, factor{one.lag, true}))});
           });
}

void add_linear(candidate_set& terms, const candidate_options& options)
{
    terms.forward(0, 0, 0);
    terms.forward(1, 0, candidate_reach * options.rate);
    terms.feedback(1, 0, candidate_reach);
    if (options.drifting)
        terms.forward(source::received, 0, 0, 0);
    if (!options.conjugates || options.real_input)
        return;
    terms.forward(1, 1, 15 * options.rate);
    terms.feedback(1, 1, 10);
    if (options.drifting)
        terms.forward(source::received, 1, 1, 6 * options.rate);
}

void add_real_products(candidate_set& terms, int rate)
{
    terms.forward(2, 0, 3 + 2 * rate);
    terms.forward(3, 0, 2 + rate);
    terms.feedback(2, 0, 8);
    terms.feedback(3, 0, 6);
}

/// The paper's five families. Quadratic products are few, so they can reach further.
void add_passband_products(candidate_set& terms, int rate)
{
    for (const int conjugates : {0, 1}) {
        terms.forward(2, conjugates, 2 + 2 * rate);
        terms.feedback(2, conjugates, 5);
    }
    for (const int conjugates : {0, 1, 2}) {
        terms.forward(3, conjugates, conjugates == 1 ? 1 + rate : 2);
        terms.feedback(3, conjugates, 4);
    }
}

/// An amplifier makes x x x*. Mixers and converters that treat I and Q apart make the others.
void add_baseband_products(candidate_set& terms, int rate)
{
    terms.forward(3, 1, 1 + rate);
    terms.envelopes(6 * rate);
    terms.feedback(3, 1, 4);
    for (const int order : {2, 3})
        for (int conjugates = 0; conjugates <= order; ++conjugates) {
            terms.forward(order, conjugates, 1);
            terms.feedback(order, conjugates, 2);
        }
}

} // namespace

std::vector<term> candidate_terms(const candidate_options& options)
{
    candidate_set terms(options);
    add_linear(terms, options);
    if (options.products && options.passband)
        add_passband_products(terms, options.rate);
    else if (options.products && options.real_input)
        add_real_products(terms, options.rate);
    else if (options.products)
        add_baseband_products(terms, options.rate);
    std::vector<term> all = terms.terms();
    const auto distinct = distinct_powers(options.points, options.passband);
    std::erase_if(all, [&](const term& product) { return repeats_another(product, distinct); });
    return all;
}

} // namespace gr::mlse::volterra
