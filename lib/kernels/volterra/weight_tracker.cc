// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/volterra/weight_tracker.h"

#include "kernels/volterra/training/alignment.h"

#include <algorithm>

namespace gr::mlse::volterra
{
namespace
{

/// A shorter training can fit wrong weights as well as right ones, so it gives no lock. Weights
/// that are kept need only their gain and phase from it.
constexpr std::size_t fewest_to_fit = 16, fewest_to_align = 8;

// Mean squared errors on a training.
/// Weights are kept if they are within this factor of their usual error, or on a short training
/// within this many deviations of it, which chance passes once in some thousands.
constexpr float as_good_as_usual = 1.4F, error_deviations = 5;
/// Up to this part of the blind error, their decisions are right, as the lock detector has it.
constexpr float still_open = 0.5F;
/// Below the first a fit has surely found the training, and above the second it has not. One that
/// the correlation vouches for may reach the third.
constexpr float surely_found = 0.1F, not_found = 0.5F, vouched_for = 0.75F;

/// The default LMS step, beside the paper's, which adds 0.1 dB to the error of 134 taps.
constexpr float usual_step = 0.1F;
/// The carrier loop has at least this gain while it pulls in, and so settles within a block.
constexpr float pull_in_gain = 0.15F;
/// Each symbol must come from the input, and forward weights whose sizes sum to less than this part
/// of the points' deviation cannot carry it.
constexpr float least_forward_gain = 0.2F;
/// LMS takes up a slow drift of the clock by sliding the taps along the filter, which hides it. So
/// this part of their slide counts as a timing error, up to this many deviations of the output's
/// error, in symbols. That limit adds 3% to the error if the channel has moved the taps instead.
constexpr double centring = 0.1, largest_centring = 0.1;

/// The history grows by this many symbols beyond what a fit takes before it is cut.
constexpr std::size_t history_slack = 2048;
/// Decisions for the first fit after a change of the channel.
constexpr std::size_t wait_after_change = 1024;

/// Each fit to decisions has three times the symbols of the last, within these bounds.
std::size_t wait_after(std::size_t symbols)
{
    constexpr std::size_t shortest = 128, longest = 4096;
    return std::clamp(2 * symbols, shortest, longest);
}

/// For weights that come with no data: as if from a hundred symbols, with no two terms alike.
gram vague_products(std::size_t terms)
{
    constexpr double symbols = 100;
    return gram::Identity(terms + 1, terms + 1) * symbols;
}

bool is_deaf(const model& equalizer, const unit_constellation& constellation)
{
    float gain = 0;
    for (std::size_t i = 0; i < equalizer.terms.size(); ++i)
        if (equalizer.terms[i].from != source::decided && equalizer.terms[i].order > 0)
            gain += std::abs(equalizer.weights[i]);
    return gain < least_forward_gain * std::sqrt(measure(constellation.points).variance);
}

} // namespace

weight_tracker::weight_tracker(const volterra_config& config, model_spec spec,
                               const unit_constellation& constellation)
    : d_config(config), d_trainer(std::move(spec), constellation),
      d_fit_lookahead(d_trainer.spec().reach().after),
      d_engine(d_trainer.spec().format, constellation), d_lock(constellation)
{
}

void weight_tracker::restore(const snapshot& saved)
{
    if (!ready()) {
        const double limit = d_trainer.spec().frequency_limit();
        d_engine.input_level = saved.input_level;
        d_engine.loop = {saved.loop.phase, std::clamp(saved.loop.frequency, -limit, limit),
                         d_trainer.spec().phase_gain.value_or(saved.loop.gain)};
        d_levels.confirm(saved.input_level);
    }
    install({saved.equalizer, vague_products(saved.equalizer.terms.size())});
    d_lock.presume();
    d_valid = true;
    start_learning(0);
}

void weight_tracker::set_phase_gain(std::optional<float> gain)
{
    d_trainer.spec().phase_gain = gain;
    d_engine.loop.gain = gain.value_or(d_engine.loop.gain);
}

std::optional<position> weight_tracker::find(std::span<const position> starts,
                                             std::span<const sample> symbols,
                                             double frequency) const
{
    const float good_enough = std::max(2 * d_lock.usual_error(), surely_found);
    symbols = symbols.first(std::min(symbols.size(), longest_sync_word));
    std::optional<position> best;
    float least = not_found;
    for (const position start : starts) {
        const float error = align(d_engine, start, symbols, frequency, good_enough).error;
        if (error < good_enough)
            return start;
        if (error < least) {
            least = error;
            best = start;
        }
    }
    return best;
}

/// The error on a training below which the present weights are kept. A new fit takes up any timing
/// error and hides it from the clock. So chance must not call for one, and in a looped pattern the
/// clock must get to see a period that was not fitted.
float weight_tracker::tolerated_error(std::int64_t start, std::size_t symbols) const
{
    if (!d_lock.eye_open())
        return 0;
    const unit_constellation& constellation = d_engine.constellation();
    const float deviation = std::sqrt((constellation.real ? 2.F : 1.F) / float(symbols));
    const float by_chance =
        std::max(as_good_as_usual, 1 + error_deviations * deviation) * d_lock.usual_error();
    const bool looped = d_engine.format().rate > 1 && start == d_fit_end;
    return std::max(by_chance, looped ? still_open * constellation.blind_error : 0);
}

// What earlier bursts trained is kept if it still fits, so short trainings add up.
bool weight_tracker::train(position start, std::span<const sample> symbols,
                           const correlation_peak& seen, std::size_t settled,
                           const std::optional<linear_fit>& made)
{
    const bool plainly = d_config.algorithm == volterra_algorithm::lms;
    const float good_enough = d_lock.eye_open() ? as_good_as_usual * d_lock.usual_error() : 0.F;
    const alignment kept =
        ready() ? align(d_engine, start, symbols, seen.frequency, good_enough) : alignment{};
    const float acceptable =
        seen.doubted ? std::max(2 * d_lock.usual_error(), d_engine.constellation().blind_error)
        : seen.certain || !d_lock.eye_open() ? vouched_for
                                             : surely_found;
    std::optional<fit_result> fresh;
    if (!ready() || (!d_config.frozen &&
                     kept.error >= tolerated_error(start.symbol, symbols.size()) && !plainly))
        fresh = plainly ? d_trainer.start_plainly(start, symbols, seen)
                        : d_trainer.train(start, symbols, seen, settled, made);
    else if (!d_config.frozen && plainly && seen.certain && kept.error > not_found)
        fresh = d_trainer.start_plainly(start, symbols, seen);

    // Where neither the correlation nor the fit shows the training, it is not there.
    const bool first = !ready() && fresh && (seen.certain || fresh->learned.error < not_found);
    if (fresh && (first || plainly ||
                  (ready() && fresh->learned.error < std::min(kept.error, acceptable)))) {
        install(fresh->learned);
        d_engine.input_level = fresh->input_level;
        d_engine.loop = fresh->loop;
        d_engine.forget_decisions();
        d_lock.restart(float(std::min(fresh->learned.error, 1.0)), symbols.size() >= fewest_to_fit);
        d_fitted_ahead = plainly && !d_config.frozen ? 0 : symbols.size();
        d_fit_end = start.symbol + std::ssize(symbols);
        const std::size_t whole = std::min(d_config.training_sequence.size(), longest_training_set);
        const bool goes_on = whole >= symbols.size() + symbols.size() / 8;
        start_learning(goes_on ? whole : fresh->complete ? 0 : wait_after(symbols.size()));
        d_waits_for_known = goes_on;
    } else if (kept.error < acceptable) {
        if (kept.input_level.gain != d_engine.input_level.gain)
            forget_history();
        d_engine.input_level = kept.input_level;
        d_engine.loop = kept.loop;
        d_lock.restart(d_lock.eye_open() ? std::min(kept.error, d_lock.usual_error()) : kept.error,
                       symbols.size() >= fewest_to_align);
    } else {
        return false;
    }
    d_valid = true;
    d_levels.confirm(d_engine.input_level);
    return true;
}

const block_result& weight_tracker::run(position at, std::size_t count, const sample* known,
                                        bool judged)
{
    const double phase = d_engine.loop.phase;
    const float phase_gain = d_engine.loop.gain;
    const bool pulling_in = !valid() && phase_gain > 0;
    d_engine.loop.gain = pulling_in ? std::max(phase_gain, pull_in_gain) : phase_gain;
    d_engine.run(at, count, known, adaptation_for(known != nullptr), d_block);
    d_engine.loop.gain = phase_gain;
    const bool fitted = known != nullptr && d_fitted_ahead > 0;
    d_fitted_ahead -= std::min(d_fitted_ahead, count);
    if (!(d_block.error < 1e12F && std::isfinite(d_engine.loop.phase))) {
        d_engine.load(d_installed);
        d_engine.loop.phase = phase;
        d_block.equalized.fill(0);
        d_block.corrections.fill(0);
    }
    if (!judged)
        return d_block;
    const bool good = d_lock.observe(d_block, known != nullptr);
    if (good) {
        if (!pulling_in)
            d_engine.follow_frequency(d_block, d_trainer.spec().frequency_limit());
        d_levels.confirm(d_engine.input_level);
        d_valid = true;
    } else {
        recover(at, phase);
    }
    remember(at, can_learn(known != nullptr) && !d_block.silent(), fitted);
    return d_block;
}

timing_error weight_tracker::timing(position at) const
{
    timing_error seen = measure_timing(d_engine, at, d_block);
    const double slide = slide_between(d_installed, d_engine);
    const double limit = largest_centring * std::sqrt(d_lock.usual_error());
    if (d_config.algorithm != volterra_algorithm::lms)
        seen.lateness += std::clamp(centring * slide, -limit, limit);
    return seen;
}

void weight_tracker::install(const fit& learned)
{
    d_installed = learned.equalizer;
    d_engine.load(d_installed);
    d_lock.set_deaf(is_deaf(d_installed, d_engine.constellation()));
    if (d_config.algorithm == volterra_algorithm::rls)
        d_recursion.emplace(learned.products, d_config.forgetting);
}

void weight_tracker::start_learning(std::size_t wait)
{
    forget_history();
    d_wait = std::int64_t(wait);
    d_waits_for_known = false;
    d_settled_error = 1;
}

adaptation weight_tracker::adaptation_for(bool known)
{
    const bool plainly = d_config.algorithm == volterra_algorithm::lms;
    const bool fitted = known && d_fitted_ahead > 0;
    // The paper's receiver learns only by LMS, so it does so on its first training even if frozen.
    if ((d_config.frozen && !(plainly && fitted)) ||
        (!known && !(plainly ? valid() : can_learn(false))))
        return {0, d_config.guard, nullptr, plainly};
    if (d_recursion)
        return {0, true, fitted ? nullptr : &*d_recursion};
    return {float(d_config.step.value_or(plainly ? 1 : usual_step)), d_config.guard, nullptr,
            plainly};
}

// Noise would walk the loop into another quadrant, so every block starts again from the phase that
// the last good one foretold, or from beside it in case the phase has jumped.
void weight_tracker::recover(position at, double phase)
{
    constexpr std::array<double, 10> detours = {0, 0, 0.3, 0, -0.3, 0, 0.6, 0, -0.6, 0};
    if (d_valid)
        d_flywheel_phase = phase;
    d_attempt = d_valid || d_block.silent() ? 0 : (d_attempt + 1) % detours.size();
    d_valid = false;
    d_flywheel_phase += d_engine.loop.frequency * double(d_block.count);
    const bool rotates = d_engine.loop.gain > 0 && !d_engine.constellation().real;
    d_engine.loop.phase = d_flywheel_phase + (rotates ? detours[d_attempt] : 0);

    const float gain = d_engine.input_level.gain;
    d_engine.input_level =
        d_levels.suggest({at.cursor, d_block.count * d_engine.format().rate}, d_block.count);
    if (d_engine.input_level.gain != gain)
        forget_history();
}

void weight_tracker::remember(position at, bool usable, bool fitted)
{
    if (d_config.frozen || d_config.algorithm == volterra_algorithm::lms)
        return forget_history();
    if (d_wait == 0) {
        d_settled_error = std::min(d_settled_error, d_lock.usual_error());
        constexpr float rounding = 1e-5F; // The error on a channel with no noise.
        if (d_trainer.spec().max_terms > 0 && d_lock.usual_error() > 2 * d_settled_error + rounding)
            start_learning(wait_after_change); // The present terms cannot follow the channel.
        return;
    }
    const auto count = std::ptrdiff_t(d_block.count);
    if (d_history.size() >= longest_training_set + history_slack)
        d_history = d_history.part(history_slack, d_history.size() - history_slack, 0);
    d_history.symbols.insert(d_history.symbols.end(), d_block.symbols.begin(),
                             d_block.symbols.begin() + count);
    for (std::size_t n = 0; n < d_block.count; ++n)
        d_history.phases.push_back(d_block.phase(n));
    d_history.usable.resize(d_history.size(), usable ? 1 : 0);
    d_wait -= usable && (!fitted || d_waits_for_known) ? count : 0;
    if (d_wait <= 0)
        revise(at.after(d_block.count, d_engine.format().rate));
}

void weight_tracker::revise(position end)
{
    d_waits_for_known = false;
    const auto size = std::ssize(d_history.symbols);
    d_history.start = {end.cursor - size * d_engine.format().rate, end.symbol - size};
    d_history.input_level = d_engine.input_level;
    d_history.decision_noise = d_engine.constellation().decision_noise(d_lock.usual_error());
    d_history.frequency = d_engine.loop.frequency;
    exclude_start(d_history);
    const std::optional<fit_result> revised = d_trainer.revise(d_history, d_engine);
    if (revised) {
        install(revised->learned);
        d_engine.loop.gain = revised->loop.gain;
    }
    if (revised ? revised->complete : d_history.size() >= ample_training_set)
        start_learning(0);
    else
        d_wait = std::int64_t(wait_after(d_history.size()));
}

} // namespace gr::mlse::volterra
