// SPDX-License-Identifier: GPL-3.0-or-later
// Finds the best account of one block, with nothing known of the blocks before it.
#pragma once

#include "kernels/fading/hypothesis.h"

namespace gr::mlse::fading
{

/// Nats per sample. A candidate gains less than this merely by being fitted to the block.
constexpr double candidate_handicap = 0.15;

/// A channel counts as selective when a flat model's interference passes the noise, and as flat
/// again when it is under this share of the noise.
constexpr double least_selectivity = 0.25;

struct candidate {
    hypothesis channel;
    double later = 0; ///< Symbols by which it finds the signal later than the clock has it.
    /// Its negative log-likelihood per sample, less that of the samples as white noise.
    double cost = std::numeric_limits<double>::infinity();
    bool fits = false;
};

class acquisition
{
public:
    explicit acquisition(const configuration& config)
        : d_config(config), d_trial(config, search::purpose::trial)
    {
    }

    /// Tries the link as it is described and, if its profile is open, as a selective one. `offsets`
    /// are the DC offsets so far. There is nothing if the block is too short to judge.
    std::optional<candidate> run(input_buffer& input, const std::vector<sample>& offsets);

    /// The input has changed, so earlier failures say nothing of the next run.
    void expect_change() { d_misfits_awaited = 1; }

    /// Moves a candidate by whole symbols if it then agrees with an earlier path through the block.
    void align(candidate& found, path before, input_buffer& input);

    /// Searches the block quickly, and returns the cost as a candidate's.
    double try_out(hypothesis& channel, input_buffer& input, double later);

private:
    /// The starting points of a search. Every combination is tried.
    struct guesses {
        std::vector<statistics> channels;
        std::vector<double> phases;
        std::vector<std::vector<sample>> offsets;
    };

    std::vector<statistics> first_statistics() const;
    std::optional<candidate> choose(const configuration& view, const guesses& from,
                                    input_buffer& input);
    void refine(candidate& found, input_buffer& input);
    std::optional<candidate> as_selective(candidate& flat, input_buffer& input);

    const configuration& d_config;
    search d_trial;
    /// A selective fit is slow. While nothing fits, it is tried on ever fewer of the blocks.
    unsigned d_misfits = 0, d_misfits_awaited = 1;
};

} // namespace gr::mlse::fading
