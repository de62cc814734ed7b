// SPDX-License-Identifier: GPL-3.0-or-later
#include "equalize/beam_search.h"

#include <algorithm>

namespace gr::mlse
{
namespace
{
/// Nats behind the best at which a path is dropped, and the labels in which two that merge agree.
constexpr float hopeless = 30;
constexpr std::size_t merged = 6;
} // namespace

/// Gram + priors = L' L with L lower triangular, so that each row holds only earlier symbols.
void beam_search::factor(std::span<const sample> gram, std::span<const sample> matched,
                         std::span<const gaussian_belief> priors)
{
    const std::size_t width = d_band + 1, count = matched.size();
    d_factor.assign(gram.begin(), gram.end());
    d_whitened.resize(count);
    for (std::size_t i = count; i-- > 0;) {
        complex_double* row = &d_factor[i * width];
        const double precision = 1 / priors[i].variance;
        complex_double rest =
            complex_double(matched[i]) + precision * complex_double(priors[i].mean);
        for (std::size_t d = 1; d < width && i + d < count; ++d) {
            const complex_double* later = &d_factor[(i + d) * width + d];
            rest -= std::conj(later[0]) * d_whitened[i + d];
            for (std::size_t back = 0; d + back < width; ++back)
                row[back] -= std::conj(later[0]) * later[back];
        }
        const double root = std::sqrt(std::max(row[0].real(), 0.0) + precision);
        for (std::size_t back = 1; back < width; ++back)
            row[back] /= root;
        row[0] = root;
        d_whitened[i] = rest / root;
    }
}

void beam_search::make_offers(std::size_t symbol, const gaussian_belief& prior)
{
    const complex_double* row = &d_factor[symbol * (d_band + 1)];
    const auto own = float(row[0].real());
    for (candidate& each : d_candidates)
        each.cost -= std::norm(each.value - prior.mean) / prior.variance;
    d_offers.clear();
    float best = std::numeric_limits<float>::max() / 2;
    for (std::uint8_t from = 0; from < std::uint8_t(d_live); ++from) {
        const path& before = d_paths[from];
        complex_double rest = d_whitened[symbol];
        for (std::size_t back = 0; back < d_band; ++back)
            rest -= row[back + 1] * complex_double(before.values[back]);
        if (d_candidates.empty())
            d_offers.push_back({before.cost, from, 0, sample(rest) / own});
        for (std::size_t label = 0; label < d_candidates.size(); ++label) {
            const auto [value, cost] = d_candidates[label];
            const float total = before.cost + cost + std::norm(sample(rest) - own * value);
            if (d_offers.empty() || total < best + hopeless)
                d_offers.push_back({total, from, std::uint8_t(label), value});
            best = std::min(best, total);
        }
    }
}

void beam_search::note_rival(std::size_t symbol, const path& winner, const offer& loser)
{
    for (std::size_t age = 1; age < recent && age <= symbol; ++age) {
        const unsigned differing =
            unsigned(winner.labels[age]) ^ d_paths[loser.from].labels[age - 1];
        for (unsigned bit = 0; differing >> bit != 0; ++bit)
            if (float& margin = d_decisions[symbol - age].margins[bit];
                (differing >> bit & 1U) != 0)
                margin = std::min(margin, loser.cost);
    }
}

void beam_search::keep_best(std::size_t symbol)
{
    const std::span<offer> ranked =
        std::span(d_offers).first(std::min(d_offers.size(), 2 * most_paths));
    std::ranges::partial_sort(d_offers, d_offers.begin() + std::ssize(ranked), {}, &offer::cost);
    const float best = ranked[0].cost;
    std::size_t kept = 0;
    for (offer& each : ranked) {
        each.cost -= best;
        if (kept > 0 && (each.cost > hopeless || kept == most_paths))
            break;
        const path& before = d_paths[each.from];
        const std::span<const path> winners = std::span(d_next).first(kept);
        const auto twin = std::ranges::find_if(winners, [&](const path& other) {
            return other.labels[0] == each.label &&
                   std::equal(&other.labels[1], &other.labels[merged], before.labels.begin());
        });
        if (twin != winners.end()) {
            note_rival(symbol, *twin, each);
            continue;
        }
        path& next = d_next[kept];
        next.cost = each.cost;
        next.values[0] = each.value;
        next.labels[0] = each.label;
        std::copy_n(before.values.begin(), d_band, next.values.begin() + 1);
        std::copy_n(before.labels.begin(), recent - 1, next.labels.begin() + 1);
        d_links[symbol * most_paths + kept++] = {each.from, each.label};
    }
    d_live = kept;
    std::swap(d_paths, d_next);
}

std::span<const beam_search::decision>
beam_search::run(std::span<const sample> gram, std::size_t band, std::span<const sample> matched,
                 std::span<const gaussian_belief> priors, const alphabet_source& alphabet_of)
{
    const std::size_t count = matched.size();
    d_band = band;
    factor(gram, matched, priors);
    d_next = d_paths = std::vector(most_paths, path{0, std::vector<sample>(band + 1), {}});
    d_live = 1;
    d_links.resize(count * most_paths);
    decision unrivalled;
    unrivalled.margins.fill(hopeless);
    d_decisions.assign(count, unrivalled);
    for (std::size_t symbol = 0; symbol < count; ++symbol) {
        d_candidates.clear();
        alphabet_of(symbol, d_candidates);
        make_offers(symbol, priors[symbol]);
        keep_best(symbol);
    }
    for (std::size_t symbol = count, index = 0; symbol-- > 0;) {
        d_decisions[symbol].label = d_links[symbol * most_paths + index][1];
        index = d_links[symbol * most_paths + index][0];
    }
    return d_decisions;
}

} // namespace gr::mlse
