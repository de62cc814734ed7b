// SPDX-License-Identifier: GPL-3.0-or-later
#include "estimate/kalman_tracker.h"

#include "dsp/pulses.h"
#include "dsp/sample_sums.h"
#include "dsp/vector_ops.h"

#include <numeric>

namespace gr::mlse
{
namespace
{

/// The square of a typical pulse's slope over its energy, in radians per sample at two per symbol.
constexpr double typical_bandwidth = 0.8;

constexpr std::int64_t longest_span = 2 * max_channel_memory;

double time_to(const channel_estimate& state, double row)
{
    return row - double(state.sync.anchor) / double(state.sps);
}

double measurement_noise(const channel_estimate& state)
{
    return (state.noise.in_band + 1e-4 * state.energy()) * (state.real_input ? 2 : 1);
}

/// The curvature of the squared error along `step`, relative to that of random symbols. It is large
/// if the symbols repeat, and a plain gradient step would overshoot.
double curvature_along(std::span<const sample> step, std::span<const sample> symbols,
                       std::int64_t sps, std::vector<sample>& lags)
{
    const std::int64_t span = std::ssize(step) / sps;
    lags.resize(span);
    const auto some = symbols.first(symbols.size() - span);
    correlate(some, symbols.data(), lags);
    double sum = 0;
    for (std::int64_t l = 1; l < span; ++l)
        sum += 2 * (lags[l] * inner(step.subspan(l * sps), step.data())).real();
    return 1 + sum / (lags[0].real() * energy(step) + 1e-20);
}

} // namespace

symbol_range useful_span(std::span<const float> profile, std::int64_t sps, double noise,
                         double floor)
{
    const auto lost = [&](std::int64_t i) { return std::max(0.0, profile[i] - floor); };
    const std::int64_t peak = std::ranges::max_element(profile) - profile.begin();
    std::int64_t first = 0, last = std::ssize(profile) - 1;
    for (double sum = 0; first < peak && (sum += lost(first)) < 0.01 * noise;)
        ++first;
    for (double sum = 0; last > peak && (sum += lost(last)) < 0.01 * noise;)
        --last;
    constexpr std::int64_t margin = 3;
    return {std::max(first / sps - margin, peak / sps - longest_span / 2),
            std::min(last / sps + margin + 1, peak / sps + longest_span / 2 + 8)};
}

void kalman_tracker::start(const fit_quality& quality)
{
    start_filters(d_estimate, quality);
    channel_tracker::start(quality);
}

fit_report kalman_tracker::assess(symbol_range block, const symbol_window& window)
{
    fit_report report = channel_tracker::assess(block, window);
    report.unexpected = measure(d_estimate, d_rows) > 0.2 * noise() || report.unexpected;
    report.retry = report.unexpected && block.size() >= 2 * shortest_block;
    d_longest = report.retry        ? std::max(shortest_block, block.size() / 3)
                : report.unexpected ? shortest_block
                                    : std::min(2 * d_longest, longest_block);
    return report;
}

std::optional<double> kalman_tracker::learn_block(symbol_range block, bool decided,
                                                  const fit_report& report, bool steer)
{
    if (block.size() < 8 ||
        (report.excess > 8 && d_blinded)) // A tone passes for repeating symbols.
        return {};
    if (report.excess < 8 ||
        d_estimate.noise.power < d_equalizer.noise_floor() * d_estimate.energy())
        d_estimate.noise.add(
            d_rows.residual().first(std::min<std::size_t>(d_rows.residual().size(), 512)), 1,
            report.unexpected || d_rows.power() < d_estimate.noise.power / 2 ? 512 : 8192);
    if (decided && fading())
        discount(d_estimate, d_equalizer.expected_mse());
    return learn(d_estimate, d_rows, block.size(), steer);
}

void kalman_tracker::update(symbol_range block, const symbol_window& window,
                            const fit_report& report)
{
    const bool decided = covers(window, block);
    const std::optional<double> change = learn_block(block, decided, report, true);
    if (decided && change > 0.04 * noise()) { // The block has taught enough to decide it better.
        d_equalizer.tune(d_estimate, pass::final);
        d_equalizer.detect(d_estimate, window);
    }
}

void kalman_tracker::update_backward(symbol_range block)
{
    d_rows.compare(d_source, d_estimate, block.first + d_estimate.centre(),
                   block.end + d_estimate.centre());
    if (d_rows.count() >= shortest_block / 2 &&
        d_rows.power() < 3 * d_estimate.noise.power + noise()) {
        measure(d_estimate, d_rows);
        learn(d_estimate, d_rows, d_rows.count(), true);
    }
}

void kalman_tracker::start_filters(channel_estimate& state, const fit_quality& quality)
{
    const auto sps = double(state.sps);
    const double noise = std::max(measurement_noise(state), state.noise.power),
                 phase_noise = noise / (2 * state.energy());
    d_taps.start(state, noise / quality.rows);
    d_carrier = {
        {phase_noise / quality.rows, 0, quality.frequency_variance * sps * sps}, phase_noise, 3e-3};
    const double clock_noise = phase_noise / typical_bandwidth;
    d_clock = {
        {clock_noise / quality.rows, 0, quality.rate_variance * sps * sps}, clock_noise, 1e-4};
    d_seen = quality.rows;
    d_still = d_since_review = 0;
    d_trusted_rate = 1;
    d_longest = longest_block;
    d_reviewed_noise = state.noise.power;
    d_dc_memory = quality.rows;
}

void kalman_tracker::reinitialize(std::span<const sample> taps, symbol_range rows)
{
    d_estimate.taps.assign(taps.begin(), taps.end());
    d_estimate.sync.move_anchor((rows.first + rows.end) / 2 * d_estimate.sps);
    d_taps.reinitialize(taps, measurement_noise(d_estimate) / double(rows.size()));
}

std::int64_t kalman_tracker::block_length(std::int64_t from, int direction) const
{
    const channel_estimate& state = d_estimate;
    const double doppler = d_taps.doppler();
    const double limit =
        std::min({double(longest_block), d_seen, doppler > 0 ? 0.011 / doppler : 1e9});
    const double allowed = 0.04 * noise() / state.energy(),
                 start = time_to(state, double(from + state.centre()));
    const auto error_after = [&](double length) {
        const double time = start + direction * length;
        return d_carrier.variance_after(time) +
               (state.sps > 1 ? typical_bandwidth * d_clock.variance_after(time) : 0);
    };
    const double most = allowed + error_after(0);
    double length = limit;
    while (!fading() && length > shortest_block && error_after(length) > most)
        length *= 0.8;
    return std::clamp(std::int64_t(length) / 16 * 16, shortest_block, d_longest);
}

void kalman_tracker::predict_taps(double symbol)
{
    d_taps.predict(time_to(d_estimate, symbol + double(d_estimate.centre())), d_estimate.taps);
}

void kalman_tracker::predict(double symbol, pass purpose)
{
    predict_taps(symbol);
    d_equalizer.tune(d_estimate, purpose);
}

double kalman_tracker::measure(channel_estimate& state, sample_block& block)
{
    // Symbols with a mean, as in on-off keying, would otherwise take the DC offset's error for
    // theirs.
    d_measured_rows = block.count();
    std::span<const sample> residual = block.residual();
    if (std::abs(d_signal.constellation.mean) > 0.01F) {
        d_scratch.resize(residual.size());
        offset_and_scale(residual, d_scratch.data(), mean(residual), 1, 1e3F);
        residual = d_scratch;
    }
    block.gradient(state, residual, 0, state.span(), d_measured);
    const std::span<const sample> symbols =
        state.symbols.range(block.first() - state.span(), block.first() + d_measured_rows);
    const double weight =
        std::max(double(energy(symbols)) / double(symbols.size()), 0.3) * double(d_measured_rows);
    const double curvature =
        std::max(1.0, 0.8 * curvature_along(d_measured, symbols, state.sps, d_scratch));
    const double error = energy(d_measured) / (weight * weight * curvature);
    d_blinded = curvature > 2 + 4 * double(state.span()) / double(d_measured_rows);
    if (d_blinded) {
        // Symbols that repeat show the channel at one frequency only. The carrier's phase is all
        // that they can measure.
        const sample_block::likeness found = block.match();
        d_turn = std::arg(found.gain);
        d_turn_variance = measurement_noise(state) / (2 * found.energy);
        d_measured = state.taps;
        d_variance = 1e3;
        return 0;
    }
    for (std::size_t i = 0; i < d_measured.size(); ++i)
        d_measured[i] = state.taps[i] + d_measured[i] * float(1 / (weight * curvature));
    const double colour = state.noise.in_band / state.noise.power;
    d_variance =
        std::max(state.noise.in_band + 1e-4 * state.energy(), 0.8 * block.power() * colour) /
        weight;
    const auto taps = double(d_measured.size());
    return error - std::max(block.power() / weight, d_variance) * (taps + 4 * std::sqrt(taps));
}

// Wrong decisions fit the noise. They make the taps look larger than they are, and hide some of
// their error. The factors were found by simulating Rayleigh fades.
void kalman_tracker::discount(const channel_estimate& state, double normalized_mse)
{
    // A steady but weak signal would only be worn down by this.
    if (state.energy() > 0.6 * std::reduce(d_taps.profile().begin(), d_taps.profile().end()))
        return;
    const double wrong = std::clamp((normalized_mse - 0.3) / 0.4, 0.0, 1.0);
    d_variance *= 1 + wrong;
    for (std::size_t i = 0; i < d_measured.size(); ++i)
        d_measured[i] = state.taps[i] * float(1 - 0.06 * wrong) +
                        (d_measured[i] - state.taps[i]) * float(1 + 0.4 * wrong);
}

double kalman_tracker::steer_loops(channel_estimate& state, double time, double symbols)
{
    const double energy_now = state.energy(),
                 noise = d_variance * symbols * (state.real_input ? 1 : 0.5);
    // Where the taps fade, their own filters can explain a turn or a shift as well as a loop can.
    const double unsure = d_taps.doppler() > 0 ? d_taps.uncertainty(time) / 2 : 0;
    const auto sps = double(state.sps);
    double moved = 0;
    if (d_blinded) {
        const auto turn =
            d_carrier.update(time, state.real_input ? 0 : d_turn,
                             measurement_noise(state) / (2 * energy_now), 1e9, d_turn_variance);
        state.sync.phase += turn.value;
        state.sync.frequency += turn.slope / sps;
        d_clock.coast(time);
        return 0;
    }
    if (!state.real_input && fading()) {
        // The taps' filters follow the phase through a fade better than a loop. The carrier only
        // takes over the turning that they have in common.
        state.sync.frequency +=
            d_taps.shed_turning(symbols / std::min(d_seen, 2 / d_taps.doppler())) / sps;

    } else if (!state.real_input) {
        const double error = std::arg(inner(d_measured, state.taps.data()));
        const auto turn =
            d_carrier.update(time, error, noise / energy_now, symbols, unsure / energy_now);
        state.sync.phase += turn.value;
        state.sync.frequency += turn.slope / sps;
        for (const sample back = std::polar(1.F, -float(turn.value)); sample& tap : d_measured)
            tap *= back;
        moved += turn.value * turn.value * energy_now;
    }
    if (state.sps == 1)
        return moved;
    if (fading()) { // The paths' movement hides the clock's. The taps follow both.
        state.sync.rate += (d_trusted_rate - state.sync.rate) * std::min(1.0, symbols / 500);
        d_still = 0;
        return moved;
    }
    differentiate(state.taps, d_slope);
    const sample shared = inner(d_slope, state.taps.data()) / float(energy_now);
    d_scratch.resize(d_slope.size());
    for (std::size_t i = 0; i < d_slope.size(); ++i)
        d_scratch[i] = d_slope[i] - shared * state.taps[i];
    const double steepness = energy(d_scratch) + 1e-3 * energy_now;
    const double error =
        std::clamp(-inner(d_measured, d_scratch.data()).real() / steepness, -0.5, 0.5);
    const auto shift = d_clock.update(time, error, noise / steepness, symbols, unsure / steepness);
    state.sync.position += shift.value;
    state.sync.rate = std::clamp(state.sync.rate + shift.slope / sps, 0.995, 1.005);
    for (std::size_t i = 0; i < d_slope.size(); ++i)
        d_measured[i] += float(shift.value) * d_slope[i];
    d_still += symbols;
    if (d_still > 4000)
        d_trusted_rate = state.sync.rate;
    return moved + shift.value * shift.value * steepness;
}

void kalman_tracker::follow_dc(channel_estimate& state, sample_block& block)
{
    block.unit_dc(state, std::min<std::size_t>(block.residual().size(), 512), d_scratch);
    const auto samples = double(d_scratch.size()), symbols = samples / double(state.sps);
    const sample offset =
        inner(block.residual().first(d_scratch.size()), d_scratch.data()) / float(samples);
    const double surprise = std::norm(offset) * samples / measurement_noise(state);
    d_dc_memory =
        std::clamp(surprise > 5 ? d_dc_memory / 3 : d_dc_memory + symbols / 2, 64.0, 20000.0);
    state.sync.dc += offset * float(symbols / (symbols + d_dc_memory)) / state.sync.gain;
}

double kalman_tracker::learn(channel_estimate& state, sample_block& block, std::int64_t count,
                             bool steer)
{
    const auto symbols = double(count);
    const std::int64_t middle = (2 * block.first() + block.count()) * state.sps / 2;
    const double time = time_to(state, double(middle) / double(state.sps));
    if (!d_blinded)
        follow_dc(state, block);
    state.sync.move_anchor(middle);
    double moved = steer ? steer_loops(state, time, double(d_measured_rows)) : 0;
    d_taps.update(time, d_measured, d_variance, symbols);
    d_scratch = state.taps;
    d_taps.predict(0, state.taps);
    for (std::size_t i = 0; i < d_scratch.size(); ++i)
        moved += std::norm(state.taps[i] - d_scratch[i]);
    d_seen += symbols;
    d_since_review += symbols;
    return moved;
}

void kalman_tracker::review_span(channel_estimate& state, sample_block& block, double noise)
{
    // A path that appears shows first as more noise.
    const bool urgent = fading() || state.noise.power > 1.2 * d_reviewed_noise;
    if (d_blinded || d_since_review < (urgent ? 256 : std::clamp(d_seen / 2, 1024.0, 16384.0)))
        return;
    d_since_review = 0;
    d_reviewed_noise = state.noise.power;
    const double floor = 3 * d_taps.uncertainty(0) * (fading() ? 0.3 : 1);
    symbol_range wanted =
        useful_span(d_taps.profile(), state.sps, noise * (fading() ? 3 : 1), floor);
    // A span that is only a little too long is left alone.
    wanted.first = wanted.first > 2 ? wanted.first - 1 : std::min(wanted.first, std::int64_t(0));
    wanted.end =
        wanted.end < state.span() - 2 ? wanted.end + 1 : std::max(wanted.end, state.span());
    const symbol_range echoes = find_echoes(block, state, max_channel_memory);
    const bool found = echoes.first < echoes.end && (echoes.first < 0 || echoes.end > state.span());
    if (found)
        wanted = {std::min(wanted.first, echoes.first - 2), std::max(wanted.end, echoes.end + 2)};
    if ((wanted.first == 0 && wanted.end == state.span()) ||
        wanted.end - wanted.first > longest_span + 16)
        return;
    d_taps.reframe(wanted.first, wanted.end - wanted.first,
                   measurement_noise(state) / (found ? 20 : d_seen));
    state.reframe(wanted.first, wanted.end - wanted.first);
}

} // namespace gr::mlse
