// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/volterra/terms/candidates.h"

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
        const bool real = d_options.real_symbols && !d_options.passband;
        add(source::decided, order, real ? 0 : conjugates, 1, depth, {});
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
    if (!options.input_cubes)
        std::erase_if(all, [](const term& t) { return t.order == 3 && t.from != source::decided; });
    return all;
}

} // namespace gr::mlse::volterra
