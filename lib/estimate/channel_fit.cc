// SPDX-License-Identifier: GPL-3.0-or-later
#include "estimate/channel_fit.h"

#include "dsp/cholesky.h"
#include "dsp/pulses.h"
#include "dsp/vector_ops.h"

#include <numbers>

namespace gr::mlse
{
namespace
{

/// What a path must explain, in units of the noise: beside one already found, and elsewhere.
constexpr double worth_near = 5, worth_far = 8;
constexpr std::int64_t near_symbols = 2;

void add_scaled(std::span<sample> sum, sample factor, std::span<const sample> term)
{
    fir_add({&factor, 1}, term.data(), sum);
}

} // namespace

void channel_fit::build_gram(channel_estimate& state)
{
    d_span = state.span();
    const std::int64_t first = d_block.first(), count = d_block.count();
    const sample* a = state.symbols.range(first - d_span, first + count).data() + d_span;
    d_gram.resize(d_span * d_span);
    d_scratch.resize(d_span);
    correlate({a, std::size_t(count)}, a - d_span + 1, d_scratch);
    // Entry (l, m) is the sum of a[r - l] conj(a[r - m]). Along a diagonal only its ends change.
    for (std::int64_t m = 0; m < d_span; ++m) {
        sample sum = d_scratch[d_span - 1 - m];
        for (std::int64_t l = 0; l + m < d_span; ++l) {
            d_gram[l * d_span + l + m] = sum;
            d_gram[(l + m) * d_span + l] = std::conj(sum);
            sum += a[-l - 1] * std::conj(a[-l - m - 1]) -
                   a[count - l - 1] * std::conj(a[count - l - m - 1]);
        }
    }
}

void channel_fit::build_equations(channel_estimate& state)
{
    build_gram(state);
    d_block.gradient(state, d_block.samples(), 0, d_span, d_left);
    d_block.unit_dc(state, d_block.samples().size(), d_scratch);
    d_block.gradient(state, d_scratch, 0, d_span, d_dc);
    d_left.push_back(inner(d_block.samples(), d_scratch.data()));
    d_dc.emplace_back(float(d_scratch.size()));
}

void channel_fit::apply_gram(direction& path) const
{
    const std::int64_t sps = d_signal.sps, size = d_span * sps;
    path.image.resize(size + 1);
    std::vector<sample> plane(d_span);
    for (std::int64_t p = 0; p < sps; ++p) {
        for (std::int64_t l = 0; l < d_span; ++l)
            plane[l] = path.vector[l * sps + p];
        for (std::int64_t l = 0; l < d_span; ++l)
            path.image[l * sps + p] =
                inner(plane, &d_gram[l * d_span]) + d_dc[l * sps + p] * path.vector[size];
    }
    path.image[size] = inner(path.vector, d_dc.data());
}

/// Sets `path` to the shape and delay that best match what is left, for their price, which it
/// returns.
double channel_fit::propose(const channel_estimate& state, std::span<const sample> taps,
                            direction& path)
{
    const std::int64_t size = std::ssize(taps), near = near_symbols * state.sps;
    std::vector<float> price(size, worth_far);
    const float strong = 0.02F * energy(taps);
    for (std::int64_t i = 0; i < size; ++i)
        if (std::norm(taps[i]) > strong)
            std::fill(&price[std::max(i - near, std::int64_t(0))],
                      &price[std::min(i + near, size - 1)] + 1, worth_near);

    float best = std::norm(d_left[size]) / (float(state.sps) * float(worth_near));
    const std::vector<float>* best_shape = nullptr;
    std::int64_t best_at = 0;
    for (const std::vector<float>& shape : d_signal.shapes) {
        smooth(shape, std::span(d_left).first(size), d_scratch);
        for (std::int64_t i = 0; i < size; ++i)
            if (std::norm(d_scratch[i]) > best * price[i]) {
                best = std::norm(d_scratch[i]) / price[i];
                best_shape = &shape;
                best_at = i;
            }
    }
    path.vector.assign(size + 1, {});
    if (best_shape == nullptr) {
        path.vector[size] = 1;
        return worth_near;
    }
    for (std::int64_t i = best_at - std::ssize(*best_shape) / 2; const float tap : *best_shape) {
        if (i >= 0 && i < size)
            path.vector[i] = tap;
        ++i;
    }
    return price[best_at];
}

void channel_fit::fit_taps(channel_estimate& state, std::int64_t first, std::int64_t end)
{
    d_block.read(d_source, state, first, end);
    build_equations(state);
    const auto samples = double(d_block.samples().size());
    const double total = energy(d_block.samples());
    // A real residual has half the degrees of freedom, and so twice the chance gains.
    // Before its colour is known, the noise may lie wholly in the signal's band.
    const double colour =
        (state.noise.known() ? std::max(1.0, state.noise.in_band / state.noise.power)
                             : double(state.sps)) *
        (state.real_input ? 1.6 : 1);
    const auto most = std::size_t(std::min(double(d_left.size()), 0.6 * double(end - first)));

    std::vector<sample> solution(d_left.size());
    const std::span<const sample> taps = std::span(solution).first(state.taps.size());
    double left = total;
    std::size_t chosen = 0;
    // Symbols with a mean correlate with a constant at every lag. A DC offset and equal taps, taken
    // first, leave the paths in view.
    int forced = std::abs(d_signal.constellation.mean) > 0.01F ? 2 : 0;
    while (chosen < most) {
        d_chosen.resize(std::max(d_chosen.size(), chosen + 1));
        direction& path = d_chosen[chosen];
        const bool is_forced = forced > 0;
        if (is_forced) {
            path.vector.assign(d_left.size(), forced == 2 ? 0.F : 1.F);
            path.vector.back() = --forced == 1 ? 1.F : 0.F;
        }
        const double price = is_forced ? 0 : propose(state, taps, path);
        apply_gram(path);
        const float whole = inner(path.image, path.vector.data()).real();
        for (const direction& earlier : std::span(d_chosen).first(chosen)) {
            const sample overlap = inner(path.vector, earlier.image.data());
            add_scaled(path.vector, -overlap, earlier.vector);
            add_scaled(path.image, -overlap, earlier.image);
        }
        const float own = inner(path.image, path.vector.data()).real();
        if (!(own > (is_forced ? 0.05F : 1e-4F) * whole && own > 1e-6F)) {
            if (is_forced)
                continue;
            break;
        }
        for (std::vector<sample>* part : {&path.vector, &path.image})
            for (sample& entry : *part)
                entry /= std::sqrt(own);
        const sample weight = inner(d_left, path.vector.data());
        const double gain = std::norm(weight);
        const double noise = std::max(left - gain, 1e-5 * total) / (samples - double(chosen) - 1);
        if (chosen > 0 && gain < price * colour * noise)
            break;
        add_scaled(solution, weight, path.vector);
        add_scaled(d_left, -weight, path.image);
        left -= gain;
        ++chosen;
    }
    std::ranges::copy(taps, state.taps.begin());
    state.sync.dc += solution.back() / state.sync.gain;
    d_block.compare(d_source, state, first, end);
    state.noise.clear();
    state.noise.add(d_block.residual(),
                    samples / std::max(samples - 1.5 * double(chosen), samples / 4));
    d_quality.rows = double(end - first);
    d_quality.paths = chosen;
}

void channel_fit::fit_every_tap(channel_estimate& state, std::int64_t first, std::int64_t end)
{
    d_block.read(d_source, state, first, end);
    build_gram(state);
    d_block.gradient(state, d_block.samples(), 0, d_span, state.taps);
    d_matrix.resize(d_gram.size());
    std::ranges::transform(d_gram, d_matrix.begin(), [](sample entry) { return std::conj(entry); });
    // Symbols that repeat leave some taps open, and those stay near zero.
    for (std::int64_t l = 0; l < d_span; ++l)
        d_matrix[l * d_span + l] += 1e-3 * double(end - first);
    factor(d_matrix, d_span);
    d_column.resize(d_span);
    for (std::int64_t p = 0; p < state.sps; ++p) {
        for (std::int64_t l = 0; l < d_span; ++l)
            d_column[l] = state.taps[l * state.sps + p];
        solve(d_matrix, d_column);
        for (std::int64_t l = 0; l < d_span; ++l)
            state.taps[l * state.sps + p] = sample(d_column[l]);
    }
}

double channel_fit::fit_sync(channel_estimate& state)
{
    const std::span<const sample> x = d_block.samples(), residual = d_block.residual();
    const std::int64_t half = std::ssize(x) / 2;
    state.sync.move_anchor(d_block.first() * state.sps + half);
    const double noise =
        std::max(state.noise.in_band, state.noise.power) / (state.real_input ? 1 : 2);
    double removed = 0;

    // One Newton step along a signal that grows with the time from the middle, with a prior on
    // the whole offset.
    const auto step = [&](double offset, double prior, double& variance, const auto& signal) {
        double slope = 0, curvature = 0;
        for (std::int64_t n = 0; n < std::ssize(x); ++n) {
            const sample along = signal(n) * float(n - half);
            slope += along.real() * residual[n].real() + along.imag() * residual[n].imag();
            curvature += std::norm(along);
        }
        variance = noise / (curvature + noise / prior);
        const double change = (slope / noise - offset / prior) * variance;
        removed += change * change * curvature / (double(d_block.count()) * state.noise.in_band);
        return change;
    };

    d_quality.frequency_variance = d_quality.rate_variance = 0;
    const double most = 2 * std::numbers::pi * d_signal.config.max_cfo / double(state.sps);
    if (most > 0 && !state.real_input)
        state.sync.frequency +=
            step(state.sync.frequency, most * most, d_quality.frequency_variance,
                 [&](std::int64_t n) { return sample(0, 1) * (x[n] - residual[n]); });
    if (state.sps == 1)
        return removed;
    d_quality.rate_variance = clock_prior;
    if (d_block.count() >= 160) {
        std::vector<sample> slope;
        differentiate(state.taps, slope);
        d_block.synthesize(state, slope, d_scratch);
        state.sync.rate += step(state.sync.rate - 1, clock_prior, d_quality.rate_variance,
                                [&](std::int64_t n) { return -d_scratch[n]; });
        state.sync.rate = std::clamp(state.sync.rate, 0.995, 1.005);
    }
    return removed;
}

} // namespace gr::mlse
