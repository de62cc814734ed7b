// SPDX-License-Identifier: GPL-3.0-or-later
#include "trellis/trellis.h"

#include <algorithm>
#include <map>
#include <numeric>
#include <stdexcept>
#include <unordered_map>
#include <utility>

namespace gr::mlse
{
namespace
{

constexpr std::size_t max_branches = 4194304;

/// Numbers names in the order in which they first appear.
struct name_list {
    unsigned add(const state_name& name)
    {
        const auto [entry, is_new] = numbers.try_emplace(name, unsigned(names.size()));
        if (is_new)
            names.push_back(name);
        return entry->second;
    }

    std::vector<state_name> names;
    std::unordered_map<state_name, unsigned> numbers;
};

/// Gives equal lists of transitions one number.
struct subset_list {
    unsigned add(const std::vector<transition>& transitions)
    {
        const auto [entry, is_new] = numbers.try_emplace(transitions, unsigned(subsets.size()));
        if (is_new)
            subsets.push_back(transitions);
        return entry->second;
    }

    std::vector<std::vector<transition>> subsets;
    std::map<std::vector<transition>, unsigned> numbers;
};

char16_t low_bits(unsigned label, unsigned depth)
{
    return label == no_symbol ? no_symbol : char16_t(label & ((1U << depth) - 1));
}

/// Finds the states that the encoder can be in.
class state_finder
{
public:
    state_finder(const code_graph& graph, std::span<const std::uint8_t> labels,
                 const partition& depths)
        : d_graph(graph), d_labels(labels), d_depths(depths)
    {
    }

    state_name after(const state_name& name, const code_graph::edge& edge) const
    {
        state_name next(name.size(), char16_t(edge.target));
        for (std::size_t lag = 0; lag < d_depths.size(); ++lag)
            next[lag + 1] =
                low_bits(lag ? name[lag] : d_labels[d_graph.point(edge.action)], d_depths[lag]);
        return next;
    }

    /// The states of each phase, or nothing if there are too many.
    std::vector<name_list> find(unsigned limit) const
    {
        std::vector<name_list> phases(d_graph.period());
        for (unsigned node = 0; node < d_graph.nodes(0); ++node)
            phases[0].add(without_past(node));
        // Run until every name has a whole past, then once more to fill the inner phases. A node
        // that nothing leads to is put back each time.
        for (std::size_t run = 0; run < d_depths.size() + d_graph.period();) {
            for (unsigned phase = 0; phase < d_graph.period(); ++phase, ++run) {
                std::optional<name_list> next = successors(phases[phase], phase);
                if (!next)
                    return {};
                phases[d_graph.next_phase(phase)] = std::move(*next);
            }
            add_missing_nodes(phases[0]);
            if (phases[0].names.size() > limit)
                return {};
        }
        return phases;
    }

private:
    state_name without_past(unsigned node) const
    {
        return char16_t(node) + state_name(d_depths.size(), no_symbol);
    }

    std::optional<name_list> successors(const name_list& states, unsigned phase) const
    {
        name_list next;
        std::size_t branches = 0;
        std::vector<unsigned> last_source;
        for (unsigned source = 0; source < states.names.size(); ++source) {
            for (const code_graph::edge& edge : d_graph.edges(phase, states.names[source][0])) {
                const unsigned target = next.add(after(states.names[source], edge));
                last_source.resize(next.names.size(), ~0U);
                branches += std::exchange(last_source[target], source) != source;
            }
            if (next.names.size() > max_trellis_states || branches > max_branches)
                return std::nullopt;
        }
        return next;
    }

    void add_missing_nodes(name_list& states) const
    {
        std::vector<bool> present(d_graph.nodes(0));
        for (const state_name& name : states.names)
            present[name[0]] = true;
        for (unsigned node = 0; node < present.size(); ++node)
            if (!present[node])
                states.add(without_past(node));
    }

    const code_graph& d_graph;
    std::span<const std::uint8_t> d_labels;
    const partition& d_depths;
};

std::optional<unsigned> count_uncoded_states(std::size_t points, const partition& depths,
                                             unsigned limit)
{
    const auto subsets = [&](unsigned depth) { return std::min(points, std::size_t(1) << depth); };
    std::size_t states = 1;
    for (const int depth : depths) {
        states *= subsets(depth);
        if (states > limit)
            return std::nullopt;
    }
    if (!depths.empty() && states * subsets(depths[0]) > max_branches)
        return std::nullopt;
    return unsigned(states);
}

void sort_by_target(trellis& result)
{
    for (trellis::section& section : result.sections)
        std::ranges::sort(section.branches, {}, [](const trellis::branch& branch) {
            return std::tuple(branch.target, branch.source, branch.subset);
        });
}

/// A branch that spans several symbols, with the subsets at its two ends.
struct long_branch {
    unsigned source, target, newest, oldest;
};

struct long_section {
    unsigned sources;
    std::vector<long_branch> branches;
};

/// The code's own graph, with parallel edges merged if `depth` bits of their labels agree.
std::vector<long_section> merged_edges(const code_graph& graph,
                                       std::span<const std::uint8_t> labels, unsigned depth,
                                       subset_list& subsets)
{
    std::vector<long_section> sections;
    for (unsigned phase = 0; phase < graph.period(); ++phase) {
        long_section& section = sections.emplace_back(long_section{graph.nodes(phase), {}});
        for (unsigned node = 0; node < section.sources; ++node) {
            std::map<std::pair<unsigned, char16_t>, std::vector<transition>> groups;
            for (const auto& [target, action] : graph.edges(phase, node))
                groups[{target, low_bits(labels[graph.point(action)], depth)}].push_back(action);
            for (const auto& [key, transitions] : groups) {
                const unsigned subset = subsets.add(transitions);
                section.branches.push_back({node, key.first, subset, subset});
            }
        }
    }
    return sections;
}

/// Makes a state of each branch. Branches stay in the order of their sources.
std::vector<long_section> lengthened(const std::vector<long_section>& sections)
{
    std::vector<long_section> longer;
    for (std::size_t phase = 0; phase < sections.size(); ++phase) {
        const auto& earlier = sections[(phase + sections.size() - 1) % sections.size()].branches;
        const auto& later = sections[phase].branches;
        long_section& section = longer.emplace_back(long_section{unsigned(earlier.size()), {}});
        for (unsigned source = 0; source < earlier.size(); ++source) {
            const long_branch& first = earlier[source];
            for (const long_branch& second :
                 std::ranges::equal_range(later, first.target, {}, &long_branch::source))
                section.branches.push_back(
                    {source, unsigned(&second - later.data()), second.newest, first.oldest});
        }
    }
    return longer;
}

} // namespace

unsigned trellis::width() const
{
    return std::ranges::max_element(sections, {}, &section::sources)->sources;
}

std::optional<unsigned> count_states(const code_graph& graph, std::span<const std::uint8_t> labels,
                                     const partition& depths, unsigned limit)
{
    limit = std::min(limit, max_trellis_states);
    if (!graph.coded())
        return count_uncoded_states(labels.size(), depths, limit);
    const std::vector<name_list> phases = state_finder(graph, labels, depths).find(limit);
    if (phases.empty())
        return std::nullopt;
    return unsigned(phases[0].names.size());
}

trellis make_trellis(const code_graph& graph, std::span<const std::uint8_t> labels,
                     const partition& depths, std::vector<std::vector<state_name>>* names)
{
    const state_finder finder(graph, labels, depths);
    std::vector<name_list> phases = finder.find(max_trellis_states);

    trellis result;
    result.sections.resize(graph.period());
    subset_list subsets;
    std::map<unsigned, std::vector<transition>> by_target;
    // States put back for want of a past may lead to new ones, so go round until none appears.
    for (unsigned phase = 0, idle = 0; idle < graph.period(); phase = graph.next_phase(phase)) {
        trellis::section& section = result.sections[phase];
        idle = section.sources == phases[phase].names.size() ? idle + 1 : 0;
        for (; section.sources < phases[phase].names.size(); ++section.sources) {
            const state_name name = phases[phase].names[section.sources];
            by_target.clear();
            for (const code_graph::edge& edge : graph.edges(phase, name[0]))
                by_target[phases[graph.next_phase(phase)].add(finder.after(name, edge))].push_back(
                    edge.action);
            for (const auto& [target, transitions] : by_target)
                section.branches.push_back({section.sources, target, subsets.add(transitions)});
        }
    }
    for (unsigned phase = 0; phase < graph.period(); ++phase)
        result.sections[phase].targets = result.sections[graph.next_phase(phase)].sources;
    sort_by_target(result);
    result.subsets = std::move(subsets.subsets);
    result.starts.resize(graph.nodes(0));
    for (unsigned state = result.states(); state-- > 0;)
        result.starts[phases[0].names[state][0]] = state;
    if (names) {
        names->clear();
        for (name_list& phase : phases)
            names->push_back(std::move(phase.names));
    }
    return result;
}

std::optional<two_way_trellis> make_two_way_trellis(const code_graph& graph,
                                                    std::span<const std::uint8_t> labels,
                                                    unsigned depth, unsigned span, unsigned limit)
{
    subset_list subsets;
    std::vector<long_section> sections = merged_edges(graph, labels, span ? depth : 0, subsets);
    std::vector<unsigned> starts(graph.nodes(0));
    std::iota(starts.begin(), starts.end(), 0);
    for (unsigned symbols = 0; symbols < span; ++symbols) {
        const std::vector<long_branch>& entering = sections.back().branches;
        if (entering.size() > limit)
            return std::nullopt;
        for (unsigned& start : starts) {
            const auto found = std::ranges::find(entering, start, &long_branch::target);
            if (found == entering.end())
                return std::nullopt;
            start = unsigned(found - entering.begin());
        }
        sections = lengthened(sections);
    }
    if (sections[0].sources > limit)
        return std::nullopt;

    const trellis blank{std::vector<trellis::section>(graph.period()), subsets.subsets, starts};
    two_way_trellis result{blank, blank, span};
    for (unsigned phase = 0; phase < graph.period(); ++phase) {
        trellis::section& ahead = result.forward.sections[phase];
        trellis::section& back =
            result.backward.sections[(phase + span * (graph.period() - 1)) % graph.period()];
        back.targets = ahead.sources = sections[phase].sources;
        back.sources = ahead.targets = sections[graph.next_phase(phase)].sources;
        for (const long_branch& branch : sections[phase].branches) {
            ahead.branches.push_back({branch.source, branch.target, branch.newest});
            back.branches.push_back({branch.target, branch.source, branch.oldest});
        }
    }
    sort_by_target(result.forward);
    sort_by_target(result.backward);
    return result;
}

void refuse_full_trellis(unsigned memory)
{
    throw std::invalid_argument(
        "the trellis for a memory of " + std::to_string(memory) +
        " symbols is too large (over 65536 states or 4194304 branches): set a smaller memory, or "
        "use a reduced search: m_algorithm_equalizer, rsse_equalizer or, for LLRs, "
        "efdfa_equalizer");
}

} // namespace gr::mlse
