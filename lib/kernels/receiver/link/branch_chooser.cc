// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/receiver/link/branch_chooser.h"

#include <array>
#include <numeric>
#include <utility>

namespace gr::mlse
{
namespace
{

using step = layout_walker::step;
/// Over all hypotheses, which bounds the memory.
constexpr std::size_t most_symbols_in_all = 1 << 21;
/// Symbols that show the share of data among them.
constexpr std::size_t rate_window = 1024;
/// The share of the estimates that may be anywhere, whatever was sent.
constexpr float outliers = 0.01F;

// These are empirical. benchmarks/shortwave.py shows their effect.
/// Nats. A hypothesis falls when it is behind by the margin, which grows with the root of the
/// symbols, or at the last by a tie. Repeats agree by chance up to the third.
constexpr double least_margin = 16, margin_growth = 1.5, tie = 10, chance_agreement = 10;
/// Nats per symbol by which a clear signal beats random symbols.
constexpr double clear_score = 0.15;
/// An estimate with more variance than this says nothing.
constexpr float uninformed = 100;
/// Symbols. The choice is final this long after the deepest interleaver has had 9 quarters of its
/// depth; and a branch that has once fitted is excused for so long.
constexpr std::size_t longest_wait = 8192, waited_quarters = 9, excused = 2048;
/// Keeps the logarithm finite where two sure repeats disagree.
constexpr float least_agreement = 1e-4F;

} // namespace

branch_chooser::branch_chooser(const checked_layout& rules, const layout_walker& walker,
                               std::int64_t first)
    : d_rules(rules), d_first(first), d_live{{walker}}
{
}

void branch_chooser::walk(std::size_t length)
{
    for (std::size_t i = 0; i < d_live.size(); ++i)
        while (!d_live[i].stopped &&
               (d_live[i].symbols.size() < length || d_live[i].path.empty())) {
            hypothesis& one = d_live[i];
            const auto [what, part] =
                one.walker.next(one.symbols, std::int64_t(length - one.symbols.size()));
            const bool coded = part != nullptr && part->what == layout_segment::kind::coded;
            if (what == step::open && coded) {
                one.codes.push_back(
                    {&d_rules.coding_of(*part), one.walker.steps(), one.symbols.size()});
            } else if (what == step::close && coded && !one.codes.empty()) {
                one.codes.back().end = one.symbols.size();
            } else if (what == step::choice &&
                       d_live.size() + part->branches.size() <= most_hypotheses) {
                const hypothesis before = one;
                for (std::size_t branch = 0; branch < part->branches.size(); ++branch) {
                    hypothesis& taken = branch == 0 ? d_live[i] : d_live.emplace_back(before);
                    taken.walker.choose(branch);
                    taken.path.push_back(branch);
                }
            } else {
                one.stopped = what == step::end || what == step::fault || what == step::choice ||
                              (what == step::close && part->what == layout_segment::kind::header);
            }
        }
}

void branch_chooser::keep_senders_of(const sync_pattern& word)
{
    walk(std::max<std::int64_t>(word.range().end - d_first, 0));
    std::erase_if(d_live, [&](const hypothesis& one) {
        for (std::int64_t k = std::max(word.offset, d_first);
             k < word.range().end && k - d_first < std::ssize(one.symbols); ++k)
            if (const planned_symbol& sent = one.symbols[k - d_first];
                sent.data != nullptr || !is_same(sent.value, word.symbols[k - word.offset]))
                return true;
        return false;
    });
}

void branch_chooser::extend(symbol_timeline& timeline, std::int64_t end)
{
    walk(std::max<std::int64_t>(end - d_first, 0));
    for (std::int64_t k = timeline.end(); k < end; ++k) {
        std::optional<frame_symbol> shared;
        for (const hypothesis& one : d_live) {
            if (k - d_first >= std::ssize(one.symbols))
                continue;
            const frame_symbol sent = symbol_timeline::planned(one.symbols[k - d_first]);
            const bool agrees = sent.is_known() && (!shared || is_same(shared->mean, sent.mean));
            shared = agrees ? symbol_timeline::planned({sent.mean}) : frame_symbol{};
            if (!agrees)
                break;
        }
        if (!shared)
            return;
        timeline.push_back(*shared);
    }
}

/// Against Gaussian symbols. It leaves the LLRs of the run's coded bits.
double branch_chooser::score_run(hypothesis& one, const coded_run& run, std::size_t length)
{
    const coding& rules = *run.rules;
    slot_cursor slots(rules, rules.ends == layout_segment::ending::zero ? run.steps : std::nullopt);
    const std::int64_t width = rules.code.output_bits,
                       origin = (std::min<std::int64_t>(rules.least_from(0), 0) - width + 1) /
                                width * width;
    d_totals.clear();
    double sum = 0, agreeing = 0, agreed = 0;
    for (std::size_t k = run.first; k < std::min(run.end, length);) {
        const planned_symbol& first = one.symbols[k];
        const std::size_t chips = first.data != nullptr ? first.data->chips : 1;
        if (k + chips > length)
            break;
        d_chances.assign(first.data != nullptr ? first.data->size() : 1, 0);
        for (const std::size_t end = k + chips; k < end; ++k) {
            const auto [seen, noise] = estimates[k];
            const planned_symbol& plan = one.symbols[k];
            const float anyway = std::norm(seen) / (noise + 1) + std::log((noise + 1) / noise);
            for (std::size_t label = 0; label < d_chances.size(); ++label)
                d_chances[label] +=
                    anyway -
                    std::norm(seen - plan.value * (plan.data != nullptr
                                                       ? plan.data->of_chip(plan.chip)[label]
                                                       : 1.F)) /
                        noise;
        }
        const float best = std::max(std::ranges::max(d_chances), 0.F);
        for (float& chance : d_chances)
            chance = (1 - outliers) * std::exp(std::max(chance - best, -widest_exponent)) +
                     outliers * std::exp(-std::min(best, widest_exponent));
        const float total = std::reduce(d_chances.begin(), d_chances.end());
        const float term = best + std::log(total / float(d_chances.size()));
        sum += term;
        one.on_known += first.data == nullptr ? term : 0;
        one.known += first.data == nullptr ? 1 : 0;
        for (unsigned bit = first.data != nullptr ? first.data->width : 0; bit-- > 0;) {
            std::array<float, 2> sides{};
            for (std::size_t label = 0; label < d_chances.size(); ++label)
                sides[(label ^ first.flip) >> bit & 1U] += d_chances[label];
            const auto place = std::size_t(slots.next() - origin);
            d_totals.resize(std::max(d_totals.size(), place + 1));
            // Repeats that agree are evidence too, over the stretch in which they do.
            const float llr = std::log(sides[1] / sides[0]);
            if (d_totals[place] != 0)
                agreeing = std::max(
                    agreeing + std::log(1 + std::tanh(llr / 2) * std::tanh(d_totals[place] / 2) +
                                        least_agreement),
                    0.0);
            agreed = std::max(agreed, agreeing);
            d_totals[place] += llr;
        }
    }
    return sum + std::max(agreed - chance_agreement, 0.0) + code_evidence(rules.code, d_totals);
}

double branch_chooser::score(hypothesis& one, std::size_t length)
{
    length = std::min(length, one.symbols.size());
    double sum = 0;
    std::size_t done = one.known = 0;
    one.on_known = 0;
    for (const coded_run& run : one.codes) {
        sum += score_run(one, {&d_rules.plain, {}, done, run.first}, length) +
               score_run(one, run, length);
        done = run.end;
    }
    return sum + score_run(one, {&d_rules.plain, {}, done}, length);
}

/// The symbols that the deepest interleaver of those left spans.
std::size_t branch_chooser::deepest_code() const
{
    double most = 0;
    for (const hypothesis& one : d_live) {
        double bits = 1;
        for (const planned_symbol& symbol :
             std::span(one.symbols).last(std::min<std::size_t>(one.symbols.size(), rate_window)))
            bits += symbol.starts_label() ? symbol.data->width : 0;
        for (const coded_run& run : one.codes)
            most = std::max(most, double(run.rules->depth()) *
                                      double(std::min(one.symbols.size(), rate_window)) / bits);
    }
    return std::size_t(most);
}

branch_chooser::verdict branch_chooser::weigh(bool final)
{
    if (d_live.empty())
        return verdict::none_fits;
    const std::size_t length = estimates.size();
    // By then, every interleaver has shown its code for a while, even behind lost samples.
    walk(rate_window);
    const std::size_t depth = deepest_code();
    d_deepest = std::max(d_deepest, depth);
    const bool exhausted = length * d_live.size() > most_symbols_in_all ||
                           length > waited_quarters * depth / 4 + longest_wait;
    final = final || exhausted;
    if (agreed().empty() && !final && 3 * length < 4 * d_weighed + 1)
        return verdict::undecided;
    if (length == 0)
        return !agreed().empty() ? verdict::decided
               : final           ? verdict::none_fits
                                 : verdict::undecided;
    d_weighed = length;
    for (hypothesis& one : d_live)
        one.score = score(one, length);
    // A model that is a little wrong adds up over many symbols.
    const auto informed = double(std::ranges::count_if(
        estimates, [](const gaussian_belief& seen) { return seen.variance < uninformed; }));
    const double best = best_score(), margin = least_margin + margin_growth * std::sqrt(informed);
    // That is not so of known symbols at the same places.
    const hypothesis& leader = *std::ranges::max_element(d_live, {}, &hypothesis::score);
    std::erase_if(d_live,
                  [&, known = leader.known, on_known = leader.on_known](const hypothesis& one) {
                      return one.score < best - (final ? tie : margin) ||
                             (one.known == known && one.on_known < on_known - 2 * tie);
                  });
    // Once a branch has fitted, a fade that the equalizer misjudges does not undo that.
    d_has_fitted = d_has_fitted || best > 2 * tie;
    if (best < -margin && (!d_has_fitted || length > excused))
        return verdict::none_fits;
    // No code has shown itself, though each had time to.
    if (final && agreed().empty() && best > margin + clear_score * double(length) &&
        length > depth * 3 / 4 &&
        std::ranges::count_if(d_live, [](const hypothesis& one) { return one.codes.empty(); }) == 1)
        std::erase_if(d_live, [](const hypothesis& one) { return !one.codes.empty(); });
    if (final && agreed().empty() && best > tie &&
        std::ranges::all_of(d_live, &hypothesis::stopped))
        d_live = {*std::ranges::max_element(d_live, {}, &hypothesis::score)};
    const bool early = length < d_deepest * 3 / 4 &&
                       std::ranges::all_of(
                           d_live,
                           [](const hypothesis& one) {
                               return one.codes.empty() && !one.stopped && one.on_known < 2 * tie;
                           });
    return !agreed().empty() && !early ? verdict::decided
           : final                     ? verdict::none_fits
                                       : verdict::undecided;
}

double branch_chooser::best_score() const
{
    return d_live.empty() ? 0 : std::ranges::max_element(d_live, {}, &hypothesis::score)->score;
}

std::vector<std::size_t> branch_chooser::agreed() const
{
    std::vector<std::size_t> shared = d_live.empty() ? std::vector<std::size_t>() : d_live[0].path;
    for (const hypothesis& one : d_live)
        shared.erase(std::ranges::mismatch(shared, one.path).in1, shared.end());
    return shared;
}

} // namespace gr::mlse
