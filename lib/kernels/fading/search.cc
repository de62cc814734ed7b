// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/fading/search.h"

#include <algorithm>
#include <bit>
#include <limits>

namespace gr::mlse::fading
{
namespace
{

constexpr float infinity = std::numeric_limits<float>::infinity();

/// A path that disagrees with a pilot pays this and is rotated to agree. Were it dropped instead,
/// the search could not recover from a fade in which every survivor slipped.
constexpr float slip_cost = 20;

/// Over that of the best path. One that trails by more than a fixed margin keeps has none to speak
/// of.
float likelihood(const survivor& one)
{
    constexpr float negligible = 8;
    return one.cost < negligible ? std::exp(-one.cost) : 0;
}

/// The most of some setting over the configurations whose metrics a search may be given.
template <class T>
T most_of(const configuration& config, T configuration::* setting)
{
    return config.selective ? std::max(config.*setting, *config.selective.*setting)
                            : config.*setting;
}

template <class T>
void make_room(std::vector<T>& store, std::size_t size)
{
    if (store.size() < size)
        store.resize(std::max(size, std::min(size + size / 2, store.capacity())));
}

template <class T>
void drop_front(std::vector<T>& store, std::size_t count, std::size_t used)
{
    std::shift_left(store.begin(), store.begin() + std::ptrdiff_t(used), std::ptrdiff_t(count));
}

} // namespace

search::search(const configuration& config, purpose use)
    : d_config(config), d_prunes(use != purpose::trial), d_trial(use != purpose::output),
      d_soft(!d_trial && config.soft()),
      d_estimates_wanted(!d_trial && config.given.format.kind == output_kind::equalized),
      d_symbol_in_state(!d_trial && config.symmetric() && !config.differential()),
      d_steps{{0, 1, 0}}, d_trail(1), d_lattice(config),
      d_owner(config.mask(most_of(config, &configuration::memory) + (d_symbol_in_state ? 1 : 0)) +
                  1,
              nowhere)
{
    const std::size_t branches =
        std::min(d_owner.size(), most_of(config, &configuration::max_survivors)) * config.alphabet;
    d_costs.resize(branches);
    d_shortlist.resize(branches);
    for (std::size_t number = 0; number < branches; ++number)
        d_parent_of.push_back(number / config.alphabet);
    for (unsigned bit = 0; bit + config.bits <= 64; bit += config.bits)
        d_lowest_bits |= std::uint64_t{1} << bit;
}

void search::run(const block& in, metric& costs, std::size_t most, bool weighs_doubt)
{
    most = std::min(most, d_owner.size());
    d_weighs_doubt = weighs_doubt;
    d_doubt = 0;
    reserve(most);
    for (std::size_t k = 0; k < in.symbols; ++k)
        take_step(k, d_trial ? no_pilot : in.pilots[k], costs, most);
    trace_back();
}

// A vector that grows needs its old and its new room at once, which at the most states is 1 GB.
void search::reserve(std::size_t most)
{
    const std::size_t symbols = block_symbols + held_symbols + 1;
    d_trail.reserve((symbols + d_config.alphabet) * most);
    if (d_estimates_wanted)
        d_soft_estimates.reserve(d_trail.capacity());
    if (d_soft)
        d_lattice.reserve(symbols * most);
}

inline survivor search::follow(const survivor* from, std::size_t number, int pilot) const
{
    const std::uint16_t parent = d_parent_of[number];
    const unsigned digit = number - parent * d_config.alphabet;
    const unsigned symbol =
        d_symbol_in_state ? d_config.next_symbol(from[parent].symbol, digit) : digit;
    return {from[parent].history << d_config.bits | digit, d_costs[number], parent,
            std::uint8_t(digit), std::uint8_t(pilot == no_pilot ? symbol : pilot)};
}

inline std::size_t search::state_of(const survivor& one) const
{
    const std::uint64_t digits = one.history & d_state_mask;
    return d_symbol_in_state ? digits << d_config.bits | one.symbol : digits;
}

/// Which branch wins is as random as the data, so this takes no jump that depends on it.
inline std::size_t search::shortlist(std::size_t branches, float limit)
{
    std::size_t count = 0;
    for (std::uint32_t number = 0; number < branches; ++number) {
        d_shortlist[count] = number;
        count += d_costs[number] <= limit ? 1 : 0;
    }
    return count;
}

inline void search::take_step(std::size_t k, int pilot, metric& costs, std::size_t most)
{
    // One load of both would wait for the two stores that have just written them.
    const std::size_t first = d_steps.back().first, end = first + d_steps.back().count;
    const std::size_t branches = (end - first) * d_config.alphabet;
    make_room(d_trail, end + branches);
    const std::span<const survivor> from(&d_trail[first], end - first);
    survivor* const next = &d_trail[end];

    const step_rule rule = costs.extend(k, from, d_costs.data());
    d_state_mask = rule.state_mask;
    if (pilot != no_pilot)
        charge_for_slips(from, pilot);
    float best = d_costs[0];
    for (std::size_t number = 1; number < branches; ++number)
        best = std::min(best, d_costs[number]);

    std::size_t count = shortlist(branches, d_prunes ? best + rule.margin : infinity);
    for (std::size_t i = 0; i < count; ++i) {
        next[i] = follow(from.data(), d_shortlist[i], pilot);
        next[i].cost -= best;
    }
    if (count > 1)
        count = merge({next, count}, most);

    if (d_soft)
        record_branches(from, {next, count}, pilot, best);
    if (d_estimates_wanted) {
        make_room(d_soft_estimates, d_trail.size());
        for (std::size_t parent = 0; parent < from.size(); ++parent)
            d_soft_estimates[first + parent] = costs.soft_estimate(k, parent);
    }
    costs.advance(k, {next, count});
    d_steps.push_back({std::uint32_t(end), std::uint32_t(count), rule.multiplications});
}

void search::charge_for_slips(std::span<const survivor> from, int pilot)
{
    for (std::size_t number = 0; number < from.size() * d_config.alphabet; ++number)
        if (follow(from.data(), number, no_pilot).symbol != pilot)
            d_costs[number] += slip_cost;
}

/// A dropped path's likelihood, times the digits in which it differs from one that is kept.
float search::errors_if_right(const survivor& dropped, const survivor& kept) const
{
    std::uint64_t differences = 0;
    for (unsigned bit = 0; bit < d_config.bits; ++bit)
        differences |= (dropped.history ^ kept.history) >> bit;
    return likelihood(dropped) * float(std::popcount(differences & d_lowest_bits));
}

/// Moves the cheapest candidate of each state to the front, and returns how many are kept.
std::size_t search::merge(std::span<survivor> candidates, std::size_t most)
{
    std::size_t count = 0;
    float errors = 0, total = 0;
    for (survivor one : candidates) {
        total += d_weighs_doubt ? likelihood(one) : 0;
        std::int32_t& owner = d_owner[state_of(one)];
        if (owner == nowhere) {
            owner = std::int32_t(count);
            candidates[count++] = one;
            continue;
        }
        if (one.cost < candidates[owner].cost)
            std::swap(one, candidates[owner]);
        errors += d_weighs_doubt ? errors_if_right(one, candidates[owner]) : 0;
    }
    const std::span merged = candidates.first(count);
    for (const survivor& one : merged)
        d_owner[state_of(one)] = nowhere;
    if (count > most)
        std::ranges::nth_element(merged, merged.begin() + std::ptrdiff_t(most), {},
                                 &survivor::cost);
    if (count > most && d_weighs_doubt) {
        const survivor best = std::ranges::min(merged.first(most), {}, &survivor::cost);
        for (const survivor& one : merged.subspan(most))
            errors += errors_if_right(one, best);
    }
    if (errors > 0)
        d_doubt += errors / total;
    return std::min(count, most);
}

void search::record_branches(std::span<const survivor> from, std::span<const survivor> kept,
                             int pilot, float best)
{
    d_branches.resize(from.size() * d_config.alphabet);
    for (std::size_t i = 0; i < kept.size(); ++i)
        d_owner[state_of(kept[i])] = std::int32_t(i);
    for (std::size_t number = 0; number < d_branches.size(); ++number) {
        const survivor one = follow(from.data(), number, pilot);
        d_branches[number] = {one.cost - best, d_owner[state_of(one)], one.symbol};
    }
    for (const survivor& one : kept)
        d_owner[state_of(one)] = nowhere;
    d_lattice.add(d_branches, kept);
}

void search::trace_back()
{
    const std::span last = newest();
    std::size_t place = std::ranges::min_element(last, {}, &survivor::cost) - last.begin();
    d_path.resize(size());
    for (std::size_t k = size(); k > 0; --k) {
        const survivor& one = d_trail[d_steps[k].first + place];
        place = d_steps[k - 1].count == 1 ? 0 : one.parent; // Mostly, no wait for the load.
        d_path[k - 1] = one;
    }
}

void search::rewind()
{
    d_steps.resize(d_block_start + 1);
    if (d_soft)
        d_lattice.truncate(d_block_start);
}

void search::release(std::size_t symbols)
{
    const step oldest = d_steps[symbols], last = d_steps.back();
    drop_front(d_trail, oldest.first, last.first + last.count);
    if (d_estimates_wanted)
        drop_front(d_soft_estimates, oldest.first, last.first);
    if (d_soft)
        d_lattice.release(symbols);
    d_steps.erase(d_steps.begin(), d_steps.begin() + std::ptrdiff_t(symbols));
    for (step& one : d_steps)
        one.first -= oldest.first;
    d_path.erase(d_path.begin(), d_path.begin() + std::ptrdiff_t(symbols));
    d_block_start = size();
}

sample search::soft_estimate(std::size_t symbol) const
{
    return d_soft_estimates[d_steps[symbol].first + d_path[symbol].parent];
}

} // namespace gr::mlse::fading
