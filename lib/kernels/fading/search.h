// SPDX-License-Identifier: GPL-3.0-or-later
// The breadth-first search: extend, prune, merge and bound, then trace back.
#pragma once

#include "kernels/fading/lattice.h"

namespace gr::mlse::fading
{

class search
{
public:
    /// A trial only finds the best path through one block: it has no margin, no pilots and no
    /// soft output. The third kind differs from it in having the margin.
    enum class purpose { output, trial, without_pilots };

    search(const configuration& config, purpose use);

    /// Searches the block that the metric has loaded, and keeps at most `most` survivors.
    void run(const block& in, metric& costs, std::size_t most, bool weighs_doubt);
    /// If the last run weighed it: the wrong digits to expect, by the paths that it had to drop.
    double doubt() const { return d_doubt; }
    /// Before the first run: the symbol that the first phase step starts from.
    void start_from(std::uint8_t symbol) { d_trail[0].symbol = symbol; }

    /// Undoes the runs since the last `release`.
    void rewind();
    /// Forgets the oldest symbols, and accepts the rest as searched.
    void release(std::size_t symbols);

    /// The symbols searched and not released.
    std::size_t size() const { return d_steps.size() - 1; }
    /// These give each of those symbols, after a run.
    path best_path() const { return d_path; }
    void llrs(std::span<const std::uint8_t> labels, std::vector<float>& out)
    {
        d_lattice.llrs(newest(), labels, out);
    }
    sample soft_estimate(std::size_t symbol) const;
    /// The work for a symbol: the survivors that were extended, and their multiplications.
    unsigned survivors(std::size_t symbol) const { return d_steps[symbol].count; }
    unsigned multiplications(std::size_t symbol) const
    {
        return d_steps[symbol + 1].multiplications;
    }

private:
    /// Where the survivors after one symbol are in the trail.
    struct step {
        std::uint32_t first, count, multiplications;
    };
    static constexpr std::int32_t nowhere = lattice::pruned;

    std::span<const survivor> newest() const
    {
        return {&d_trail[d_steps.back().first], d_steps.back().count};
    }

    void reserve(std::size_t most);
    void take_step(std::size_t k, int pilot, metric& costs, std::size_t most);
    survivor follow(const survivor* from, std::size_t number, int pilot) const;
    std::size_t state_of(const survivor& one) const;
    void charge_for_slips(std::span<const survivor> from, int pilot);
    std::size_t shortlist(std::size_t branches, float limit);
    float errors_if_right(const survivor& dropped, const survivor& kept) const;
    std::size_t merge(std::span<survivor> candidates, std::size_t most);
    void record_branches(std::span<const survivor> from, std::span<const survivor> kept, int pilot,
                         float best);
    void trace_back();

    const configuration& d_config;
    const bool d_prunes, d_trial, d_soft, d_estimates_wanted, d_symbol_in_state;
    std::vector<std::uint16_t> d_parent_of; ///< For each branch number.
    std::uint64_t d_state_mask = 0;
    std::uint64_t d_lowest_bits = 0; ///< Of each digit of a history.
    bool d_weighs_doubt = false;
    double d_doubt = 0;

    std::vector<step> d_steps; ///< The first holds the survivors before the oldest symbol.
    std::size_t d_block_start = 0;
    std::vector<survivor> d_trail;
    std::vector<sample>
        d_soft_estimates; ///< Beside `d_trail`: the value that followed each survivor.
    lattice d_lattice;
    std::vector<survivor> d_path;

    std::vector<float> d_costs;
    std::vector<lattice::branch> d_branches;
    std::vector<std::uint32_t> d_shortlist;
    std::vector<std::int32_t> d_owner; ///< Of each state; `nowhere` between steps.
};

} // namespace gr::mlse::fading
