// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/fading/fading_tracker.h"

#include <algorithm>

namespace gr::mlse::fading
{
namespace
{

// A reacquisition searches its block about nine times. Over a long stream there is at most one in
// this many blocks, whatever the input.
constexpr unsigned reacquisition_price = 16;
constexpr unsigned most_credit = 6 * reacquisition_price;

/// Nats per sample. A candidate gains less than this merely by being fitted to the block.
constexpr double candidate_handicap = 0.15;

constexpr double lock_ratio = 0.6, unlock_ratio = 0.3;

/// The mean squared change of the power over these lags, as a share of white noise's. It is less
/// for PSK, whether that fades or not. Nothing if the row is silent.
std::optional<double> envelope_roughness(const std::vector<sample>& row, std::size_t lag,
                                         std::size_t lags)
{
    double changes = 0, squares = 0;
    for (std::size_t i = lead_samples + lags * lag; i < row.size(); ++i) {
        const double power = std::norm(row[i]);
        for (std::size_t step = 1; step <= lags; ++step) {
            const double change = power - std::norm(row[i - step * lag]);
            changes += change * change;
        }
        squares += power * power;
    }
    return squares > 0 ? std::optional(changes / (squares * double(lags))) : std::nullopt;
}

bool has_smooth_envelope(const std::vector<sample>& row)
{
    return envelope_roughness(row, 1, 1).value_or(1) < 0.6;
}

/// Whether the envelope is three deviations smoother than that of noise. That still shows a signal
/// at 0 dB, where the best path gains no more on it than on noise.
bool shows_signal(const block& in, std::size_t sps)
{
    double sum = 0, rows = 0;
    for (const std::vector<sample>& row : in.rows) {
        if (const std::optional<double> roughness = envelope_roughness(row, sps, 3)) {
            sum += *roughness;
            ++rows;
        }
    }
    return rows > 0 && sum / rows < 1 - 2 / std::sqrt(rows * double(in.symbols));
}

/// The mean of each antenna's samples, or nothing if none is clearly away from its `known` offset.
std::optional<std::vector<sample>> other_offsets(const block& in, std::span<const sample> known)
{
    std::vector<sample> offsets(known.begin(), known.end());
    bool any = false;
    for (std::size_t a = 0; a < known.size(); ++a) {
        complex_double sum;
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

fading_tracker::fading_tracker(const configuration& config)
    : d_config(config), d_current(config), d_candidate(config),
      d_trial(config, search::purpose::trial), d_repetition(config.alphabet), d_credit(most_credit)
{
    if (!config.pilot_symbols.empty())
        d_pilots.emplace(search(config, search::purpose::without_pilots), pilot_finder(config));
}

// Points with no symmetry show their own phase, and need no pilots.
bool fading_tracker::locked() const
{
    const bool placed = !d_pilots || !d_config.psk || d_pilots->finder.confirmed();
    return d_fits && placed && !d_misread && !d_repetition.repeats();
}

bool fading_tracker::has_llrs() const
{
    const bool misplaced = d_pilots && d_config.psk && d_pilots->finder.refuted();
    return d_has_signal && !misplaced && !d_misread;
}

void fading_tracker::find_pilots(block& in, search& paths)
{
    if (!d_pilots)
        return;
    auto& [free_paths, finder] = *d_pilots;
    d_current.explain(in, free_paths,
                      std::min<std::size_t>(d_config.max_survivors, 4 * d_config.alphabet), false);
    finder.observe(in, d_current.best_path());
    finder.place(in);
    if (in.first == 0)
        paths.start_from(finder.symbol_before(in, d_current.best_path()));
    free_paths.release(free_paths.size());
}

// After a break the innovations are taken to be four times as strong, for four symbols.
std::optional<double> fading_tracker::continuity(const block& in, std::size_t symbol,
                                                 std::size_t lead)
{
    constexpr std::size_t symbols = 4;
    constexpr double growth = 4;
    if (!d_current.can_judge(in))
        return {};
    try_out(d_current, in);
    double strongest = 0;
    const std::size_t end = std::min(symbol + symbols, in.symbols);
    for (std::size_t first = symbol - std::min(lead, symbol); first <= symbol;
         first += symbols / 2) {
        const std::optional<double> power =
            d_current.innovation_at(in, {first, std::min(first + symbols, end)});
        if (!power)
            return {};
        strongest = std::max(strongest, *power);
    }
    const auto samples = double(symbols * d_config.sps * d_config.given.antennas);
    // The strongest of several places is stronger by chance.
    return samples * (std::log(growth) - strongest * (1 - 1 / growth)) +
           std::log(double(lead) / 2 + 1);
}

void fading_tracker::reset()
{
    d_current.assume(statistics().with_given(d_config), d_current.offsets());
    d_acquired = false;
}

void fading_tracker::detect(block& in, search& paths)
{
    // On noise every path is as good as another, and a wide search only costs time.
    const bool idle = d_blocks_unlocked > 4 && d_config.one_predictor && !d_config.soft() &&
                      d_config.given.pruning == pruning_rule::threshold;
    if (!d_current.can_judge(in)) {
        const bool silence = !d_fits && in.valid_begin == in.valid_end; // All paths tie in it.
        // The stub at the end of a stream keeps the lock; a block that is mostly gaps does not.
        d_fits = d_fits && in.symbols < block_symbols;
        find_pilots(in, paths);
        d_current.explain(in, paths, silence ? 1 : d_config.max_survivors, false);
        return;
    }
    bool again = !d_acquired;
    if (!d_acquired) {
        acquire(in);
        std::swap(d_current, d_candidate);
        d_acquired = d_unsettled = true;
        find_pilots(in, paths);
    } else {
        find_pilots(in, paths);
        d_current.explain(in, paths, idle ? 4 : d_config.max_survivors, false);
        const bool innovation_is_off = d_current.innovation_is_off();
        if (innovation_is_off)
            d_current.accept_levels();
        const bool due = reacquisition_is_due(in, innovation_is_off);
        if (due)
            reacquire(in);
        again = innovation_is_off || due;
    }
    if (again)
        d_current.explain(in, paths, d_config.max_survivors, false);
    d_fits = d_current.log_likelihood_ratio() > (d_fits ? unlock_ratio : lock_ratio) &&
             d_current.fills(in);
    d_has_signal =
        !d_config.soft() || d_current.log_likelihood_ratio() > 0 || shows_signal(in, d_config.sps);
    d_misread = d_current.is_far_off() || d_current.has_other_steps(in);
    d_digits.resize(in.symbols);
    std::ranges::transform(d_current.best_path(), d_digits.begin(), &survivor::digit);
    d_repetition.add(d_digits);
    d_blocks_unlocked = d_fits ? 0 : std::min(d_blocks_unlocked + 1, 1000U);
    d_current.learn(in, false);
}

bool fading_tracker::reacquisition_is_due(const block& in, bool innovation_is_off)
{
    d_credit = std::min(d_credit + 1, most_credit);
    ++d_blocks_since_acquired;
    // Now and then even with no cause: a wrong model can confirm itself by its own decisions.
    const bool routine = d_blocks_since_acquired >= (d_fits ? 512 : 32);
    // Behind an AGC, a signal that replaces noise leaves the innovations as they were. Half the
    // credit is kept for one.
    const bool may_hold_signal =
        !d_fits && 2 * d_credit > most_credit && std::ranges::any_of(in.rows, has_smooth_envelope);
    if (!(innovation_is_off || d_unsettled || routine || may_hold_signal) ||
        d_credit < reacquisition_price)
        return false;
    d_credit -= reacquisition_price;
    d_blocks_since_acquired = 0;
    d_unsettled = innovation_is_off;
    return true;
}

void fading_tracker::reacquire(const block& in)
{
    const double candidate_nll = acquire(in);
    try_out(d_current, in);
    if (candidate_nll < d_current.neg_log_likelihood() - candidate_handicap)
        std::swap(d_current, d_candidate);
}

std::vector<statistics> fading_tracker::first_guesses() const
{
    const asa_config& given = d_config.given;
    const double snr_db = given.snr_db.value_or(22);
    std::vector<statistics> guesses;
    if (given.doppler) {
        guesses.push_back({*given.doppler, snr_db, 0});
        if (given.max_cfo > 0) // A wider spectrum takes in every offset.
            guesses.push_back({*given.doppler + given.max_cfo, std::min(snr_db, 30.0), 0});
        return guesses;
    }
    for (const double doppler : {0.01, 0.03, 0.06, 0.11, 0.17, 0.24})
        if (doppler * d_config.alphabet < 0.5)
            guesses.push_back({doppler, snr_db, 0});
    return guesses;
}

void fading_tracker::try_out(hypothesis& candidate, const block& in)
{
    const std::size_t few = d_config.one_predictor ? 4 : 32;
    candidate.explain(in, d_trial, few, true);
}

/// Leaves in d_candidate the best account of this block alone, and returns its cost.
double fading_tracker::acquire(const block& in)
{
    std::vector<std::vector<sample>> offset_choices{d_current.offsets()};
    if (auto other = other_offsets(in, offset_choices[0]))
        offset_choices.push_back(std::move(*other));

    statistics best_guess;
    std::size_t best_offsets = 0;
    double least = std::numeric_limits<double>::infinity();
    for (std::size_t choice = 0; choice < offset_choices.size(); ++choice) {
        for (const statistics& guess : first_guesses()) {
            d_candidate.assume(guess, offset_choices[choice]);
            try_out(d_candidate, in);
            // An unmodulated carrier fits as well when it is taken for an offset.
            const double nll =
                d_candidate.neg_log_likelihood() + (choice > 0 ? candidate_handicap : 0);
            if (nll < least || std::isinf(least)) {
                least = nll;
                best_guess = guess;
                best_offsets = choice;
            }
        }
    }
    d_candidate.assume(best_guess, offset_choices[best_offsets]);
    try_out(d_candidate, in);
    constexpr int most_rounds = 8;
    for (int round = 0; round < most_rounds; ++round) {
        const double before = d_candidate.neg_log_likelihood();
        d_candidate.learn(in, true);
        try_out(d_candidate, in);
        if (d_candidate.neg_log_likelihood() > before - 0.05)
            break;
    }
    const double nll = d_candidate.neg_log_likelihood();
    d_candidate.accept_levels();
    return nll;
}

} // namespace gr::mlse::fading
