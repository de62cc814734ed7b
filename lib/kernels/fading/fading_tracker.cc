// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/fading/fading_tracker.h"

#include "kernels/fading/lock_detector.h"

#include <algorithm>
#include <numbers>
#include <utility>

namespace gr::mlse::fading
{
namespace
{

// A reacquisition searches its block about nine times. Over a long stream there is at most one in
// this many blocks, whatever the input.
constexpr unsigned reacquisition_price = 16;
constexpr unsigned most_credit = 6 * reacquisition_price;

/// Blocks between reacquisitions with no cause: a wrong model can confirm itself by its decisions.
constexpr unsigned routine_in_lock = 512, routine_out_of_lock = 32;
/// Slow selective fading can look flat for a while, so it is looked for at growing intervals.
constexpr unsigned first_check_interval = 4, last_check_interval = 128;
/// On noise every path is as good as another. After so many blocks, so few paths are kept.
constexpr unsigned blocks_until_idle = 4, idle_survivors = 4;
/// A signal found within so many symbols of one that fitted is taken to have the same clock rate.
constexpr double same_clock = 0.25;
/// The configuration's own bound on the survivors then holds.
constexpr std::size_t unlimited = std::numeric_limits<std::size_t>::max();

} // namespace

fading_tracker::fading_tracker(const configuration& config)
    : d_config(config), d_current(config), d_acquisition(config), d_repetition(config.alphabet),
      d_credit(most_credit)
{
    if (!config.pilot_symbols.empty())
        d_pilots.emplace(search(config, search::purpose::without_pilots), pilot_finder(config));
}

// Points with no symmetry show their own phase, and need no pilots.
bool fading_tracker::locked() const
{
    const bool placed = !d_pilots || !d_config.symmetric() || d_pilots->finder.confirmed();
    return d_fits && placed && !d_misread && !d_repetition.repeats();
}

bool fading_tracker::has_llrs() const
{
    const bool misplaced = d_pilots && d_config.symmetric() && d_pilots->finder.refuted();
    return d_has_signal && !misplaced && !d_misread;
}

void fading_tracker::find_pilots(block& in, search& paths)
{
    if (!d_pilots)
        return;
    auto& [free_paths, finder] = *d_pilots;
    d_current.explain(in, free_paths,
                      d_current.view().learns_profile() ? unlimited : 4 * d_config.alphabet, false);
    finder.observe(in, d_current.best_path());
    finder.place(in);
    if (in.first == 0)
        paths.start_from(finder.symbol_before(in, d_current.best_path()));
    free_paths.release(free_paths.size());
}

// After a break the innovations are taken to be four times as strong, for four symbols.
std::optional<double> fading_tracker::continuity(input_buffer& input, std::size_t symbol,
                                                 std::size_t lead)
{
    constexpr std::size_t symbols = 4;
    constexpr double growth = 4;
    const block& in = input.cut(d_current.view());
    if (!d_current.can_judge(in))
        return {};
    d_acquisition.try_out(d_current, input, 0);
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
    const auto samples = double(symbols * d_current.view().sps * d_config.given.antennas);
    // The strongest of several places is stronger by chance.
    return samples * (std::log(growth) - strongest * (1 - 1 / growth)) +
           std::log(double(lead) / 2 + 1);
}

void fading_tracker::reset()
{
    d_current.assume(statistics().with_given(d_config), d_current.offsets());
    d_acquired = false;
}

const block& fading_tracker::detect(input_buffer& input, search& paths)
{
    block& in = input.cut(d_current.view());
    std::optional<candidate> found;
    if (!d_acquired && d_current.can_judge(in))
        found = d_acquisition.run(input, d_current.offsets());
    if (found) {
        adopt(std::move(*found), input);
        d_acquired = d_unsettled = true;
        d_check_interval = first_check_interval;
        find_pilots(in, paths);
        d_current.explain(in, paths, unlimited, false);
    } else if (d_acquired && d_current.can_judge(in)) {
        follow(in, input, paths);
    } else {
        input.show(d_current.view(), 0);
        const bool silence = !d_fits && in.valid_begin == in.valid_end; // All paths tie in it.
        // The stub at the end of a stream keeps the lock; a block that is mostly gaps does not.
        d_fits = d_fits && in.symbols < block_symbols;
        find_pilots(in, paths);
        d_current.explain(in, paths, silence ? 1 : unlimited, false);
        return in;
    }
    judge(in, input);
    return in;
}

void fading_tracker::follow(block& in, input_buffer& input, search& paths)
{
    const bool idle = d_blocks_unlocked > blocks_until_idle && d_current.view().one_predictor() &&
                      !d_config.soft() && d_config.given.pruning == pruning_rule::threshold;
    find_pilots(in, paths);
    d_current.explain(in, paths, idle ? idle_survivors : unlimited, false);
    const bool innovation_is_off = d_current.innovation_is_off();
    // Slow paths come and go, and a model of them that still fits learns faster than a new one.
    const bool slipped = d_current.has_slipped(in);
    const bool copes =
        d_current.view().kind == metric_kind::kalman && !slipped && d_current.fits(in, true);
    d_unsettled = slipped || (d_unsettled && !copes);
    const bool due = reacquisition_is_due(in, innovation_is_off && !copes);
    if (innovation_is_off) {
        d_current.accept_levels();
        d_acquisition.expect_change();
    }
    if (due)
        reacquire(input, slipped);
    if (innovation_is_off || due)
        d_current.explain(input.show(d_current.view(), 0), paths, unlimited, false);
}

/// Sets the lock by the block just explained, and learns from it.
void fading_tracker::judge(const block& in, input_buffer& input)
{
    const bool fitted = std::exchange(d_fits, d_current.fits(in, d_fits));
    // A lost lock may be a jump of the clock, or a path that has come up.
    d_unsettled = d_unsettled || (fitted && !d_fits && d_config.follows_clock());
    d_has_signal = !d_config.soft() || d_current.has_signal(in);
    d_misread = d_current.is_far_off() || d_current.has_other_steps(in);
    d_digits.resize(in.symbols);
    std::ranges::transform(d_current.best_path(), d_digits.begin(), &survivor::digit);
    d_repetition.add(d_digits);
    d_blocks_unlocked = d_fits ? 0 : std::min(d_blocks_unlocked + 1, routine_in_lock);
    if (d_current.shows_timing(in)) {
        if (const std::optional<drift_measurement> error = d_current.timing_error(in))
            input.clock().measure(*error);
        d_jumps = d_fits ? 0 : d_jumps;
    }
    d_current.learn(in, false);
}

void fading_tracker::adopt(candidate found, input_buffer& input)
{
    const bool goes_on = d_acquired && d_fits && std::abs(found.later) < same_clock;
    const bool moves_centre =
        d_current.view().learns_profile() || found.channel.view().learns_profile();
    // A jump teaches nothing of the clock's rate, so one at each block would hide a drift.
    if (goes_on && found.fits && !moves_centre)
        input.clock().catch_up(double(block_symbols) / 2, found.later);
    else
        input.clock().jump(found.later, goes_on);
    d_current = std::move(found.channel);
    d_jumps += found.later;
    input.show(d_current.view(), 0);
}

bool fading_tracker::may_need_other_model()
{
    if (!d_config.selective)
        return false;
    const double cost = d_current.neg_log_likelihood();
    d_least_cost = d_blocks_since_acquired == 1 ? cost : std::min(d_least_cost, cost);
    // The interference then equals the noise.
    const bool doubled = cost > d_least_cost + std::numbers::ln2;
    const bool time = d_blocks_since_acquired >= d_check_interval;
    return d_current.view().learns_profile() ? time && d_current.selectivity() < least_selectivity
                                             : time || doubled;
}

bool fading_tracker::reacquisition_is_due(const block& in, bool innovation_is_off)
{
    d_credit = std::min(d_credit + 1, most_credit);
    ++d_blocks_since_acquired;
    const bool routine =
        may_need_other_model() ||
        d_blocks_since_acquired >= (d_fits ? routine_in_lock : routine_out_of_lock);
    // Behind an AGC, a signal that replaces noise leaves the innovations as they were. Half the
    // credit is kept for one.
    const bool may_hold_signal = !d_fits && 2 * d_credit > most_credit && has_smooth_envelope(in);
    if (!(innovation_is_off || d_unsettled || routine || may_hold_signal) ||
        d_credit < reacquisition_price)
        return false;
    d_credit -= reacquisition_price;
    d_blocks_since_acquired = 0;
    d_check_interval = std::min(4 * d_check_interval, last_check_interval);
    d_unsettled = innovation_is_off;
    return true;
}

void fading_tracker::reacquire(input_buffer& input, bool slipped)
{
    const std::vector<survivor> before(d_current.best_path().begin(), d_current.best_path().end());
    std::optional<candidate> found = d_acquisition.run(input, d_current.offsets());
    if (!found)
        return;
    const double cost = d_acquisition.try_out(d_current, input, 0);
    bool better = found->cost < cost - candidate_handicap;
    // The costs of a flat and a selective model are of different samples.
    if (&found->channel.view() != &d_current.view()) {
        const block& in = input.show(d_current.view(), 0);
        const bool needless =
            d_current.selectivity() < least_selectivity || !d_current.fits(in, true);
        const bool hopeless =
            d_blocks_unlocked >= routine_out_of_lock && d_current.gain_of_decisions(in) < 0;
        better = found->channel.view().learns_profile() || (found->fits && needless) || hopeless;
    }
    if (!better && !(slipped && found->fits))
        return;
    if (d_config.follows_clock() && found->fits && d_jumps == 0 && !slipped)
        d_acquisition.align(*found, before, input);
    else // Jumps to junk and back must not add up to a symbol.
        found->later -= std::round(found->later + d_jumps);
    adopt(std::move(*found), input);
}

} // namespace gr::mlse::fading
