// SPDX-License-Identifier: GPL-3.0-or-later
#include "estimate/plain_fit.h"

#include "dsp/pulses.h"
#include "dsp/vector_ops.h"
#include "estimate/training_test.h"

namespace gr::mlse
{
namespace
{

/// Symbols. A shorter training leaves no rows to spare beside the taps of one pulse.
constexpr std::int64_t shortest_training = 14;
/// The symbols that it fits before a tracker takes over.
constexpr std::int64_t most_symbols = 192;
/// Above this expected normalized MSE, a lock needs more care. Below the second, there are no
/// errors to speak of.
constexpr double most_mse = 0.55, error_free_mse = 0.08;
/// The first for PSK of 8 points or more, whose decisions fit a carrier that spins nearly as well.
constexpr double most_ring_mse = 0.35;
constexpr double wandering = 0.02; // Radians per symbol.
/// Symbols by which the taps grow at each end once data is fitted too, and how often they may.
constexpr std::int64_t growth = 3, most_rounds = 3;
/// Of the signal: what the interpolator and the pulse's cut tails may leave, with no noise at all.
constexpr double model_error = 1e-4;

/// The noise is denser in the signal's band than outside it.
bool is_coloured(const channel_estimate& state)
{
    constexpr double most_colour = 1.25;
    return state.noise.in_band > most_colour * state.noise.power + model_error * state.energy();
}

} // namespace

bool plain_fit::suits(double evidence) const
{
    const receiver_config& config = d_signal.config;
    const std::int64_t length = d_signal.frame.training().size(),
                       symbols = d_signal.frame.end().value_or(unbounded) - d_signal.frame.first();
    return symbols >= 64 && length >= shortest_training && length <= longest_still &&
           !d_signal.word.line && double(length) * d_signal.entropy() > evidence &&
           d_signal.word.symbols.size() >= std::min(length, most_symbols) &&
           (symbols <= longest_still || (d_signal.frame.first() == 0 && d_signal.frame.end())) &&
           !d_signal.word.chirp && !d_signal.front_end && !config.code && !config.memory &&
           config.tracking == tracking_method::kalman &&
           (config.detector.name == "auto" || config.detector.name == "viterbi") &&
           !d_signal.has_mean() && d_signal.sps <= 2;
}

std::int64_t plain_fit::wanted_symbols() const { return most_symbols; }

/// Where a signal follows, a tracker can carry on into the next frame.
std::int64_t plain_fit::longest_whole(const acquired& result)
{
    const channel_estimate& state = result.state;
    const std::int64_t end = d_signal.frame.end().value_or(unbounded);
    if (end <= longest_still || end > longest_plain)
        return longest_still;
    constexpr std::int64_t spare = 4, judged = 12;
    constexpr double quiet = 0.2; // Of the signal.
    const std::int64_t first = (end + state.span() + spare) * state.sps;
    return energy(d_source.read(state.sync, first, first + judged * state.sps)) <
                   judged * (1.5 * double(state.sps) * state.noise.power + quiet * state.energy())
               ? longest_plain
               : longest_still;
}

bool plain_fit::tune(const acquired& result, pass purpose)
{
    return d_equalizer.tune_matched(result.state, d_tap_variance, purpose) &&
           d_equalizer.expected_mse() < 1.5 * most_mse;
}

/// The first of `span` symbols of the correlation that hold the most power, best in their middle.
std::int64_t plain_fit::likeliest_lead(std::int64_t span) const
{
    const std::int64_t sps = d_signal.sps, size = span * sps;
    std::int64_t best = 0;
    float most = 0;
    for (std::int64_t lead = 0; lead * sps + size <= std::ssize(d_correlation); ++lead) {
        const auto window = std::span(d_correlation).subspan(lead * sps, size);
        const float power = energy(window) + energy(window.subspan(sps, size - 2 * sps));
        if (power > most) {
            most = power;
            best = lead;
        }
    }
    return best;
}

/// Only the rows that no data reaches are fitted, so a short training allows few taps.
bool plain_fit::fit_training(acquired& result, const search_hints& hints)
{
    channel_estimate& state = result.state;
    const std::int64_t length = d_signal.frame.training().size(), around = hints.reach + 5,
                       sps = state.sps;
    sample_block& block = d_fit.block();
    block.read(d_source, state, -around, length + around);
    d_correlation.resize((2 * around + 1) * sps);
    block.match_known(d_signal.training(), d_correlation);
    result.fitted = {0, length};
    d_rounds = 0;

    const sync_state found = state.sync;
    for (const std::int64_t span : {std::min<std::int64_t>(length / 4, 8),
                                    std::min<std::int64_t>(length * 2 / 5, 2 * around)}) {
        state.sync = found;
        state.sync.anchor -= (likeliest_lead(span) - around) * sps;
        state.taps.resize(span * sps);
        double moved = 1;
        for (int round = 0; round < 3 && moved > 0.25; ++round) {
            d_fit.fit_every_tap(state, {span - 1, length});
            block.compare(d_source, state, span - 1, length);
            const auto count = double(block.count());
            state.noise.assume_white(block.power() * count / (count - double(span)));
            moved = d_fit.fit_sync(state);
        }
        // So few rows leave the lags far from orthogonal.
        d_tap_variance = state.noise.power / double(block.count() - span);
        d_shrinker.run(state, d_tap_variance);
        result.quality = d_fit.quality();
        if (tune(result, pass::uncoded))
            return true;
    }
    return false;
}

/// Returns the power of the errors of DC, carrier and clock that it removed, over the noise's.
double plain_fit::fit_rows(acquired& result, symbol_range rows)
{
    channel_estimate& state = result.state;
    d_fit.fit_every_tap(state, rows);
    d_tap_variance = state.noise.power / double(rows.size());
    d_shrinker.run(state, d_tap_variance);

    sample_block& block = d_fit.block();
    block.compare(d_source, state, result.fitted.first + state.span(), result.fitted.end - 1);
    state.noise.assume_white(block.power());
    const sample offset = block.dc_error(d_source, state, block.residual().size());
    const double removed = std::norm(offset) * double(state.sps) / block.power() +
                           d_fit.fit_sync(state, {}, result.steady);
    state.sync.dc += offset / state.sync.gain;
    return removed;
}

/// Fits the rows that hold decided symbols alone.
bool plain_fit::fit_data(acquired& result, bool /*grew*/)
{
    channel_estimate& state = result.state;
    const bool had_track = state.sync.detail != nullptr;
    const std::int64_t more = growth * ++d_rounds;
    state.reframe(-more, state.span() + 2 * more);
    const symbol_range rows{result.fitted.first + state.span() - 1, result.fitted.end};
    if (d_rounds > most_rounds || rows.size() < 3 * state.span())
        return false;
    double removed = fit_rows(result, rows);
    constexpr double slight = 0.04; // An error of the carrier or clock, over the noise.
    // Too few taps on the training pass for phase noise, and that track has now been taken back.
    if (had_track && removed > slight) {
        state.reframe(-growth, state.span() + 2 * growth);
        removed = fit_rows(result, {result.fitted.first + state.span() - 1, result.fitted.end});
    }
    sample_block& block = d_fit.block();
    if (removed > slight)
        block.compare(d_source, state, block.first(), block.first() + block.count());
    result.quality = d_fit.quality();
    return measure_noise(state);
}

/// On a steady carrier and a flat channel, the few decisions that a better fit would change were
/// near ties, and the fit is about the same with either.
bool plain_fit::may_improve(const acquired& result) const
{
    constexpr double few_ties_mse = 0.3; // QPSK at 9.5 dB.
    return !result.steady || result.state.sync.detail || d_equalizer.design().model.memory() > 0 ||
           d_equalizer.expected_mse() > few_ties_mse;
}

/// What counts is the noise that passes the matched filter. Returns false if its colour matters.
bool plain_fit::measure_noise(channel_estimate& state)
{
    const sample_block& block = d_fit.block();
    const std::int64_t sps = state.sps;
    const auto count = double(block.count()), free = 1 - double(state.span()) / count;
    d_scratch.resize(state.taps.size());
    std::ranges::transform(state.taps, d_scratch.begin(), [](sample h) { return std::conj(h); });
    d_matched.set({d_scratch, 0}, unsigned(sps));
    d_scratch.resize(block.count() - state.span() + 1);
    d_matched.run(block.residual().data(), d_scratch);
    const double passed = energy(d_scratch) + 1e-12, signal = state.energy();
    state.noise.assume_white(block.power() / free);
    state.noise.in_band = passed / (double(d_scratch.size()) * signal * free) + 1e-7;

    // White noise would leave that filter with the pulse's own correlation.
    double colour = 0, chance = 12;
    for (std::int64_t lag = 1; lag <= 4; ++lag) {
        const sample own = lag < state.span()
                               ? inner(std::span(state.taps).subspan(lag * sps), state.taps.data())
                               : 0;
        chance += 24 * std::norm(own) / (signal * signal);
        colour +=
            std::norm(inner(std::span(d_scratch).subspan(lag), d_scratch.data()) / float(passed) -
                      own / float(signal));
    }
    constexpr double harmless_colour = 0.08;
    return colour < harmless_colour + chance / count ||
           state.noise.in_band < error_free_mse * d_signal.constellation.gap_squared * signal / 8;
}

/// The decisions explain every part of the block about as well as the training does.
bool plain_fit::fits_evenly(const channel_estimate& state) const
{
    const sample_block& block = d_fit.block();
    const std::int64_t sps = state.sps,
                       length = std::min(d_signal.frame.training().size(), block.count());
    const auto in_a_row = [&](std::int64_t row, std::int64_t count) {
        return energy(block.residual().subspan(
                   std::clamp<std::int64_t>(row, 0, block.count() - count) * sps, count * sps)) /
               double(count);
    };
    constexpr double harmless_share = 0.03; // Of the points' squared distance.
    const double noise = double(sps) * state.noise.power,
                 on_training = in_a_row(state.centre() - block.first(), length),
                 harmless = harmless_share * d_signal.constellation.gap_squared * state.energy();
    // Data that merely resembles the training fits worse there than elsewhere.
    if (on_training > noise * (1 + 4 / std::sqrt(length)) + harmless / double(length))
        return false;
    constexpr std::int64_t group = 6;
    const double allowed = 4 * std::min(noise, 1.3 * on_training) + harmless / group;
    for (std::int64_t row = 0; row < block.count(); row += group)
        if (in_a_row(row, group) > allowed)
            return false;
    return true;
}

/// The taps of the block's first and last thirds differ by no more than chance, or than matters.
bool plain_fit::holds_still(channel_estimate& state)
{
    constexpr double sigmas = 3.6;   // Chance passes this in one block of 1000.
    constexpr double harmless = 0.1; // Of the noise. The mean error is a fifth of that.
    sample_block& block = d_fit.block();
    const std::int64_t third = block.count() / 3 * state.sps;
    d_scratch.assign(block.residual().begin(), block.residual().end());
    std::fill(d_scratch.begin() + third, d_scratch.end() - third, sample{});
    offset_and_scale(std::span(d_scratch).first(third), d_scratch.data(), {}, -1, 1e9F);
    block.gradient(state, d_scratch, 0, state.span(), d_correlation);
    const auto rows = double(third) / double(state.sps), taps = double(state.taps.size());
    return energy(d_correlation) / (rows * rows) <
           state.noise.power * std::max(2 * (taps + sigmas * std::sqrt(taps)) / rows, harmless) +
               model_error * state.energy();
}

/// The energy of the strongest path that the taps lack, less what chance would give. Behind the
/// pulse's matched filter one sample per symbol will do, since a path at any delay lies in two
/// lags.
double plain_fit::strongest_echo(channel_estimate& state, std::int64_t reach)
{
    const sample_block& block = d_fit.block();
    const std::int64_t count = block.count(), first = block.first() - state.centre();
    smooth(d_signal.shapes[0], block.residual(), d_scratch);
    d_plane.resize(count);
    pick(d_scratch.data(), state.sps, d_plane);
    d_correlation.resize(2 * reach + 1);
    correlate(d_plane, state.symbols.range(first - reach, first + count + reach).data(),
              d_correlation);
    float most = 0, before = 0;
    for (const sample lag : d_correlation) {
        most = std::max(most, std::norm(lag) + before);
        before = state.sps == 1 ? 0 : std::norm(lag);
    }
    const double chance = 4 + 2 * double(state.sps); // Variances, at the best of the lags.
    return (most / double(count) - chance * state.noise.in_band) / double(count);
}

/// Other data may match a short training nearly by chance, so that must show its evidence.
bool plain_fit::is_proven(channel_estimate& state, const search_hints& hints)
{
    const std::int64_t length = d_signal.frame.training().size();
    if (double(length) * d_signal.entropy() >
        (hints.promised ? evidence_to_confirm : evidence_to_find) + hints.penalty)
        return true;
    sample_block& block = d_fit.block();
    block.compare(d_source, state, state.centre(), state.centre() + length);
    return !is_coloured(state) &&
           training_llr(d_signal, block, 1) > evidence_on_noise + hints.penalty;
}

bool plain_fit::confirm(acquired& result, const search_hints& hints)
{
    channel_estimate& state = result.state;
    sample_block& block = d_fit.block();
    const bool is_short =
        d_signal.frame.end().value_or(unbounded) - d_signal.frame.first() <= longest_still;
    const bool has_no_data =
        result.whole && result.fitted.size() == d_signal.frame.training().size();
    if ((!is_short || has_no_data) && d_rounds == 0 &&
        !(fit_data(result, true) && tune(result, pass::uncoded)))
        return false;
    if (d_rounds == 0 || (is_short && !result.whole) ||
        d_equalizer.expected_mse() >
            (d_signal.constellation.symmetry > 4 ? most_ring_mse : most_mse))
        return false;
    // Paths that move pass for a phase that wanders, or for noise in the signal's band.
    constexpr double calm = 0.005;
    if (!is_short && (is_coloured(state) ||
                      result.quality.loops.carrier().best_model().noise.value > calm * calm))
        return false;
    // A phase that seems to wander may have slipped, which growing by steps would avoid.
    if (state.sync.detail && d_equalizer.expected_mse() > error_free_mse &&
        result.quality.loops.carrier().best_model().noise.value > wandering * wandering)
        return false;
    if (!is_proven(state, hints))
        return false;
    block.compare(d_source, state, result.fitted.first + state.centre() + 1,
                  result.fitted.end + (result.whole ? state.centre() - 1 : 0));
    if (!fits_evenly(state) || !holds_still(state))
        return false;
    result.quality.tap_variance = d_tap_variance * d_shrinker.kept_noise();
    block.narrow(std::max(block.first(), result.fitted.first + state.span()),
                 std::min(block.first() + block.count(), result.fitted.end - 1));
    const std::int64_t farthest_echo =
        std::clamp<std::int64_t>(d_signal.frame.training().size() / 3 + 4, 16, max_channel_memory);
    block.narrow(block.first(), block.first() + std::min(block.count(), longest_still));
    constexpr double of_noise = 0.1; // An echo that costs 0.4 dB.
    if (strongest_echo(state, farthest_echo) >=
        std::max(of_noise * state.noise.in_band, model_error * state.energy()))
        return false;
    if (!result.whole) // The tracker learns the ends that were too weak to keep.
        state.reframe(-2, state.span() + 4);
    else if (is_short && !has_no_data)
        polish(result);
    return true;
}

/// Where paths overlap, the shrinker spends about three times the numbers that they need. In a
/// short frame that makes an eighth more errors than one more fit, of the paths to all rows.
void plain_fit::polish(acquired& result)
{
    channel_estimate& state = result.state;
    // The last window shows only the data after the training.
    if (d_equalizer.design().model.memory() == 0 || d_equalizer.expected_mse() < error_free_mse ||
        (result.fitted.first >= 0 &&
         !d_equalizer.has_near_ties(result.fitted.end - d_signal.frame.training().end)))
        return;
    state.reframe(-growth, state.span() + 2 * growth);
    // The outermost rows lean on symbols that may not have been sent.
    d_fit.fit_paths(
        state, {result.fitted.first + state.centre() + 2, result.fitted.end + state.centre() - 2});
    state.trim();
    result.quality.tap_variance = 0; // No lag of these taps is there by chance.
}

} // namespace gr::mlse
