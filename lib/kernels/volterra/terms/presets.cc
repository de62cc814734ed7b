// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/volterra/terms/presets.h"

#include "core/check.h"

#include <algorithm>

namespace gr::mlse::volterra
{
namespace
{

using lags = std::vector<int>;

/// One of the paper's five families of products, with its forward lags in Table I.
struct family {
    std::string_view stars; ///< For each factor, '*' if it is conjugated.
    std::vector<lags> table;
};

/// W(0), W(11), W(12), W(2) and W(3) of equation 4.
std::vector<family> families()
{
    const std::vector<lags> mixed = {{-1, -1, -1}, {0, 0, 0},  {1, 1, 1},   {-1, -1, 0}, {0, 0, -1},
                                     {0, 0, 1},    {1, 1, 0},  {-1, 0, -1}, {0, -1, 0},  {0, 1, 0},
                                     {1, 0, 1},    {-1, 0, 1}, {0, 1, -1},  {-1, 1, 0}};
    // clang-format off
    return {{"-*", {{-1, -1}, {-1, 0}, {-1, 1}, {0, -1}, {0, 0}, {0, 1}, {1, -1}, {1, 0}, {1, 1}}},
            {"--*", mixed},
            {"**-", mixed},
            {"--", {{-1, -1}, {-1, 0}, {-1, 1}, {0, 0}, {0, 1}, {1, 1}}},
            {"---", {{-1, -1, -1}, {0, 0, 0}, {1, 1, 1}, {-1, -1, 0}, {0, 0, -1}, {0, 0, 1},
                     {1, 1, 0}, {-1, 0, 1}}}};
    // clang-format on
}

/// Adds a family's forward terms, and then its feedback terms, whose lags are `shift` more.
void add_family(const family& products, int shift, int rate, std::vector<term>& terms)
{
    for (const source from : {source::derotated, source::decided})
        for (const lags& each : products.table) {
            std::vector<factor> factors(each.size());
            for (std::size_t i = 0; i < each.size(); ++i)
                factors[i] = {from == source::decided ? each[i] + shift : each[i] * rate,
                              products.stars[i] == '*'};
            terms.push_back(make_term(from, factors));
        }
}

void add_taps(source from, int first, int last, int step, std::vector<term>& terms)
{
    for (int lag = first; lag <= last; lag += step)
        terms.push_back(make_term(from, {{lag}}));
}

void add_preset(std::string_view name, int rate, std::vector<term>& terms)
{
    if (name == "linear")
        return add_taps(source::derotated, -16 * rate, 15 * rate, 1, terms);
    add_taps(source::derotated, -12 * rate, 9 * rate, name == "dfe" ? 1 : rate, terms);
    add_taps(source::decided, 1, 10, 1, terms);
    for (family& products : families()) {
        if (name == "dfe" || (name == "falconer_74" && products.stars == "**-") ||
            (name == "falconer_46" && !products.stars.ends_with('*')))
            continue;
        if (name == "falconer_100") {
            products.table.clear();
            for (int lag = -5; lag < 5; ++lag)
                products.table.emplace_back(products.stars.size(), lag);
        }
        add_family(products, name == "falconer_100" ? 6 : 2, rate, terms);
    }
}

} // namespace

term_list parse_term_list(std::string_view text, int rate)
{
    constexpr std::array<std::string_view, 6> presets = {
        "linear", "dfe", "falconer", "falconer_74", "falconer_100", "falconer_46"};
    term_list list;
    list.has_auto = trimmed(text).empty();
    while (!trimmed(text).empty() && list.terms.size() <= most_terms) {
        const std::size_t end = std::min(text.find(','), text.size());
        const std::string_view name = trimmed(text.substr(0, end));
        text.remove_prefix(std::min(end + 1, text.size()));
        if (name == "auto") {
            list.has_auto = true;
        } else if (std::ranges::find(presets, name) != presets.end()) {
            list.has_preset = true;
            add_preset(name, rate, list.terms);
        } else {
            require(name == "1" || name == "dc" || name.find('[') != std::string_view::npos,
                    "terms must be one of auto, linear, dfe, falconer, falconer_74, falconer_100, "
                    "falconer_46, or a list of terms like 'x[0]', not '" +
                        std::string(name) + "'");
            list.terms.push_back(parse_term(name, rate));
        }
    }
    if (list.has_auto && list.terms.empty())
        add_preset("dfe", rate, list.terms);
    check_terms(list.terms, rate);
    return list;
}

} // namespace gr::mlse::volterra
