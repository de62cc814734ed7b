// SPDX-License-Identifier: GPL-3.0-or-later
#include "estimate/sparse_fit.h"

#include "dsp/vector_ops.h"
#include "estimate/training_test.h"

namespace gr::mlse
{
namespace
{

constexpr std::int64_t enough_to_track = 128;

/// The first and the last lag of the taps, but for ends that are weaker than the noise.
symbol_range strong_lags(const channel_estimate& state)
{
    constexpr double of_noise = 0.6, of_signal = 0.004; // The second is 24 dB down.
    const double limit =
        std::max(of_noise * double(state.sps) * state.noise.power, of_signal * state.energy());
    const auto power_at = [&](std::int64_t lag) {
        return energy(std::span(state.taps).subspan(lag * state.sps, state.sps));
    };
    const std::int64_t centre = state.centre();
    std::int64_t late = state.span() - 1, early = 0;
    for (double sum = 0; late > centre && (sum += power_at(late)) < limit;)
        --late;
    for (double sum = 0; early < centre && (sum += power_at(early)) < limit;)
        ++early;
    return {early, late};
}

} // namespace

bool widen(sample_block& block, channel_estimate& state, std::int64_t reach)
{
    // Taps that prove empty cost only time, so it takes little to add some.
    constexpr double least_nats = 4.5; // Noise passes this in one search of 90.
    constexpr std::int64_t pulse_tail = 5;
    const symbol_range echoes =
        find_echoes(block, state, reach, least_nats + std::log(double(2 * reach * state.sps)));
    if (echoes.empty() || (echoes.first >= 2 && echoes.end <= state.span() - 2))
        return false;
    const std::int64_t lead = std::min<std::int64_t>(0, echoes.first - pulse_tail),
                       end = std::max(state.span(), echoes.end + pulse_tail);
    if (end - lead > 2 * max_channel_memory + 16)
        return false;
    state.reframe(lead, end - lead);
    return true;
}

std::int64_t sparse_fit::wanted_symbols() const
{
    // Only data can tell a chirp from its aliases.
    return std::max(enough_to_track, d_signal.word.chirp ? d_signal.word.fitted.size() + 64 : 0);
}

/// The rows in which the unknown symbols around the training are weaker than the noise.
symbol_range sparse_fit::known_rows(const acquired& result) const
{
    const auto [early, late] = strong_lags(result.state);
    const std::int64_t centre = result.state.centre(), length = d_signal.frame.training().size();
    const symbol_range clean{d_after_silence ? early : std::max(late, result.fitted.first + centre),
                             std::min(length + early, result.fitted.end + centre)};
    const std::int64_t lacking =
        std::max<std::int64_t>(0, std::min(length / 2, result.fitted.size()) - clean.size());
    return {clean.first - lacking / 2, clean.end + (lacking + 1) / 2};
}

/// Then the first rows of a short training are known too.
bool sparse_fit::follows_silence(const acquired& result)
{
    constexpr std::int64_t judged = 8, spare = 2;
    const channel_estimate& state = result.state;
    if (result.fitted.size() > enough_to_track || d_signal.frame.first() < 0 ||
        result.fitted.first > 0)
        return false;
    const std::int64_t end = (strong_lags(state).first - spare) * state.sps;
    const double power = energy(d_source.read(state.sync, end - judged * state.sps, end)) /
                         double(judged * state.sps);
    constexpr double of_noise = 1.5, of_signal = 0.1;
    return power <
           std::min(of_noise * state.noise.power, of_signal * state.energy() / double(state.sps));
}

bool sparse_fit::fit_training(acquired& result, const search_hints& hints)
{
    channel_estimate& state = result.state;
    const symbol_range fitted = result.fitted = d_signal.word.fitted;
    // A short training cannot show an echo against the rest of the signal, so its taps start wide.
    constexpr int wide_centre = 10, usual_centre = 7;
    const std::int64_t centre =
        std::max<std::int64_t>(fitted.size() < telling_training ? wide_centre : usual_centre,
                               std::ssize(d_signal.shapes[0]) / state.sps / 2);
    state.reframe(-centre, 2 * centre + 1);
    const std::int64_t reach = std::min<std::int64_t>(fitted.size() / 3, max_channel_memory + 2);
    symbol_range rows{fitted.first + centre, fitted.end + centre};
    double searched_at = std::numeric_limits<double>::max(); // The noise when no echo was found.
    // The taps can take up some of the carrier's error, most of all after a tone or 0101.
    constexpr int rounds_on_line = 12, usual_rounds = 7;
    const int most_rounds = d_signal.word.line ? rounds_on_line : usual_rounds;
    // A first fit with less energy over the noise's density than this is no training.
    constexpr double least_energy = 14;
    // Echoes are looked for again once the noise has fallen by the first factor. The fit is done
    // when the carrier and the clock move by less than the second.
    constexpr double clearer = 0.8, settled = 0.02;
    for (int round = 0; round < most_rounds; ++round) {
        d_fit.fit_taps(state, rows);
        const double colour = state.noise.in_band / state.noise.power;
        if (round == 0 && !hints.promised &&
            state.energy() * double(rows.size()) < least_energy * colour * state.noise.power)
            return false;
        const bool worth_a_look =
            reach > wide_centre && round < 4 && state.noise.power < clearer * searched_at;
        const bool widened = worth_a_look && widen(d_fit.block(), state, reach);
        // Paths that are still missing would pass for phase noise.
        const double moved = widened ? 1 : d_fit.fit_sync(state);
        if (worth_a_look && !widened)
            searched_at = state.noise.power;
        d_after_silence = follows_silence(result);
        const symbol_range next = known_rows(result);
        const std::int64_t shift =
            std::abs(next.first - rows.first) + std::abs(next.end - rows.end);
        if (round > 0 && moved < settled && !widened && shift <= 1)
            break;
        rows = next;
    }
    result.quality = d_fit.quality();
    d_evidence = evidence(result) - hints.penalty;
    // Decisions on paths that move would only spoil the fit. A chirp cannot do without them.
    if (d_evidence > evidence_beyond_doubt && fitted.size() >= enough_to_track / 2 &&
        !d_signal.word.chirp)
        if (!look_for_fast_movement(result))
            look_for_movement(result);
    return hints.promised || d_evidence > evidence_on_noise / 2;
}

bool sparse_fit::is_better_tracked(const acquired& result, pass purpose)
{
    constexpr std::int64_t fair_training = 64;
    return d_evidence > evidence_beyond_doubt && !d_signal.word.chirp && !d_signal.config.code &&
           result.fitted.size() >= fair_training && tune(result, purpose) && d_equalizer.is_weak();
}

bool sparse_fit::tune(const acquired& result, pass purpose)
{
    d_equalizer.tune(result.state, purpose);
    return true;
}

std::int64_t sparse_fit::step_from(const acquired& result) const
{
    const channel_estimate& state = result.state;
    const drift_belief& clock = result.quality.loops.clock().belief();
    const double tolerance = d_signal.phase_tolerance() * double(state.sps);
    // Decisions are best next to known symbols, and poor ones must mend the fit a few at a time.
    constexpr double poor_mse = 0.2;
    const bool poor =
        d_equalizer.expected_mse() > poor_mse && d_signal.config.constellation.size() > 4;
    const std::int64_t most = poor ? std::max<std::int64_t>(result.fitted.size() / 4, 8)
                                   : std::max<std::int64_t>(result.fitted.size(), 24);
    return state.sps > 1 && typical_bandwidth * clock.variance_at(clock.time + double(most)) >
                                tolerance * tolerance
               ? most / 2
               : most;
}

bool sparse_fit::fit_data(acquired& result, bool grew)
{
    channel_estimate& state = result.state;
    const auto [first, end] = result.fitted;
    // The outermost rows lean on symbols that may not have been sent.
    const std::int64_t centre = state.centre(), most = end - first > 64 ? (end - first) / 6 : 0;
    const symbol_range lags = strong_lags(state), known = known_rows(result);
    const auto spare = [&](std::int64_t lean) {
        return std::min(std::max<std::int64_t>(lean, 2), most);
    };
    const symbol_range rows{first < 0 ? first + centre + spare(lags.end - centre) : known.first,
                            end > d_signal.frame.training().end
                                ? end + centre - spare(centre - lags.first)
                                : known.end};
    d_fit.fit_taps(state, rows);
    const std::int64_t reach =
                           std::clamp<std::int64_t>(rows.size() / 3, 12, max_channel_memory + 2),
                       anchor = state.sync.anchor;
    if (grew && widen(d_fit.block(), state, reach)) {
        const std::int64_t moved = (state.sync.anchor - anchor) / state.sps;
        d_fit.fit_taps(state, {rows.first + moved, rows.end + moved});
    }
    d_fit.fit_sync(state);
    result.quality = d_fit.quality();
    return true;
}

double sparse_fit::evidence(acquired& result)
{
    sample_block& block = d_fit.block();
    const symbol_range rows = known_rows(result);
    block.compare(d_source, result.state, rows.first, rows.end);
    const auto count = double(block.count());

    // The paths were free to fit these rows, to the extent that they were fitted to no others.
    const double freedom =
        double(result.quality.paths) * std::min(1.0, count / result.quality.rows);
    return training_llr(d_signal, block, freedom) - (count < result.quality.rows - 16 ? 0 : 2);
}

/// Paths that move look like noise to a fit that holds them still.
void sparse_fit::look_for_movement(acquired& result)
{
    channel_estimate& state = result.state;
    constexpr double harmless = 2000; // The noise is 33 dB under the points' squared distance.
    if (state.noise.in_band < d_signal.constellation.gap_squared * state.energy() / harmless ||
        d_signal.config.tracking != tracking_method::kalman)
        return;
    const double variance = std::max(state.noise.in_band, state.noise.power) / result.quality.rows;
    if (const std::optional<std::vector<sample>> slopes = d_fit.fit_slopes(state)) {
        // Per symbol squared, over the energy: that of paths which turn at 0.002 cycles per symbol.
        constexpr double steep = 1.6e-4;
        result.quality.flutters = energy(*slopes) > steep * state.energy() ||
                                  (energy(*slopes) > steep / 16 * state.energy() && state.sps > 1 &&
                                   state.noise.in_band > movement_colour * state.noise.power);
        result.moves = true;
        result.whole = false;
        result.quality.taps.emplace().start(state, variance);
        result.quality.taps->set_slopes(*slopes, variance, result.quality.rows);
    }
}

/// Paths that turn within the training leave a residual like the signal, which no slope explains.
/// They hold still over its last few symbols.
bool sparse_fit::look_for_fast_movement(acquired& result)
{
    constexpr std::int64_t short_fit = 32;
    constexpr double least_gain = 3;
    constexpr double harmless = 100; // The noise is 20 dB under the points' squared distance.
    const noise_model& noise = result.state.noise;
    if (noise.in_band < d_signal.constellation.gap_squared * result.state.energy() / harmless ||
        (result.state.sps > 1 && noise.in_band < movement_colour * noise.power) ||
        d_signal.config.tracking != tracking_method::kalman || d_signal.frame.first() < 0 ||
        d_signal.word.line)
        return false;
    acquired trial = result;
    const symbol_range rows{known_rows(result).end - short_fit, known_rows(result).end};
    trial.state.sync.detail.reset();
    channel_fit fit(d_signal, d_source);
    fit.fit_taps(trial.state, rows);
    fit.fit_sync(trial.state);
    trial.state.sync.detail.reset();
    fit.fit_taps(trial.state, rows);
    const std::optional<std::vector<sample>> slopes = fit.fit_slopes(trial.state);
    const double variance =
        std::max(trial.state.noise.in_band, trial.state.noise.power) / short_fit;
    if (least_gain * trial.state.noise.power / trial.state.energy() >
        noise.power / result.state.energy())
        return false;

    trial.fitted.first = trial.fitted.end - short_fit;
    trial.quality = fit.quality();
    trial.quality.flutters = true;
    trial.moves = true;
    trial.quality.taps.emplace().start(trial.state, variance);
    if (slopes)
        trial.quality.taps->set_slopes(*slopes, variance, short_fit);
    result = std::move(trial);
    return true;
}

/// Noise can match a short training, and decisions then fit it too. It cannot give the data a
/// signal's spectrum.
bool sparse_fit::data_is_there(const acquired& result)
{
    constexpr std::int64_t fewest = 48;
    constexpr double least_share = 0.65; // Of what the matched filter should gain.
    const channel_estimate& state = result.state;
    const symbol_range after{d_signal.frame.training().end, result.fitted.end},
        before{result.fitted.first, 0};
    const symbol_range data = before.size() > after.size() ? before : after;
    if (data.size() < fewest)
        return true;
    const std::span<const sample> seen =
        d_source.read(state.sync, (data.first + state.centre()) * state.sps,
                      (data.end + state.centre()) * state.sps);
    std::vector<sample> padded(seen.size() + 2 * state.taps.size()),
        matched(seen.size() + state.taps.size()), filter(state.taps.size());
    std::ranges::copy(seen, &padded[state.taps.size()]);
    std::ranges::transform(state.taps, filter.begin(), [](sample tap) { return std::conj(tap); });
    fir(filter, padded.data(), matched);
    const double gain = energy(matched) / (energy(seen) * state.energy() + 1e-20),
                 expected = (state.noise.power + state.energy()) /
                            (state.noise.power + state.energy() / double(state.sps));
    return gain - 1 > least_share * (expected - 1);
}

bool sparse_fit::confirm(acquired& result, const search_hints& hints)
{
    channel_estimate& state = result.state;
    bool consistent = true;
    if (result.fitted.size() > d_signal.word.fitted.size() + 16) {
        // The data had a say in the taps now. Data that merely resembles the training shows itself
        // by fitting much worse than the rest does.
        d_evidence = evidence(result) - hints.penalty;
        const double usual = state.noise.power + 0.2 * d_equalizer.noise_floor() * state.energy();
        // What the training may leave, over the usual: a long one, and more for chance in a short
        // one.
        constexpr double most_excess = 1.5, sigmas = 5;
        consistent =
            d_fit.block().power() <
            usual * (most_excess + sigmas / std::sqrt(double(d_signal.frame.training().size())));
    }
    if (consistent && d_evidence > evidence_to_confirm && !result.moves &&
        result.fitted.size() >
            (d_signal.word.fitted.size() >= enough_to_track / 2 ? d_signal.word.fitted.size() : 0))
        look_for_movement(result);
    const std::int64_t anchor = state.sync.anchor;
    state.trim();
    if (result.quality.taps)
        result.quality.taps->reframe((anchor - state.sync.anchor) / state.sps, state.span(), 0);
    if (!consistent || d_evidence <= evidence_to_confirm || d_evidence > evidence_beyond_doubt)
        return consistent && d_evidence > evidence_beyond_doubt;
    d_equalizer.tune(state, pass::coded);
    // What is left of a false match is other data, which is confined to the signal's band. If it is
    // white noise instead, chance had far less to work with.
    constexpr double white_in_band = 1.25, white_along_taps = 1.5;
    const bool on_noise = state.sps > 1 &&
                          state.noise.in_band < white_in_band * state.noise.power &&
                          state.noise.along(state.taps) < white_along_taps * state.noise.power;
    constexpr double noise_like_mse = 0.8; // Decisions fit noise alone about so well.
    // Other data passes for the training at up to so many nats, once in a million symbols, but its
    // decisions then fit badly.
    constexpr double erring_mse = 0.45, evidence_on_erring_data = 38;
    constexpr double most_mse_on_data = 0.7;
    const bool on_data = state.sps > 1 && !on_noise;
    const double mse = d_equalizer.expected_mse();
    const double needed = hints.promised ? (on_data ? evidence_on_data : evidence_to_confirm)
                          : on_noise     ? evidence_on_noise + (mse > noise_like_mse ? 4 : 0)
                          : on_data && mse > erring_mse ? evidence_on_erring_data
                                                        : evidence_to_find;
    return d_evidence > needed && (hints.promised || !on_noise || data_is_there(result)) &&
           mse < (hints.promised || on_noise ? 1.0 : most_mse_on_data);
}

} // namespace gr::mlse
