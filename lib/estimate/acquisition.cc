// SPDX-License-Identifier: GPL-3.0-or-later
#include "estimate/acquisition.h"

#include "dsp/sample_sums.h"
#include "dsp/vector_ops.h"
#include "estimate/kalman_tracker.h"
#include "estimate/silence_detector.h"
#include "estimate/training_test.h"

#include <numbers>

namespace gr::mlse
{
namespace
{

/// The most symbols worth fitting if a tracker will take over anyway.
constexpr std::int64_t enough_to_track = 128;

} // namespace

void measure_level(const signal_model& signal, const sampler& source, std::int64_t position,
                   std::int64_t symbols, channel_estimate& state)
{
    const std::int64_t end = position + symbols * signal.sps, around = 192 * signal.sps;
    const std::span<const sample> seen = source.raw(position, end);

    // A wide mean holds less of the signal, unless something quite different lies nearby.
    const sample narrow = mean(seen), wide = dc_offset(source.raw(position - around, end + around));
    const float power = spread_about(seen, narrow) / float(std::max<std::size_t>(seen.size(), 1));
    state.sync.dc = std::norm(wide - narrow) < power ? wide : narrow;
    state.sync.gain = power > 1e-36F ? 1 / std::sqrt(power * float(signal.sps)) : 1;
    state.real_input = signal.constellation.real && signal.config.rotation == 0 &&
                       std::ranges::all_of(seen, [](sample x) { return x.imag() == 0; });
}

channel_estimate blank_estimate(const signal_model& signal, const sampler& source,
                                std::int64_t position, std::int64_t symbols, std::int64_t reach)
{
    channel_estimate state(signal);
    state.taps.resize((2 * reach + 1) * signal.sps);
    state.sync.position = double(position - reach * signal.sps);
    measure_level(signal, source, position, symbols, state);
    return state;
}

void trim(channel_estimate& state)
{
    std::vector<float> profile(state.taps.size());
    std::ranges::transform(state.taps, profile.begin(), [](sample tap) { return std::norm(tap); });
    const symbol_range span =
        useful_span(profile, state.sps, state.noise.in_band + 1e-3 * state.energy(), 0);
    state.reframe(span.first, span.end - span.first);
}

acquisition::acquisition(const signal_model& signal, sampler& source)
    : d_signal(signal), d_source(source), d_fit(signal, source), d_equalizer(signal, source)
{
}

std::int64_t acquisition::reach() const
{
    return (d_signal.sync_first + longest_still + 320) * d_signal.sps;
}

// A chirp looks the same a little later and a little higher. Only the data can tell which it is.
acquired acquisition::run(const correlation_peak& start, bool promised)
{
    acquired best = attempt(start, promised);
    if (!best.locked && !promised && best.quality.rows <= double(d_signal.frame.training().size()))
        return best;
    const auto noise = [](const acquired& fit) {
        return fit.state.noise.power / fit.state.energy();
    };
    const auto sps = double(d_signal.sps);
    const std::int64_t position = std::llround(best.state.position_of(0, best.state.peak()));
    const double frequency = best.state.sync.frequency;
    for (const signal_model::alias& other : d_signal.aliases) {
        const correlation_peak moved{position + other.symbols * d_signal.sps,
                                     frequency + other.turn / sps};
        if (std::abs(moved.frequency * sps) >
            2 * std::numbers::pi * d_signal.config.max_cfo + 2.0 / double(d_signal.sync_length))
            continue;
        if (acquired trial = attempt(moved, promised);
            trial.locked && (!best.locked || noise(trial) < noise(best)))
            best = std::move(trial);
    }
    return best;
}

acquired acquisition::attempt(const correlation_peak& start, bool promised)
{
    const std::int64_t length = d_signal.frame.training().size();
    // A short training cannot show an echo against the rest of the signal, so its taps start wide.
    acquired result{blank_estimate(d_signal, d_source,
                                   start.position + d_signal.sync_first * d_signal.sps,
                                   d_signal.sync_length, length < 96 ? 10 : 7),
                    {}};
    channel_estimate& state = result.state;
    state.sync.anchor = d_signal.sync_first * d_signal.sps;
    state.sync.frequency = state.real_input ? 0 : start.frequency;
    state.put_training(d_signal);
    d_equalizer.forget();

    // The search knows the frequency well enough only for about the marker's length.
    const std::int64_t end = std::min(length, d_signal.sync_first + longest_still),
                       first = std::max(std::int64_t(0), end - longest_still);
    for (std::int64_t more = d_signal.sync_length / 2; result.end - result.first < end - first;
         more = 2 * more + d_signal.sync_length / 2) {
        result.first = std::max(first, d_signal.sync_first - more);
        result.end = std::min(end, d_signal.sync_first + d_signal.sync_length + more);
        if (!fit_training(result, promised))
            return result;
    }
    double found = evidence(result);
    if (!promised && found < evidence_on_noise / 2)
        return result;
    const std::int64_t fitted = result.end - result.first;
    try_frequencies(result);
    bool consistent = true;
    if (result.end - result.first > fitted + 16) {
        // The data had a say in the taps now. Data that merely resembles the training shows itself
        // by fitting much worse than the rest does.
        found = evidence(result);
        const double usual = state.noise.power + 0.2 * d_equalizer.noise_floor() * state.energy();
        consistent = d_fit.block().power() < usual * (1.5 + 5 / std::sqrt(double(length)));
    }
    trim(state);
    if (consistent && found > evidence_to_confirm && found <= evidence_beyond_doubt) {
        d_equalizer.tune(state, pass::coded);
        // What is left of a false match is other data, which is confined to the signal's band. If
        // it is white noise instead, chance had far less to work with.
        const bool on_noise = state.sps > 1 && state.noise.in_band < 1.25 * state.noise.power;
        const bool on_data = state.sps > 1 && !on_noise;
        const double needed = promised   ? (on_data ? evidence_on_data : evidence_to_confirm)
                              : on_noise ? evidence_on_noise
                                         : evidence_to_find;
        result.locked =
            found > needed && d_equalizer.expected_mse() < (promised || on_noise ? 1.0 : 0.7);
    } else {
        result.locked = consistent && found > evidence_beyond_doubt;
    }
    return result;
}

/// The first and the last lag of the taps, but for ends that are weaker than the noise.
symbol_range acquisition::strong_lags(const channel_estimate& state)
{
    const double limit =
        std::max(0.6 * double(state.sps) * state.noise.power, 0.004 * state.energy());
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

/// The rows in which the unknown symbols around the training are weaker than the noise.
symbol_range acquisition::known_rows(const acquired& result) const
{
    const auto [early, late] = strong_lags(result.state);
    const std::int64_t centre = result.state.centre();
    const std::int64_t length = d_signal.frame.training().size();
    const symbol_range clean{std::max(late, result.first + centre),
                             std::min(length + early, result.end + centre)};
    const std::int64_t lacking =
        std::max(std::int64_t(0),
                 std::min(length / 2, result.end - result.first) - (clean.end - clean.first));
    return {clean.first - lacking / 2, clean.end + (lacking + 1) / 2};
}

bool acquisition::widen(channel_estimate& state, std::int64_t reach)
{
    const symbol_range echoes = find_echoes(d_fit.block(), state, reach);
    if (echoes.first == echoes.end || (echoes.first >= 2 && echoes.end <= state.span() - 2))
        return false;
    const std::int64_t lead = std::min(std::int64_t(0), echoes.first - 5),
                       end = std::max(state.span(), echoes.end + 5);
    if (end - lead > 2 * max_channel_memory + 16)
        return false;
    state.reframe(lead, end - lead);
    return true;
}

bool acquisition::fit_training(acquired& result, bool promised)
{
    channel_estimate& state = result.state;
    const std::int64_t reach =
        std::min<std::int64_t>((result.end - result.first) / 3, max_channel_memory + 2);
    const std::int64_t centre = state.noise.known() ? state.centre() : state.span() / 2;
    symbol_range span{result.first + centre, result.end + centre};
    double searched_at = std::numeric_limits<double>::max(); // The noise when no echo was found.
    for (int round = 0; round < 5; ++round) {
        d_fit.fit_taps(state, span.first, span.end);
        const double colour = state.noise.in_band / state.noise.power;
        if (round == 0 && !promised &&
            state.energy() * double(span.end - span.first) < 14 * colour * state.noise.power)
            return false;
        const double moved = d_fit.fit_sync(state);
        const bool worth_a_look = reach > 10 && state.noise.power < 0.8 * searched_at;
        const bool widened = worth_a_look && widen(state, reach);
        if (worth_a_look && !widened)
            searched_at = state.noise.power;
        const symbol_range next = known_rows(result);
        const std::int64_t shift =
            std::abs(next.first - span.first) + std::abs(next.end - span.end);
        if (round > 0 && moved < 0.02 && !widened && shift <= 1)
            break;
        span = next;
    }
    result.quality = d_fit.quality();
    return true;
}

/// A short training in noise may leave the frequency too unsure for even the first data. Then the
/// whole burst judges between a few.
void acquisition::try_frequencies(acquired& result)
{
    // A short chirp trades frequency for delay smoothly, whatever the noise.
    if (!d_signal.aliases.empty())
        result.quality.frequency_variance +=
            std::pow(d_signal.aliases[0].turn / double(16 * d_signal.sps), 2);
    const double spread = std::sqrt(result.quality.frequency_variance);
    const auto distance = double((result.end - result.first) * d_signal.sps);
    const double unsure = spread * distance / d_signal.phase_tolerance();
    if (unsure < 0.2)
        return grow(result);
    const acquired start = result;
    const double found = start.state.sync.frequency;
    grow(result);
    const auto cost = [&](const acquired& fit) {
        return fit.quality.rows * double(d_signal.sps) * fit.state.noise.power +
               2 * double(fit.quality.paths) * fit.state.noise.in_band;
    };
    for (const double offset : {-1.0, 1.0, -2.0, 2.0}) {
        if (std::abs(offset) > 1 && unsure < 0.35)
            break;
        acquired trial = start;
        trial.state.sync.frequency = found + 2.0 * offset * spread;
        if (!d_signal.aliases.empty()) {
            const symbol_range known = known_rows(trial);
            d_fit.fit_taps(trial.state, known.first, known.end);
        }
        grow(trial);
        if (trial.end - trial.first == result.end - result.first && cost(trial) < cost(result))
            result = std::move(trial);
    }
}

/// Decides the data on both sides of the training. Returns whether any decision changed.
bool acquisition::decide(acquired& result, std::int64_t first, std::int64_t end)
{
    channel_estimate& state = result.state;
    const std::span<const sample> held = state.symbols.range(first, end);
    const std::vector<sample> before(held.begin(), held.end());
    d_equalizer.tune(state, d_signal.frame.first() == 0 ? pass::coded : pass::uncoded);
    const std::int64_t length = d_signal.frame.training().size(), step = d_signal.step();
    if (d_signal.frame.first() < 0)
        d_equalizer.detect(state, {first - state.span(), 0, true, 0});
    if (end > length)
        d_equalizer.detect(
            state, {length, length + (end - length + state.span() + step) / step * step, false, 0});
    const std::span<const sample> after = state.symbols.range(first, end);
    return !std::ranges::equal(before, after,
                               [](sample a, sample b) { return std::norm(a - b) < 1e-4F; });
}

/// Detects a little more of the data, fits everything again, and goes on. Each step reaches only as
/// far as the carrier's phase can be trusted.
void acquisition::grow(acquired& result)
{
    const std::int64_t length = d_signal.frame.training().size();
    std::int64_t low = d_signal.frame.first(), high = d_signal.frame.end().value_or(1 << 30);
    bool whole = high - low <= longest_still && d_signal.config.tracking == tracking_method::kalman;
    if (!whole) {
        const std::int64_t wanted = d_signal.aliases.empty() || length > longest_still
                                        ? enough_to_track
                                        : std::max(enough_to_track, length + 64);
        if (length + 32 > wanted)
            return;
        low = std::max(low, (length - wanted) / 2);
        high = std::min(high, low + wanted);
    }
    channel_estimate& state = result.state;
    for (int repeats = 0, rounds = 0; repeats < 3 && rounds < 16; ++rounds) {
        const auto half = double(result.end - result.first) / 2;
        const double trusted =
            d_signal.phase_tolerance() /
            (std::sqrt(result.quality.frequency_variance) * double(state.sps) + 1e-9);
        const auto more = std::int64_t(std::max(std::clamp(trusted - half, half, 2 * half), 12.0));
        const std::int64_t first = std::max(low, result.first - more);
        std::int64_t end = std::min(high, result.end + more);
        const bool grew = first < result.first || end > result.end;
        if (!decide(result, first, end) && !grew)
            break;
        repeats += grew ? 0 : 1;
        if (end > length + 16) {
            silence_detector watch;
            d_fit.block().read(d_source, state, length + state.centre(),
                               end + state.centre() + (whole ? 0 : 48));
            if (watch.add(d_signal, state, d_fit.block().samples(), length) && watch.suspect() &&
                watch.since() < end) {
                high = end = std::max(length, watch.since() - 8);
                whole = false;
            }
        }
        result.first = first;
        result.end = end;
        // The outermost rows lean on symbols that may not have been sent.
        const std::int64_t centre = state.centre(), most = end - first > 64 ? (end - first) / 6 : 0;
        const symbol_range lags = strong_lags(state), known = known_rows(result);
        const auto spare = [&](std::int64_t lean) {
            return std::min(std::max<std::int64_t>(lean, 2), most);
        };
        d_fit.fit_taps(state, first < 0 ? first + centre + spare(lags.end - centre) : known.first,
                       end > length ? end + centre - spare(centre - lags.first) : known.end);
        d_fit.fit_sync(state);
        if (grew && end - first > 96)
            widen(state, 24);
        result.quality = d_fit.quality();
    }
    result.whole = whole;
}

double acquisition::evidence(acquired& result)
{
    sample_block& block = d_fit.block();
    const symbol_range span = known_rows(result);
    block.compare(d_source, result.state, span.first, span.end);
    const auto count = double(block.count());

    // The paths were free to fit these rows, to the extent that they were fitted to no others.
    const double freedom =
        double(result.quality.paths) * std::min(1.0, count / result.quality.rows);
    return training_llr(d_signal, block, freedom) - (count < result.quality.rows - 16 ? 0 : 2);
}

} // namespace gr::mlse
