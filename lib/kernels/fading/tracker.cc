// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/fading/tracker.h"

#include <algorithm>

namespace gr::mlse::fading
{
namespace
{

// A challenge searches its block about nine times. Over a long stream there is at most one in
// this many blocks, whatever the input.
constexpr unsigned challenge_price = 16;
constexpr unsigned most_credit = 6 * challenge_price;

/// Nats per sample. A rival gains less than this merely by being fitted to the block.
constexpr double rival_handicap = 0.15;

constexpr double lock_evidence = 0.6, unlock_evidence = 0.3;

/// Whether the power changes from sample to sample by much less than that of white noise does.
bool has_smooth_envelope(const std::vector<sample>& row)
{
    double changes = 0, squares = 0;
    for (std::size_t i = lead_samples + 1; i < row.size(); ++i) {
        const double power = std::norm(row[i]), change = power - std::norm(row[i - 1]);
        changes += change * change;
        squares += power * power;
    }
    return changes < 0.6 * squares; // For noise the two are equal.
}

/// The mean of each antenna's samples, or nothing if none is clearly away from its `known` offset.
std::optional<std::vector<sample>> other_offsets(const block& in, std::span<const sample> known)
{
    std::vector<sample> offsets(known.begin(), known.end());
    bool any = false;
    for (std::size_t a = 0; a < known.size(); ++a) {
        wide sum;
        double energy = 0, count = 0;
        for (const sample y : std::span(in.rows[a]).subspan(lead_samples)) {
            if (y == sample())
                continue;
            sum += y - known[a];
            energy += std::norm(y - known[a]);
            ++count;
        }
        if (std::norm(sum) > 5 * energy) {
            offsets[a] += sample(sum / count);
            any = true;
        }
    }
    return any ? std::optional(offsets) : std::nullopt;
}

} // namespace

tracker::tracker(const plan& link)
    : d_link(link), d_current(link), d_rival(link), d_trial(link, search::purpose::trial),
      d_credit(most_credit)
{
}

void tracker::reset()
{
    d_current.assume(statistics().as_told(d_link), d_current.offsets());
    d_acquired = false;
}

void tracker::detect(const block& in, search& paths)
{
    // On noise every path is as good as another, and a wide search only costs time.
    const bool idle = d_blocks_unlocked > 4 && d_link.one_predictor && !d_link.soft() &&
                      d_link.given.pruning == pruning_rule::threshold;
    if (!d_current.can_judge(in)) {
        const bool silence = !d_locked && in.sound_begin == in.sound_end; // All paths tie in it.
        // The stub at the end of a stream keeps the lock; a block that is mostly gaps does not.
        d_locked = d_locked && in.symbols < block_symbols;
        d_current.explain(in, paths, silence ? 1 : d_link.max_survivors, false);
        return;
    }
    bool again = !d_acquired;
    if (!d_acquired) {
        acquire(in);
        std::swap(d_current, d_rival);
        d_acquired = d_unsettled = true;
    } else {
        d_current.explain(in, paths, idle ? 4 : d_link.max_survivors, false);
        const bool surprised = d_current.surprised();
        if (surprised)
            d_current.accept_levels();
        const bool due = challenge_is_due(in, surprised);
        if (due)
            challenge(in);
        again = surprised || due;
    }
    if (again)
        d_current.explain(in, paths, d_link.max_survivors, false);
    d_locked =
        d_current.evidence() > (d_locked ? unlock_evidence : lock_evidence) && d_current.fills(in);
    d_blocks_unlocked = d_locked ? 0 : std::min(d_blocks_unlocked + 1, 1000U);
    d_current.learn(in, false);
}

bool tracker::challenge_is_due(const block& in, bool surprised)
{
    d_credit = std::min(d_credit + 1, most_credit);
    ++d_blocks_unchallenged;
    // Now and then even with no cause: a wrong model can confirm itself by its own decisions.
    const bool routine = d_blocks_unchallenged >= (d_locked ? 512 : 32);
    // Behind an AGC, a signal that replaces noise is no surprise. Half the credit is kept for one.
    const bool promising = !d_locked && 2 * d_credit > most_credit &&
                           std::ranges::any_of(in.rows, has_smooth_envelope);
    if (!(surprised || d_unsettled || routine || promising) || d_credit < challenge_price)
        return false;
    d_credit -= challenge_price;
    d_blocks_unchallenged = 0;
    d_unsettled = surprised;
    return true;
}

void tracker::challenge(const block& in)
{
    const double rival_misfit = acquire(in);
    try_out(d_current, in);
    if (rival_misfit < d_current.misfit() - rival_handicap)
        std::swap(d_current, d_rival);
}

std::vector<statistics> tracker::first_guesses() const
{
    const asa_config& given = d_link.given;
    const double snr_db = given.snr_db.value_or(22);
    std::vector<statistics> guesses;
    if (given.doppler) {
        guesses.push_back({*given.doppler, snr_db, 0});
        if (given.max_cfo > 0) // A wider spectrum takes in every offset.
            guesses.push_back({*given.doppler + given.max_cfo, std::min(snr_db, 30.0), 0});
        return guesses;
    }
    for (const double doppler : {0.01, 0.03, 0.06, 0.11, 0.17, 0.24})
        if (doppler * d_link.alphabet < 0.5)
            guesses.push_back({doppler, snr_db, 0});
    return guesses;
}

void tracker::try_out(hypothesis& candidate, const block& in)
{
    const std::size_t few = d_link.one_predictor ? 4 : 32;
    candidate.explain(in, d_trial, few, true);
}

/// Leaves in d_rival the best account of this block alone, and returns its misfit.
double tracker::acquire(const block& in)
{
    std::vector<std::vector<sample>> offset_choices{d_current.offsets()};
    if (auto other = other_offsets(in, offset_choices[0]))
        offset_choices.push_back(std::move(*other));

    statistics best_guess;
    std::size_t best_offsets = 0;
    double least = std::numeric_limits<double>::infinity();
    for (std::size_t choice = 0; choice < offset_choices.size(); ++choice) {
        for (const statistics& guess : first_guesses()) {
            d_rival.assume(guess, offset_choices[choice]);
            try_out(d_rival, in);
            // An unmodulated carrier fits as well when it is taken for an offset.
            const double misfit = d_rival.misfit() + (choice > 0 ? rival_handicap : 0);
            if (misfit < least || std::isinf(least)) {
                least = misfit;
                best_guess = guess;
                best_offsets = choice;
            }
        }
    }
    d_rival.assume(best_guess, offset_choices[best_offsets]);
    try_out(d_rival, in);
    constexpr int most_rounds = 8;
    for (int round = 0; round < most_rounds; ++round) {
        const double before = d_rival.misfit();
        d_rival.learn(in, true);
        try_out(d_rival, in);
        if (d_rival.misfit() > before - 0.05)
            break;
    }
    const double misfit = d_rival.misfit();
    d_rival.accept_levels();
    return misfit;
}

} // namespace gr::mlse::fading
