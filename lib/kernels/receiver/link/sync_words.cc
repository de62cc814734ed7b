// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/receiver/link/sync_words.h"

#include "core/check.h"

#include <algorithm>

namespace gr::mlse
{
namespace
{

using step = layout_walker::step;
/// The limits that the manual gives. A sync word starts within so many symbols of its frame.
constexpr std::size_t sync_reach = 1024, shortest_word = 8, longest_word = 512, most_words = 16;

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

std::vector<sync_pattern> sync_words(const checked_layout& rules)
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

} // namespace gr::mlse
