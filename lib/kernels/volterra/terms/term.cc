// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/volterra/terms/term.h"

#include "core/check.h"

#include <algorithm>
#include <charconv>
#include <set>

namespace gr::mlse::volterra
{
namespace
{

constexpr std::string_view letters = "rxd";

bool take(std::string_view& text, char wanted)
{
    text = trimmed(text);
    const bool found = text.starts_with(wanted);
    text.remove_prefix(found ? 1 : 0);
    return found;
}

/// Reads "[lag]" from the front of the text.
std::optional<double> take_lag(std::string_view& text)
{
    if (!take(text, '['))
        return {};
    double lag = 0;
    text = trimmed(text);
    const auto [end, error] = std::from_chars(text.data(), text.data() + text.size(), lag);
    text.remove_prefix(end - text.data());
    if (error != std::errc() || !take(text, ']'))
        return {};
    return lag;
}

int checked_lag(double symbols, source from, int rate, const std::string& where)
{
    require(std::abs(symbols) <= max_lag,
            where + "has a lag beyond " + std::to_string(max_lag) + " symbols");
    const bool decided = from == source::decided;
    const double lag = decided ? symbols : symbols * rate;
    require(!decided || (lag >= 1 && lag == std::round(lag)),
            where + "needs a whole lag of 1 or more, since only past decisions are known");
    require(lag == std::round(lag), where + "needs whole lags, or halves if sps is above 1");
    return int(lag);
}

} // namespace

std::string_view trimmed(std::string_view text)
{
    const std::size_t first = text.find_first_not_of(" \t");
    if (first == std::string_view::npos)
        return {};
    return text.substr(first, text.find_last_not_of(" \t") - first + 1);
}

int term::harmonic() const
{
    int sum = 0;
    for (int i = 0; i < order; ++i)
        sum += factors[i].conjugate ? -1 : 1;
    return sum;
}

frame term::rotated_by() const
{
    if (from == source::decided)
        return nominal;
    if (from == source::received || harmonic() == 1)
        return tracked;
    return order == 1 ? mirrored : nominal;
}

source term::stream() const { return rotated_by() == nominal ? from : source::received; }

term make_term(source from, std::vector<factor> factors)
{
    std::ranges::sort(factors, {}, [](factor f) { return std::pair(f.conjugate, f.lag); });
    term product{from, int(factors.size())};
    std::ranges::copy(factors, product.factors.begin());
    if (from == source::received && product.harmonic() == 1)
        product.from = source::derotated;
    return product;
}

term parse_term(std::string_view text, int rate)
{
    text = trimmed(text);
    if (text == "1" || text == "dc")
        return make_term(text == "1" ? source::derotated : source::received, {});
    const std::string where = "in terms, '" + std::string(text) + "' ";
    const std::string malformed = where + "is not a term like 'x[0] x[0] x*[-1]', 'd[1]' or '1'";
    require(!text.empty() && letters.find(text[0]) != std::string_view::npos, malformed);
    const char letter = text[0];
    const auto from = source(letters.find(letter));
    std::vector<factor> factors;
    while (!text.empty()) {
        require(letters.find(text[0]) != std::string_view::npos, malformed);
        require(take(text, letter), where + "mixes letters; its factors must be all x, r or d");
        const bool conjugate = take(text, '*');
        const std::optional<double> lag = take_lag(text);
        require(lag.has_value(), malformed);
        factors.push_back({checked_lag(lag.value_or(0), from, rate, where), conjugate});
        text = trimmed(text);
    }
    require(factors.size() <= 3, where + "has more than three factors");
    return make_term(from, factors);
}

void check_terms(const std::vector<term>& terms, int rate)
{
    check_range(double(terms.size()), 1, most_terms, "the number of terms");
    std::set<term> seen;
    for (const term& product : terms)
        require(seen.insert(product).second,
                "terms holds '" + to_string(product, rate) + "' twice");
    require(std::ranges::any_of(
                terms, [](const term& t) { return t.order > 0 && t.from != source::decided; }),
            "terms must hold at least one term of the input, such as 'x[0]'");
}

std::string to_string(const term& product, int rate)
{
    if (product.order == 0)
        return product.from == source::received ? "dc" : "1";
    const int per_symbol = product.from == source::decided ? 1 : rate;
    std::string text;
    for (int i = 0; i < product.order; ++i) {
        const auto [lag, conjugate] = product.factors[i];
        text += i > 0 ? " " : "";
        text += letters[std::size_t(product.from)];
        text += conjugate ? "*[" : "[";
        text += lag < 0 ? "-" : "";
        text += std::to_string(std::abs(lag) / per_symbol);
        text += lag % per_symbol != 0 ? ".5]" : "]";
    }
    return text;
}

extent extent_of(const std::vector<term>& terms)
{
    extent reach;
    for (const term& product : terms)
        for (int i = 0; i < product.order; ++i) {
            int& back = product.from == source::decided ? reach.depth : reach.before;
            back = std::max(back, product.factors[i].lag);
            reach.after = std::max(reach.after, -product.factors[i].lag);
        }
    return reach;
}

} // namespace gr::mlse::volterra
