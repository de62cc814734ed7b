// SPDX-License-Identifier: GPL-3.0-or-later
#include "estimate/blind_start.h"

#include "dsp/cholesky.h"
#include "dsp/pulses.h"
#include "dsp/vector_ops.h"

#include <numbers>
#include <utility>

namespace gr::mlse
{
namespace
{

constexpr std::int64_t filter_reach = 5; // Symbols on each side of the equalizer's centre.
constexpr std::int64_t tap_reach = 8;

sample power_of(sample x, unsigned order)
{
    sample product = 1;
    while (order-- > 0)
        product *= x;
    return product;
}

void normalise(std::span<sample> y)
{
    const float gain = 1 / std::sqrt(energy(y) / float(y.size()) + 1e-20F);
    offset_and_scale(y, y.data(), {}, gain, 1e3F);
}

sample mean_square(std::span<const sample> y)
{
    sample sum;
    for (const sample v : y)
        sum += v * v;
    return sum / float(y.size());
}

/// Of a signal with unit power: 0 for Gaussian noise, and below 0 for symbols.
float kurtosis(std::span<const sample> y)
{
    float sum = 0;
    for (const sample v : y)
        sum += std::norm(v) * std::norm(v);
    return sum / float(y.size()) - 2 - std::norm(mean_square(y));
}

std::vector<sample> apply(const std::vector<sample>& taps, std::span<const sample> x,
                          std::int64_t sps, std::int64_t count)
{
    decimating_filter filter;
    filter.set({taps, 0}, unsigned(sps));
    std::vector<sample> y(count);
    filter.run(x.data(), y);
    normalise(y);
    return y;
}

/// Silence and tones have a constant envelope too, but data does not repeat itself.
bool is_predictable(std::span<const sample> y)
{
    std::array<sample, 9> lags;
    correlate(y.first(y.size() - lags.size()), y.data(), lags);
    return std::ranges::any_of(std::span(lags).subspan(1),
                               [&](sample lag) { return std::abs(lag) >= 0.8F * lags[0].real(); });
}

} // namespace

blind_start::blind_start(const signal_model& signal, sampler& source)
    : d_signal(signal), d_source(source), d_fit(signal, source), d_equalizer(signal, source),
      d_centre(signal.constellation.mean), d_spread(std::sqrt(1 - std::norm(d_centre))),
      d_length(signal.constellation.points.size() <= 4 ? 512 : 1024),
      d_fft(8 * std::size_t(d_length))
{
    for (d_order = 2; d_order <= 16; ++d_order) {
        d_moment = {};
        for (const sample point : signal.constellation.points)
            d_moment += power_of((point - d_centre) / d_spread, d_order) /
                        float(signal.constellation.points.size());
        if (std::abs(d_moment) > 0.1F)
            break;
    }
}

/// The matched filter's output at whichever of a few timing phases looks least like noise.
std::vector<sample> blind_start::best_phase(std::span<const sample> x, std::int64_t count,
                                            std::vector<sample>& filter) const
{
    const std::int64_t sps = d_signal.sps, size = 2 * (filter_reach + 1) * sps;
    std::vector<sample> best;
    float least = std::numeric_limits<float>::max();
    for (std::int64_t quarter = 0; quarter < sps * sps; ++quarter) {
        const std::vector<float>& shape = d_signal.shapes[quarter % 2];
        std::vector<sample> taps(size);
        std::ranges::copy(shape,
                          taps.begin() + filter_reach * sps - std::ssize(shape) / 2 + quarter / 2);
        std::vector<sample> y = apply(taps, x, sps, count);
        if (const float found = kurtosis(y); best.empty() || found < least) {
            least = found;
            best = std::move(y);
            filter = std::move(taps);
        }
    }
    return best;
}

/// The super-exponential algorithm of Shalvi and Weinstein (1993), which no carrier offset upsets.
/// Empty if the input looks like noise.
std::vector<sample> blind_start::open_eye(std::span<const sample> x, std::int64_t count) const
{
    std::vector<sample> taps;
    std::vector<sample> y = best_phase(x, count, taps);
    const float chance = std::sqrt((std::abs(mean_square(y)) > 0.5F ? 24.F : 4.F) / float(count));
    if (kurtosis(y) > -2.5F * chance)
        return {};

    const std::int64_t sps = d_signal.sps, size = std::ssize(taps);
    std::vector<std::vector<sample>> columns(size, std::vector<sample>(count));
    for (std::int64_t i = 0; i < size; ++i)
        for (std::int64_t k = 0; k < count; ++k)
            columns[i][k] = x[k * sps + i];
    std::vector<complex_double> gram(size * size), solution(size);
    for (std::int64_t i = 0; i < size; ++i)
        for (std::int64_t j = 0; j <= i; ++j)
            gram[i * size + j] =
                complex_double(inner(columns[j], columns[i].data())) * (i == j ? 1.003 : 1.0);
    if (!factor(gram, size))
        return y;
    std::vector<sample> target(count);
    for (int round = 0; round < 12; ++round) {
        const sample square = mean_square(y);
        std::ranges::transform(y, target.begin(), [&](sample v) {
            return (2 - std::norm(v)) * v + square * std::conj(v);
        });
        for (std::int64_t i = 0; i < size; ++i)
            solution[i] = inner(target, columns[i].data());
        solve(gram, solution);
        std::vector<sample> next = apply({solution.begin(), solution.end()}, x, sps, count);
        const float gained = kurtosis(y) - kurtosis(next);
        if (gained > 0)
            y = std::move(next);
        if (gained < 2e-3F)
            break;
    }
    return y;
}

bool blind_start::remove_carrier(channel_estimate& state, std::vector<sample>& estimates)
{
    const double rotation = d_signal.config.rotation;
    rotate(estimates, 0, -rotation);
    std::ranges::fill(d_fft.in(), sample{});
    std::ranges::transform(estimates, d_fft.in().begin(), [&](sample y) {
        return power_of(y / std::max(1.F, std::abs(y) / 1.5F), d_order);
    });
    const std::span<const sample> spectrum = d_fft.forward();
    const std::int64_t size = std::ssize(spectrum);
    const double most =
        state.real_input ? 0 : std::min(0.49, 1.1 * d_signal.config.max_cfo * d_order);
    std::int64_t best = 0;
    for (auto bin = -std::int64_t(most * double(size)); double(bin) <= most * double(size); ++bin)
        if (std::norm(spectrum[(bin + size) % size]) > std::norm(spectrum[(best + size) % size]))
            best = bin;
    const double turn = 2 * std::numbers::pi * double(best) / double(size) / d_order;
    const double phase = std::arg(spectrum[(best + size) % size] * std::conj(d_moment)) / d_order;
    rotate(estimates, -phase, -turn);
    state.sync.frequency = turn / double(state.sps);
    return std::norm(spectrum[(best + size) % size]) > 16 * energy(d_fft.in());
}

std::optional<acquired> blind_start::run(std::int64_t position, std::int64_t available)
{
    const std::int64_t length = std::min(d_length, available);
    const std::int64_t sps = d_signal.sps;
    acquired result{blank_estimate(d_signal, d_source, position, length, tap_reach), {}, 0, length};
    channel_estimate& state = result.state;
    const std::int64_t first = (tap_reach - filter_reach) * sps;
    std::vector<sample> estimates = open_eye(
        d_source.read(state.sync, first, first + (length + 2 * filter_reach + 2) * sps), length);
    if (estimates.empty() || is_predictable(estimates) || !remove_carrier(state, estimates))
        return {};
    const std::span<sample> symbols = state.symbols.range(0, length);
    std::ranges::transform(estimates, symbols.begin(), [&](sample y) {
        return d_signal.constellation
            .points[d_signal.constellation.nearest(y * d_spread + d_centre)];
    });
    rotate(symbols, 0, d_signal.config.rotation);

    // The detector's decisions are better than the slicer's, and improve the fit in their turn.
    d_equalizer.forget();
    double normalized_mse = 1;
    for (int round = 0; round < 6; ++round) {
        d_fit.fit_taps(state, 2 * tap_reach, length);
        d_fit.fit_sync(state);
        d_equalizer.tune(state, pass::uncoded);
        d_equalizer.detect(state, {-tap_reach, length + 32, false, 0});
        const double before = std::exchange(
            normalized_mse, d_equalizer.normalized_mse(2 * tap_reach, length - tap_reach));
        if (round > 0 && normalized_mse > 0.97 * before)
            break;
    }
    // A ring of points also fits a signal that merely has a constant envelope.
    if (normalized_mse > (d_order > 4 ? 0.2 : 0.55))
        return {};
    result.quality = d_fit.quality();
    result.locked = true;
    trim(state);
    return result;
}

std::vector<sample> blind_start::guess(std::int64_t position, std::int64_t count)
{
    const channel_estimate state =
        blank_estimate(d_signal, d_source, position, count, filter_reach);
    std::vector<sample> taps;
    std::vector<sample> y = best_phase(
        d_source.read(state.sync, 0, (count + 2 * filter_reach + 2) * state.sps), count, taps);
    rotate(y, 0, -d_signal.config.rotation);
    for (sample& estimate : y)
        estimate = estimate * d_spread + d_centre;
    return y;
}

} // namespace gr::mlse
