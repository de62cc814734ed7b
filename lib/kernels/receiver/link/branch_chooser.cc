// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/receiver/link/branch_chooser.h"

#include "core/check.h"

#include <array>
#include <numeric>
#include <utility>

namespace gr::mlse
{
namespace
{

using step = layout_walker::step;
constexpr std::size_t most_hypotheses = 512, most_symbols_in_all = 1 << 21;
/// A sync word starts within so many symbols of its frame.
constexpr std::size_t sync_reach = 1024, shortest_word = 8, longest_word = 512, most_words = 16;
/// Symbols that show the share of data among them.
constexpr std::size_t rate_window = 1024;
/// The share of the estimates that may be anywhere, whatever was sent.
constexpr float outliers = 0.01F;

bool is_same(sample one, sample other) { return std::norm(one - other) < 1e-6F; }

/// Lists the known segments near the start of each way through a layout.
struct known_lister {
    struct way {
        layout_walker walker;
        std::vector<planned_symbol> symbols{};
        std::vector<sync_pattern> known{};
    };

    void follow(way one)
    {
        while (one.symbols.size() < sync_reach && ways.size() < most_hypotheses) {
            const std::size_t first = one.symbols.size();
            const auto [what, part] = one.walker.next(one.symbols, longest_word);
            if (what == step::choice) {
                for (std::size_t branch = 0; branch < part->branches.size(); ++branch) {
                    way taken = one;
                    taken.walker.choose(branch);
                    follow(std::move(taken));
                }
                return;
            }
            if (what == step::end || what == step::fault ||
                (what == step::close && part->what == layout_segment::kind::header))
                break;
            if (what != step::symbols || part->what != layout_segment::kind::known)
                continue;
            sync_pattern word{std::int64_t(first), {}};
            for (const planned_symbol& symbol : std::span(one.symbols).subspan(first))
                word.symbols.push_back(symbol.value);
            if (word.symbols.size() >= shortest_word &&
                std::ranges::count(part->symbols, part->symbols[0]) < std::ssize(part->symbols))
                one.known.push_back(std::move(word));
        }
        for (sync_pattern& word : one.known)
            add_neighbours(one.symbols, word);
        ways.push_back(std::move(one.known));
    }

    /// Known symbols that are among the data's points pass for data.
    void add_neighbours(std::span<const planned_symbol> symbols, sync_pattern& word) const
    {
        constexpr std::size_t sufficient = 48, most = 160;
        const auto end = std::size_t(word.range().end);
        const alphabet* points = end < symbols.size() ? symbols[end].data : nullptr;
        if (word.symbols.size() >= sufficient || points == nullptr || points->chips > 1)
            return;
        const auto suits = [&](std::size_t k) {
            const sample plain = symbols[k].value * sample(std::polar(1.0, -rotation * double(k)));
            return symbols[k].data != nullptr
                       ? symbols[k].data == points && is_same(plain, 1)
                       : std::ranges::any_of(points->points,
                                             [&](sample point) { return is_same(point, plain); });
        };
        word.beside = points;
        while (word.after < most && end + word.after < symbols.size() && suits(end + word.after))
            ++word.after;
        while (word.before < std::min<std::size_t>(most, word.offset) &&
               suits(word.offset - word.before - 1))
            ++word.before;
    }

    double rotation;
    std::vector<std::vector<sync_pattern>> ways;
};

} // namespace

std::vector<sync_pattern> branch_chooser::sync_words(const checked_layout& rules)
{
    known_lister lister{rules.layout.rotation, {}};
    lister.follow({layout_walker(rules)});
    const auto longest = [](const std::vector<sync_pattern>& words) {
        return std::ranges::max(words, {},
                                [](const sync_pattern& word) { return word.symbols.size(); });
    };
    std::vector<sync_pattern> shared = lister.ways[0], own;
    for (const std::vector<sync_pattern>& way : lister.ways) {
        require(!way.empty(), "layout needs a sync word: a Known segment of 8 or more symbols that "
                              "vary, within its first 1024 and before any header ends");
        std::erase_if(shared, [&](const sync_pattern& word) {
            return std::ranges::find(way, word) == way.end();
        });
        if (const sync_pattern word = longest(way); std::ranges::find(own, word) == own.end())
            own.push_back(word);
    }
    constexpr std::size_t ample = 48;
    if (!shared.empty() &&
        longest(shared).symbols.size() >= std::min(ample, longest(own).symbols.size()))
        own = {longest(shared)};
    require(own.size() <= most_words, "layout's branches may have at most 16 different sync words");
    for (sync_pattern& word : own)
        for (const std::vector<sync_pattern>& way : lister.ways)
            if (const auto same = std::ranges::find(way, word); same != way.end()) {
                word.before = same->beside == word.beside ? std::min(word.before, same->before) : 0;
                word.after = same->beside == word.beside ? std::min(word.after, same->after) : 0;
            }
    return own;
}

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
            chance = (1 - outliers) * std::exp(std::max(chance - best, -30.F)) +
                     outliers * std::exp(-std::min(best, 30.F));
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
                    agreeing +
                        std::log(1 + std::tanh(llr / 2) * std::tanh(d_totals[place] / 2) + 1e-4F),
                    0.0);
            agreed = std::max(agreed, agreeing);
            d_totals[place] += llr;
        }
    }
    return sum + std::max(agreed - 10, 0.0) + code_evidence(rules.code, d_totals);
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
    const bool exhausted =
        length * d_live.size() > most_symbols_in_all || length > 9 * depth / 4 + 8192;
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
        estimates, [](const gaussian_belief& seen) { return seen.variance < 100; }));
    const double best = best_score(), margin = 16 + 1.5 * std::sqrt(informed);
    constexpr double tie = 10;
    // That is not so of known symbols at the same places.
    const hypothesis& leader = *std::ranges::max_element(d_live, {}, &hypothesis::score);
    std::erase_if(d_live,
                  [&, known = leader.known, on_known = leader.on_known](const hypothesis& one) {
                      return one.score < best - (final ? tie : margin) ||
                             (one.known == known && one.on_known < on_known - 2 * tie);
                  });
    // Once a branch has fitted, a fade that the equalizer misjudges does not undo that.
    d_has_fitted = d_has_fitted || best > 2 * tie;
    if (best < -margin && (!d_has_fitted || length > 2048))
        return verdict::none_fits;
    // No code has shown itself, though each had time to.
    if (final && agreed().empty() && best > margin + 0.15 * double(length) &&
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
