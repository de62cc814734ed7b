// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/volterra/training/recurrence.h"

#include "dsp/vector_ops.h"

#include <algorithm>
#include <numeric>
#include <utility>

namespace gr::mlse::volterra
{
namespace
{

/// Rules are looked for in this many of the latest symbols.
constexpr std::size_t examined = 1024;
/// How far a rule of one, two and three factors may reach: as far as such candidates do, and then
/// to the later symbols that still disturb this one. Complex signals have shorter cubes.
constexpr std::array<int, 4> rule_reach = {0, 36, 20, 12};
constexpr int complex_cube_reach = 8;
constexpr int padding = rule_reach[1];
/// The cube of a symbol is mostly that symbol, which a fit can take away. On four levels the rest
/// is a twelfth, so a rule with a repeated factor may explain so many times what it seems to.
constexpr float hidden_by_repeats = 12;
/// A squared sum over its terms' energy. Chance passes this once in 1e9 tries.
constexpr float least_evidence = 40;
/// Symbols that obey more rules than this are too regular to choose any product by.
constexpr std::size_t most_rules = 256;
/// A term may draw this part of a symbol's power from a rule. It then adds -40 dB to the error.
constexpr float harmless_share = 0.01F;
/// The channel's paths are looked for, and later symbols matter, within this many symbols.
constexpr int path_reach = 12;

/// The product of the symbols at these lags explains the part `share` of the one at lag 0.
struct rule {
    std::vector<int> lags;
    float share;
};

class rule_finder
{
public:
    explicit rule_finder(std::span<const sample> symbols)
        : d_count(symbols.size()), d_power(float(mean_power(symbols)))
    {
        const sample mean = std::reduce(symbols.begin(), symbols.end()) / float(d_count);
        d_power -= std::norm(mean);
        for (const bool conjugate : {false, true}) {
            std::vector<sample>& form = d_forms.emplace_back(d_count + 2 * padding);
            std::ranges::transform(symbols, form.begin() + padding, [&](sample s) {
                return conjugate ? std::conj(s - mean) : s - mean;
            });
        }
        if (d_forms[0] == d_forms[1])
            d_forms.pop_back();
    }

    /// The orders must come in turn. A rule holds for the powers of its factors too, whose own
    /// correlation it may happen to cancel.
    const std::vector<rule>& find(int order)
    {
        for (const rule& lower : std::exchange(d_rules, {}))
            for (const int lag : lower.lags) {
                std::vector<int> lags = lower.lags;
                lags.insert(std::ranges::find(lags, lag), lag);
                add(lags, lower.share);
            }
        extend({&d_forms[0][padding], d_count}, {}, order);
        return d_rules;
    }

private:
    /// `product` is the symbol at lag 0, times the factors at `lags`.
    void extend(std::span<const sample> product, std::vector<int> lags, int order)
    {
        const int last = order == 3 && d_forms.size() > 1 ? complex_cube_reach : rule_reach[order];
        const int first = lags.empty() ? -last : lags.back();
        lags.push_back(0);
        if (std::ssize(lags) == order)
            return try_last_factor(product, lags, first, last);
        std::vector<sample> longer(d_count);
        for (int& lag = lags.back() = first; lag <= last && d_rules.size() <= most_rules; ++lag)
            for (std::size_t form = 0; form < d_forms.size() && lag != 0; ++form) {
                multiply(product, &d_forms[form][padding - lag], longer.data());
                extend(longer, lags, order);
            }
    }

    void try_last_factor(std::span<const sample> product, std::vector<int> lags, int first,
                         int last)
    {
        const float chance = energy(product) * d_power + 1e-9F;
        std::array<std::vector<sample>, 2> sums; // From the last lag to the first.
        for (std::size_t form = 0; form < d_forms.size(); ++form) {
            sums[form].resize(last - first + 1);
            mlse::correlate(product, &d_forms[form][padding - last], sums[form]);
        }
        for (int& lag = lags.back() = first; lag <= last; ++lag)
            for (std::size_t form = 0; form < d_forms.size() && lag != 0; ++form)
                if (const float evidence = std::norm(sums[form][last - lag]) / chance;
                    evidence > least_evidence)
                    add(lags, evidence / float(d_count));
    }

    void add(const std::vector<int>& lags, float share)
    {
        const bool repeats = std::ranges::adjacent_find(lags) != lags.end();
        d_rules.push_back({lags, std::min(1.F, repeats ? hidden_by_repeats * share : share)});
    }

    std::size_t d_count;
    float d_power;
    std::vector<std::vector<sample>> d_forms; ///< The symbols, and their conjugates if they differ.
    std::vector<rule> d_rules;
};

/// How much of each symbol the input's samples hold.
class path_profile
{
public:
    path_profile(const training_set& training, signal_format format)
        : d_rate(format.rate), d_reach(path_reach * d_rate), d_powers(2 * d_reach + 1)
    {
        std::array<std::vector<sample>, 2> sums;
        sums.fill(std::vector<sample>(d_powers.size()));
        for (std::size_t n = 0; n < training.size(); ++n) {
            const position at = training.start.after(n, d_rate);
            const sample rotation = phasor(-training.phases[n] - format.carrier_phase(at.symbol));
            for (int i = -d_reach; i <= d_reach; ++i) {
                const sample x = training.input_level(at.cursor[i]) * rotation;
                sums[0][i + d_reach] += x * std::conj(training.symbols[n]);
                sums[1][i + d_reach] += x * training.symbols[n];
            }
        }
        for (std::size_t i = 0; i < d_powers.size(); ++i)
            d_powers[i] = std::norm(sums[0][i]) + std::norm(sums[1][i]);
        const float peak = std::ranges::max(d_powers) + 1e-30F;
        for (float& power : d_powers)
            power = power > harmless_share * peak ? power / peak : 0;
        const float total = std::reduce(d_powers.begin(), d_powers.end()) + 1e-30F;
        // A symbol that overlaps this one is itself disturbed by those that overlap it.
        d_influence[0] = 1;
        for (int step = 1; step <= path_reach; ++step) {
            float overlap = 0;
            for (std::size_t i = step * d_rate; i < d_powers.size(); ++i)
                overlap += std::sqrt(d_powers[i] * d_powers[i - step * d_rate]) / total;
            for (int ahead = step; ahead <= path_reach; ++ahead)
                d_influence[ahead] =
                    std::max(d_influence[ahead], overlap * d_influence[ahead - step]);
        }
    }

    /// Whether a term holds a rule's product, for this symbol or a later one that disturbs it.
    bool exploits(const term& product, rule known) const
    {
        for (int ahead = 0; ahead <= path_reach; ++ahead) {
            if (known.share * d_influence[ahead] < harmless_share)
                continue;
            do {
                float share = known.share * d_influence[ahead];
                for (int i = 0; i < product.order; ++i)
                    share *= holds(product.from, product.factors[i].lag, known.lags[i] - ahead);
                if (share > harmless_share)
                    return true;
            } while (std::ranges::next_permutation(known.lags).found);
        }
        return false;
    }

private:
    float holds(source from, int lag, int symbol) const
    {
        if (from == source::decided)
            return lag == symbol ? 1 : 0;
        const int path = symbol * d_rate - lag;
        return std::abs(path) <= d_reach ? d_powers[path + d_reach] : 0;
    }

    int d_rate, d_reach;
    std::vector<float> d_powers;                     ///< Of each path, beside the strongest.
    std::array<float, path_reach + 1> d_influence{}; ///< Of each later symbol on this one's error.
};

} // namespace

std::size_t period_of(std::span<const sample> symbols)
{
    // Random bits agree so well once in 1e10, and a few wrong decisions do not hide a period.
    constexpr std::size_t compared = 64, most_unlike = 7;
    for (std::size_t period = 1; period + compared <= symbols.size(); ++period) {
        std::size_t unlike = 0;
        for (std::size_t n = symbols.size() - compared; n < symbols.size() && unlike <= most_unlike;
             ++n)
            unlike += symbols[n] != symbols[n - period] ? 1 : 0;
        if (unlike <= most_unlike)
            return period;
    }
    return symbols.size();
}

std::size_t drop_recurrent_terms(std::vector<term>& candidates, const training_set& training,
                                 signal_format format)
{
    const training_set recent = training.latest(examined, format.rate);
    rule_finder finder(recent.symbols);
    std::optional<path_profile> paths;
    std::size_t dropped = 0;
    for (int order = 1; order <= 3; ++order) {
        if (std::ranges::none_of(candidates, [&](const term& t) { return t.order >= order; }))
            break;
        const std::vector<rule>& rules = finder.find(order);
        if (rules.empty())
            continue;
        const path_profile& profile = paths ? *paths : paths.emplace(recent, format);
        dropped += std::erase_if(candidates, [&](const term& product) {
            const auto exploited = [&](const rule& each) {
                return profile.exploits(product, each);
            };
            return product.order == order &&
                   (rules.size() > most_rules || std::ranges::any_of(rules, exploited));
        });
    }
    return dropped;
}

} // namespace gr::mlse::volterra
