// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/volterra/filter/nesting.h"

#include <algorithm>
#include <map>
#include <utility>

namespace gr::mlse::volterra
{
namespace
{

using operand = nested_sum::operand;

struct product {
    int term;
    std::vector<operand> factors; ///< In one order for all products.
    float step;
};

operand operand_of(source signal, factor one, signal_format format)
{
    if (signal == source::decided)
        return {planes::origin(signal) - one.lag, one.conjugate};
    const auto [symbol, place] = format.locate(-one.lag);
    return {planes::origin(signal, place) + symbol, one.conjugate};
}

/// Again and again, takes out the factors that the most of the remaining products share.
std::vector<nested_sum::nest> nested(const std::vector<product>& products)
{
    struct use {
        const product* by;
        operand rest;
    };
    std::map<std::pair<std::vector<operand>, float>, std::vector<use>> uses;
    for (const product& each : products)
        for (std::size_t i = 0; i < each.factors.size(); ++i) {
            if (i > 0 && each.factors[i] == each.factors[i - 1])
                continue;
            std::vector<operand> shared = each.factors;
            shared.erase(shared.begin() + std::ptrdiff_t(i));
            uses[{shared, each.step}].push_back({&each, each.factors[i]});
        }
    std::vector<nested_sum::nest> nests;
    std::vector<bool> placed(products.size());
    while (std::ranges::count(placed, false) > 0) {
        const auto best = std::ranges::max_element(
            uses, {}, [](const auto& entry) { return entry.second.size(); });
        nested_sum::nest made{best->first.first, {}, {}, best->first.second};
        for (const auto& [by, rest] : best->second) {
            (rest.conjugate ? made.conjugated : made.plain).push_back({rest.offset, by->term});
            placed[by - products.data()] = true;
        }
        nests.push_back(made);
        for (auto& [shared, list] : uses)
            std::erase_if(list, [&](const use& each) { return placed[each.by - products.data()]; });
    }
    return nests;
}

/// Points the products at copies of their busiest factors, and returns the copies to make.
std::vector<std::pair<int, int>> align(std::span<std::vector<product>> lists, int first, int end)
{
    std::multimap<int, operand*> readers;
    std::map<int, int> counts;
    for (std::vector<product>& list : lists)
        for (product& each : list)
            for (operand& factor : each.factors) {
                readers.emplace(factor.offset, &factor);
                counts[factor.offset] += factor.offset % 16 != 0 ? 1 : 0;
            }
    std::vector<std::pair<int, int>> copies;
    for (int slot = first; slot < end && !counts.empty(); ++slot) {
        auto& [offset, count] =
            *std::ranges::max_element(counts, {}, [](const auto& entry) { return entry.second; });
        if (std::exchange(count, 0) < 8)
            break;
        copies.emplace_back(offset, planes::copy(slot));
        for (auto [reader, last] = readers.equal_range(offset); reader != last; ++reader)
            reader->second->offset = planes::copy(slot);
    }
    return copies;
}

} // namespace

nested_sum::nested_sum(const std::vector<term>& terms, signal_format format)
{
    std::array<std::vector<product>, frame_count> of_input;
    std::vector<product> of_decisions;
    for (int i = 0; i < std::ssize(terms); ++i) {
        const term& t = terms[i];
        product made{i, std::vector<operand>(std::max(t.order, 1), {planes::ones}),
                     step_sizes[t.order]};
        for (int k = 0; k < t.order; ++k)
            made.factors[k] = operand_of(t.stream(), t.factors[k], format);
        std::ranges::sort(made.factors);
        (t.from == source::decided ? of_decisions : of_input[t.rotated_by()]).push_back(made);
        derotates = derotates || (t.stream() == source::derotated && t.order > 0);
        if (t.from == source::decided && t.order == 1 && !t.factors[0].conjugate)
            echoes.push_back(
                {i, t.factors[0].lag, phasor(-format.carrier_phase(t.factors[0].lag))});
    }
    forward_copies = align(of_input, 0, planes::copies - 4);
    feedback_copies = align({&of_decisions, 1}, planes::copies - 4, planes::copies);
    std::ranges::transform(of_input, forward.begin(), nested);
    feedback = nested(of_decisions);
    std::ranges::partition(feedback, [](const nest& each) { return each.shared.empty(); });
    std::ranges::sort(echoes, std::greater(), &echo::lag);
    const extent reach = extent_of(terms);
    first_row = -(reach.before + format.rate - 1) / format.rate;
    end_row = int(block_size) + reach.after / format.rate;
    depth = reach.depth;
}

} // namespace gr::mlse::volterra
