// SPDX-License-Identifier: GPL-3.0-or-later
// Everything that a kernel hands back: items, their place in the input, tags and messages.
#pragma once

#include <gnuradio/mlse/kernel/fields.h>

#include <algorithm>
#include <cstddef>
#include <optional>
#include <span>

namespace gr::mlse
{

/// Where a run of symbols lies in the input: symbol k is at sample `first + k * spacing`, counted
/// from the first sample pushed since the kernel was made or last finished.
struct placement {
    double first = 0;
    double spacing = 1;
};

struct output {
    /// Consecutive symbols, `width` items each. The adapter moves input tags by these.
    struct run {
        placement place;
        std::uint64_t first_item;
        std::size_t symbols;
        unsigned width;
    };
    struct tag {
        std::uint64_t item;
        std::string key;
        std::variant<value, fields> content;
    };
    /// A PDU if it has a payload, otherwise a dictionary.
    struct message {
        std::string port;
        fields details;
        value payload;
    };

    std::vector<std::uint8_t> bytes; ///< The items not yet taken by the owner.
    std::uint64_t written = 0;       ///< Items ever written; tags and runs count in these.
    std::vector<run> runs;
    std::vector<tag> tags; ///< In order of item.
    std::vector<message> messages;
    /// An owner that reads only the items may clear this. A kernel may then skip tags and messages,
    /// and leave its status stale.
    bool wants_reports = true;
    double passed = 0; ///< A kernel that skips input sets this: no later run starts before it.

    /// `bytes` as items: std::uint8_t, float or sample, as the kernel's layout says.
    template <class Item>
    std::span<const Item> items() const
    {
        return {reinterpret_cast<const Item*>(bytes.data()), bytes.size() / sizeof(Item)};
    }

    /// Drops all that has been handed back, and keeps the counts, so that the stream can go on.
    void clear()
    {
        bytes.clear();
        runs.clear();
        tags.clear();
        messages.clear();
    }

    template <class Item>
    void write(std::span<const Item> items, placement place, unsigned width = 1)
    {
        if (items.empty())
            return;
        const auto* raw = reinterpret_cast<const std::uint8_t*>(items.data());
        bytes.insert(bytes.end(), raw, raw + items.size_bytes());
        runs.push_back({place, written, items.size() / width, width});
        written += items.size();
    }

    /// The input sample of an item's symbol, if one of `runs` holds it.
    std::optional<double> sample_of(std::uint64_t item) const
    {
        const auto after = std::ranges::upper_bound(runs, item, {}, &run::first_item);
        if (after == runs.begin())
            return {};
        const run& within = *(after - 1);
        const std::uint64_t symbol = (item - within.first_item) / within.width;
        if (symbol >= within.symbols)
            return {};
        return within.place.first + double(symbol) * within.place.spacing;
    }

    /// Tags the next item to be written.
    void tag_next(std::string key, std::variant<value, fields> content)
    {
        tags.push_back({written, std::move(key), std::move(content)});
    }
};

} // namespace gr::mlse
