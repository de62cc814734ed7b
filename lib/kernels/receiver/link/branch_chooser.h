// SPDX-License-Identifier: GPL-3.0-or-later
// Finds which branch of a Choice was sent, where no header says.
//
// Each way through the layout from there is a hypothesis. The channel is followed on the known
// symbols that they all share. Each is then weighed on the estimates of the other symbols: by its
// own known symbols, its alphabets and its codes.
#pragma once

#include "equalize/banded_mmse.h"
#include "kernels/receiver/link/symbol_timeline.h"
#include "kernels/receiver/link/sync_words.h"

namespace gr::mlse
{

class branch_chooser
{
public:
    /// The walker stands at a Choice, or at the start, and its next symbol is `first`.
    branch_chooser(const checked_layout& rules, const layout_walker& walker, std::int64_t first);

    /// Drops the hypotheses that do not send these symbols.
    void keep_senders_of(const sync_pattern& word);

    /// Adds what all the hypotheses agree on, up to this symbol or until they have all ended.
    void extend(symbol_timeline& timeline, std::int64_t end);

    std::int64_t first() const { return d_first; }
    /// For each symbol from the first, as the first pass comes to it.
    std::vector<gaussian_belief> estimates;

    enum class verdict { undecided, decided, none_fits };
    /// With `final`, no more estimates will come.
    verdict weigh(bool final);
    /// By how many nats the best explained the estimates better than random symbols, when last
    /// weighed.
    double best_score() const;
    /// The branches to take, in turn, on which all that are left agree.
    std::vector<std::size_t> agreed() const;

private:
    struct coded_run {
        const coding* rules;
        std::optional<std::int64_t> steps;
        std::size_t first, end = SIZE_MAX;
    };
    struct hypothesis {
        layout_walker walker;
        std::vector<std::size_t> path{};
        std::vector<planned_symbol> symbols{};
        std::vector<coded_run> codes{};
        bool stopped = false;           ///< It has ended, or only a header can say what follows.
        double score = 0, on_known = 0; ///< The second is the known symbols' part,
        std::size_t known = 0;          ///< and this their number.
    };

    std::size_t deepest_code() const;
    void walk(std::size_t length);
    double score(hypothesis& one, std::size_t length);
    double score_run(hypothesis& one, const coded_run& run, std::size_t length);

    const checked_layout& d_rules;
    std::int64_t d_first;
    std::vector<hypothesis> d_live;
    std::size_t d_weighed = 0, d_deepest = 0;
    bool d_has_fitted = false;
    std::vector<float> d_totals, d_chances;
};

} // namespace gr::mlse
