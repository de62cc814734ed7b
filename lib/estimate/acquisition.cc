// SPDX-License-Identifier: GPL-3.0-or-later
#include "estimate/acquisition.h"

#include "estimate/rival_fits.h"
#include "estimate/silence_detector.h"
#include "estimate/training_test.h"

namespace gr::mlse
{
namespace
{
/// A hint is within this many symbols of the training.
constexpr std::int64_t hint_reach = 9;
/// A short training shows the noise to within this factor.
constexpr double misfit_noise = 1.9;
/// A clock that is lost raises the noise in the signal's band by more than the first factor. That
/// noise is then over the second times the mean.
constexpr double smeared_noise = 1.8, least_colour = 1.08;
/// Real decisions hide more. The first bounds that rise, and the second its product with the
/// colour.
constexpr double real_rise = 1.25, real_smear = 1.55;
/// Above this normalized MSE, growing on decisions may go astray.
constexpr double erring_mse = 0.15;
/// On one antenna, a combiner must lower the noise by this factor to be worth its slower tracking.
constexpr double combining_handicap = 1.15;
/// A peak of this strength is a training, even if interference keeps a fit from confirming that.
constexpr float strong_peak = 16;
constexpr int most_tones = 4;
/// Fits after the last growth, and in all.
constexpr int most_repeats = 3, most_rounds = 24;

double middle_of(const acquired& result)
{
    return result.state.position_of((result.fitted.first + result.fitted.end) / 2,
                                    result.state.centroid());
}

/// For a while, a tone near 0 or near the carrier passes for a DC offset or for leakage.
bool is_free_of_tones(const channel_estimate& state, const sync_state& start)
{
    constexpr double slight = 0.03; // Of the signal's power.
    return !holds_narrow_signal(state) && state.sync.leakage == sample{} &&
           std::norm((state.sync.dc - start.dc) * state.sync.gain) < slight * state.energy();
}

} // namespace

acquisition::acquisition(const signal_model& signal, sampler& source, channel_kind kind)
    : d_signal(signal), d_source(source), d_refiner(signal, source), d_fit(signal, source),
      d_equalizer(signal, source), d_decider(signal, source, d_equalizer),
      d_steady(signal, d_equalizer), d_line(signal, source, d_equalizer),
      d_grid(signal, source, d_fit, d_decider), d_plain(signal, source, d_fit, d_equalizer),
      d_sparse(signal, source, d_fit, d_equalizer),
      d_array(signal, source, d_fit, d_equalizer, d_decider),
      d_long(signal, source, d_fit, d_equalizer, d_decider), d_tones(signal, source), d_kind(kind)
{
}

std::int64_t acquisition::reach() const
{
    // Past the data that it fits, an echo and the detector's look-ahead may each need this much.
    constexpr std::int64_t beyond = 2 * max_channel_memory + 32;
    const std::int64_t end = d_signal.frame.end().value_or(unbounded),
                       fitted = d_signal.word.fitted.size(),
                       data = std::max({longest_still - fitted, std::int64_t(64),
                                        d_signal.frame.end()
                                            ? std::min(end, longest_plain) - fitted - beyond
                                            : 0});
    return std::min(d_refiner.reach() + (data + 2 * beyond) * d_signal.sps,
                    (d_signal.frame.training().size() + d_signal.patience()) * d_signal.sps);
}

std::optional<acquired> acquisition::run_unsearched(std::int64_t hint)
{
    if (d_signal.max_cfo > 0 || d_signal.antennas > 1 || !d_plain.suits(evidence_to_confirm))
        return {};
    sync_state start = tuned_to(d_signal.carrier_frequency());
    start.carrier_origin = start.position = double(hint);
    acquired result = attempt(start, d_plain, {true, hint_reach, 0});
    return result.locked ? std::optional(std::move(result)) : std::nullopt;
}

acquired acquisition::run(const correlation_peak& peak, bool promised)
{
    acquired fit = fit_past_interference(peak, promised);
    if (fit.locked && d_signal.word.fitted.size() < telling_training)
        fit.locked = !is_a_tone(d_signal, d_source, fit.state, fit.fitted);
    return fit;
}

/// The best of the fits as the samples are, with tones cancelled, and behind a combiner.
acquired acquisition::fit_past_interference(const correlation_peak& peak, bool promised)
{
    const std::vector<sync_state> starts = d_refiner.run(peak);
    acquired single = best_of(starts, promised);
    const bool is_there = single.locked || promised || peak.strength > strong_peak;
    if (d_signal.antennas == 1) {
        // What the notches took out may have been the signal's own.
        std::vector<sync_state> bare = starts;
        for (sync_state& start : bare)
            start.combining.reset();
        std::optional<acquired> unfiltered;
        if (peak.through)
            unfiltered = best_of(bare, promised);
        for (int tones = 0;
             is_there && tones < most_tones && cancel_tone(unfiltered ? *unfiltered : single);
             ++tones) {
            correlation_peak plain = peak;
            plain.through = nullptr;
            bare = d_refiner.run(plain);
            (unfiltered ? *unfiltered : single) = best_of(bare, promised);
            if (unfiltered)
                single = best_of(starts, promised);
        }
        // A run of one symbol before the frame passes for a tone, and its notch then only harms.
        constexpr double far_better = 3;
        if (unfiltered && unfiltered->locked &&
            (is_free_of_tones(unfiltered->state, bare[0]) ||
             far_better * unfiltered->state.noise_ratio() < single.state.noise_ratio()))
            return std::move(*unfiltered);
    }
    if (is_there && (d_signal.antennas > 1 || d_kind != channel_kind::fading))
        if (std::optional<acquired> combined =
                reject_interference(single, starts.back(), peak, promised))
            return std::move(*combined);
    return single;
}

/// Returns true if the fit has left a tone, and that is now gone from the stream.
bool acquisition::cancel_tone(acquired& result)
{
    channel_estimate& state = result.state;
    if (d_signal.word.line || (result.locked && state.noise.whitener.size() == 1) ||
        d_signal.has_mean())
        return false;
    const std::int64_t first = result.fitted.first + state.centre();
    d_fit.block().compare(d_source, state, first, first + result.fitted.size());
    return d_tones.run(state.sync, first * state.sps, d_fit.block().residual());
}

/// Returns the frame behind a combiner, if that is better than `single`.
std::optional<acquired> acquisition::reject_interference(acquired& single, const sync_state& start,
                                                         const correlation_peak& peak,
                                                         bool promised)
{
    std::optional<array_fit::outcome> found = d_array.run(single, start, peak, promised);
    if (!found)
        return {};
    // Behind a combiner, other data no longer looks like data, and so must be ruled out here.
    constexpr double unproven_price = 20, most_real_noise = 0.35;
    const bool unproven = !promised && !single.locked;
    const search_hints hints{
        promised, 4,
        found->freedom + (unproven ? unproven_price : 0) +
            d_signal.offset_penalty(d_signal.offset_of(found->start.carrier.slope))};
    acquired result = found->decided ? resume(std::move(found->fit), hints)
                                     : attempt(found->start, d_sparse, hints);
    // Real data matches a training far more often than complex data does.
    if (unproven && d_signal.constellation.real && d_signal.frame.training().size() < 128 &&
        result.state.noise_ratio() > most_real_noise)
        return {};
    const double handicap = found->optimism * (d_signal.antennas == 1 ? combining_handicap : 1);
    const bool better =
        result.locked != single.locked
            ? result.locked
            : !result.locked ||
                  result.state.noise_ratio() * handicap < single.state.noise_ratio() ||
                  (single.state.sync.combining && d_signal.antennas == 1 && !result.moves);
    return better ? std::optional(std::move(result)) : std::nullopt;
}

acquired acquisition::best_of(std::span<const sync_state> starts, bool promised)
{
    const auto noise = [&](const acquired& fit) { return handicapped_noise(d_signal, fit); };
    std::optional<acquired> best;
    for (const sync_state& start : starts) {
        const search_hints hints{promised, 4,
                                 d_signal.offset_penalty(d_signal.offset_of(start.carrier.slope))};
        std::optional<acquired> first;
        // At one sample per symbol, nothing shows whether a misfit is noise or other data.
        const double evidence = promised           ? evidence_to_confirm
                                : d_signal.sps > 1 ? evidence_on_noise
                                                   : evidence_to_find;
        if (!start.narrow && d_plain.suits(evidence + hints.penalty))
            if (first = attempt(start, d_plain, hints);
                first->locked && !first->misfit && !first->smeared) {
                doubt_far_clock(*first, start, d_plain, hints);
                // On a ring of many points, an echo lets decisions fit a carrier that spins.
                if (d_signal.constellation.symmetry > 4 &&
                    d_equalizer.design().model.memory() > 0 && may_have_strayed(*first, promised))
                    retune(*first, hints);
                return std::move(*first);
            }
        acquired trial = attempt(start, d_sparse, hints);
        const bool doubted = may_have_strayed(trial, promised);
        if (doubted && !straighten(trial, hints)) {
            if (first && first->whole && first->fitted.size() == trial.fitted.size())
                prefer(d_signal, trial, resume(std::move(*first), hints), promised);
            retune(trial, hints);
        } else if (!doubted && trial.locked) {
            doubt_far_clock(trial, start, d_sparse, hints);
        }
        if (trial.misfit || trial.smeared)
            try_far_clocks(trial, start, hints);
        if (!best || (trial.locked && (!best->locked || noise(trial) < noise(*best))))
            best = std::move(trial);
    }
    return std::move(*best); // NOLINT(bugprone-unchecked-optional-access): there is always a start.
}

/// A short training can hide a far clock, above all behind a narrow pulse. The data then fit far
/// worse than it did.
void acquisition::try_far_clocks(acquired& result, const sync_state& start,
                                 const search_hints& hints)
{
    constexpr double far_error = 0.007; // The fit finds the rest, from about 0.4% to 1%.
    if (d_signal.sps == 1 || result.fitted.size() <= d_signal.word.fitted.size() ||
        d_signal.word.fitted.size() >= telling_training || d_equalizer.expected_mse() <= erring_mse)
        return;
    for (const double error : {far_error, -far_error}) {
        acquired rival = attempt(start, d_sparse, hints, error);
        if (!rival.misfit && !rival.smeared && beats(d_signal, rival, result)) {
            result = std::move(rival);
            return;
        }
    }
}

/// A short or weak training may show a far clock by chance, and wrong decisions then bear it out.
void acquisition::doubt_far_clock(acquired& result, const sync_state& start, training_fit& method,
                                  const search_hints& hints)
{
    if (!has_far_clock(result.state.sync) || d_equalizer.expected_mse() <= erring_mse)
        return;
    acquired rival = attempt(start, method, hints, 0);
    if (beats(d_signal, rival, result))
        result = std::move(rival);
}

acquired acquisition::attempt(const sync_state& start, training_fit& method,
                              const search_hints& hints, std::optional<double> clock_error)
{
    acquired result{channel_estimate(d_signal), {}, {}};
    result.state.sync = start;
    result.state.set_level(d_signal, d_source, d_signal.word.symbols);
    result.state.put_training(d_signal);
    d_decider.forget();
    const auto noise = [&] { return result.state.noise.power / (result.state.energy() + 1e-12); };
    const bool trained = method.fit_training(result, hints);
    const auto in_band = [&] {
        return result.state.noise.in_band / (result.state.energy() + 1e-12);
    };
    const double on_training = noise(), in_band_on_training = std::max(in_band(), on_training);
    // Only data can bear a far clock out.
    const bool needs_data = has_far_clock(result.state.sync) || clock_error.value_or(0) != 0;
    if (trained && clock_error)
        result.state.sync.steer_clock(middle_of(result), 0,
                                      (1 + *clock_error) / result.state.sync.rate - 1);
    result.locked = trained && grow(result, method, needs_data) && method.confirm(result, hints);
    result.misfit = noise() > misfit_noise * on_training;
    const double rise = in_band() / in_band_on_training, colour = in_band() / noise();
    result.smeared = d_signal.constellation.real ? rise > real_rise && rise * colour > real_smear
                                                 : rise > smeared_noise && colour > least_colour;
    return result;
}

/// Decisions that have followed a wrong carrier still teach the taps and the clock, and so leave a
/// clearer line than the training's fit did. Weak ones fit a carrier that spins about as well as
/// the right one, so the line has the last word. Returns whether the frame's carrier is now that
/// line.
bool acquisition::straighten(acquired& result, const search_hints& hints)
{
    if (!d_line.suits(result))
        return false;
    acquired straight = result;
    d_sparse.tune(straight, d_decider.purpose());
    const std::optional<double> moved =
        d_line.follow(straight, straight.fitted.end, carrier_line::proof::certain);
    if (!moved)
        return false;
    if (*moved < d_signal.phase_tolerance() && !is_unsteady(result.state.sync))
        return true;
    d_decider.decide(straight, straight.fitted);
    straight.locked = d_sparse.fit_data(straight, true) && grow(straight, d_sparse, true) &&
                      d_sparse.confirm(straight, hints);
    if (!straight.locked && !result.locked)
        return false;
    straight.misfit = !straight.locked || inherits_misfit(d_signal, straight, result);
    straight.locked = true;
    result = std::move(straight);
    return true;
}

/// Replaces a fit by one on the carrier grid's choice, if that is better.
void acquisition::retune(acquired& result, const search_hints& hints)
{
    acquired rival = result;
    d_sparse.tune(rival, d_decider.purpose());
    if (!d_grid.run(rival))
        return;
    rival.moves = rival.misfit = false;
    prefer(d_signal, result, resume(std::move(rival), hints), hints.promised);
}

/// Goes on with the sparse fit from the decisions that another method has left.
acquired acquisition::resume(acquired result, const search_hints& hints)
{
    constexpr std::int64_t margin = 4;
    result.state.reframe(-margin, result.state.span() + 2 * margin);
    d_equalizer.forget();
    result.locked = d_sparse.fit_data(result, true) && grow(result, d_sparse, true) &&
                    d_sparse.confirm(result, hints);
    return result;
}

bool acquisition::may_have_strayed(const acquired& result, bool promised) const
{
    constexpr std::int64_t least_data = 48; // Fewer cannot tell frequencies apart.
    const std::int64_t known = d_signal.word.fitted.size();
    const bool leans_on_data = result.whole || (!result.moves && known < telling_training &&
                                                result.fitted.size() > known + least_data);
    return leans_on_data && (promised || result.locked) && !d_signal.word.chirp &&
           d_signal.max_cfo > 0 && !result.state.real_input &&
           d_equalizer.expected_mse() > erring_mse &&
           (is_unsteady(result.state.sync) || d_equalizer.expected_mse() > 1.5 * erring_mse);
}

/// Where the signal stops, if it does so before this symbol of the data.
std::optional<std::int64_t> acquisition::silent_from(acquired& result, std::int64_t end)
{
    const std::int64_t first = d_signal.frame.training().end, centre = result.state.centre();
    if (end <= first + 16)
        return {};
    silence_detector silence;
    d_fit.block().read(d_source, result.state, first + centre,
                       end + centre + (result.whole ? 0 : 48));
    if (silence.add(d_signal, result.state, d_fit.block().samples(), first) && silence.suspect() &&
        silence.since() < end)
        return std::max(first, silence.since() - 8);
    return {};
}

/// Looks at the data before `end`, as far as `reach` has waited for them.
bool acquisition::find_line(acquired& result, training_fit& method, std::int64_t end)
{
    const std::optional<std::int64_t> last = d_signal.frame.end();
    return d_line.suits(result) && result.fitted.end == d_signal.frame.training().end &&
           !has_far_clock(result.state.sync) && method.tune(result, d_decider.purpose()) &&
           d_line.is_needed(result) &&
           d_line.follow(result,
                         std::min(end, last ? std::min(*last, longest_plain) : longest_still),
                         carrier_line::proof::likely);
}

bool acquisition::grow(acquired& result, training_fit& method, bool needs_data)
{
    if (result.moves)
        return true;
    const frame_map& frame = d_signal.frame;
    const symbol_range training = frame.training();
    symbol_range goal{frame.first(), frame.end().value_or(unbounded)};
    const std::int64_t in_time = training.end + d_signal.patience() / 2;
    result.whole = goal.size() <= method.longest_whole(result) && goal.end <= in_time &&
                   d_signal.config.tracking == tracking_method::kalman;
    const bool on_a_line = !method.tries_steady_carrier() && find_line(result, method, in_time);
    if (!result.whole) {
        goal.end = std::min(goal.end, in_time);
        const std::int64_t wanted = method.wanted_symbols(), more = wanted - result.fitted.size();
        if (more < 32 || result.fitted.end < training.end)
            return true;
        if (!needs_data && method.is_better_tracked(result, d_decider.purpose()))
            return true;
        goal.first = result.fitted.first > training.first
                         ? result.fitted.first
                         : std::max(goal.first, training.first - more / 2);
        goal.end = std::min(goal.end, goal.first + wanted);
    }
    for (int repeats = 0, rounds = 0; repeats < most_repeats && rounds < most_rounds; ++rounds) {
        if (!method.tune(result, d_decider.purpose()))
            return false;
        const std::int64_t more = on_a_line ? goal.size() : method.step_from(result);
        symbol_range symbols{std::max(goal.first, result.fitted.first - more),
                             std::min(goal.end, result.fitted.end + more)};
        const bool grew = symbols.size() > result.fitted.size();
        if (!grew && rounds > 0 && !method.may_improve(result))
            break;
        if (grew)
            result.steady = method.tries_steady_carrier() && !result.state.sync.detail &&
                            !result.state.real_input && d_steady.decide(result, symbols);
        if (!grew || !result.steady) {
            if (!on_a_line)
                d_decider.find_phase(result, symbols);
            if (!d_decider.decide(result, symbols) && !grew)
                break;
        }
        repeats += grew ? 0 : 1;
        if (const std::optional<std::int64_t> silent =
                grew ? silent_from(result, symbols.end) : std::nullopt) {
            goal.end = symbols.end = *silent;
            result.whole = false;
        }
        result.fitted = symbols;
        if (!method.fit_data(result, grew))
            return false;
    }
    return true;
}

} // namespace gr::mlse
