// SPDX-License-Identifier: GPL-3.0-or-later
#include "estimate/channel_fit.h"

#include "dsp/pulses.h"
#include "dsp/sample_sums.h"
#include "dsp/subtract_columns.h"
#include "dsp/vector_ops.h"
#include "estimate/iq_image.h"

namespace gr::mlse
{
namespace
{

/// What a path must explain, in units of the noise: beside one already found, and elsewhere.
constexpr double worth_near = 5, worth_far = 8;
constexpr std::int64_t near_symbols = 2;

} // namespace

void channel_fit::build_equations(channel_estimate& state, double symbol_variance)
{
    d_span = state.span();
    d_block.gram(state, d_gram);
    d_columns.assign(d_gram.begin(), d_gram.end());
    for (std::int64_t l = 0; l < d_span; ++l)
        d_columns[l * d_span + l] += symbol_variance * double(d_block.count());
    d_block.gradient(state, d_block.samples(), 0, d_span, d_left);
    d_scratch.resize(d_block.samples().size());
    d_source.unit_dc(state.sync, d_block.first() * state.sps, d_scratch);
    d_block.gradient(state, d_scratch, 0, d_span, d_dc);
    d_left.push_back(inner(d_block.samples(), d_scratch.data()));
    d_dc.emplace_back(float(d_scratch.size()));
}

/// Fills in `d_products`, and returns the path's energy.
double channel_fit::apply_gram(const path& next)
{
    const std::int64_t sps = d_signal.sps, size = d_span * sps, first = std::int64_t(next.first);
    if (first == size) {
        d_products.assign(d_dc.begin(), d_dc.end());
        return d_dc.back().real();
    }
    const std::int64_t end = first + std::ssize(next.shape);
    d_products.resize(size + 1);
    for (std::int64_t p = 0; p < sps; ++p) {
        const std::int64_t lag = (first - p + sps - 1) / sps;
        d_plane.clear();
        for (std::int64_t i = lag * sps + p; i < end; i += sps)
            d_plane.emplace_back(-next.shape[i - first]);
        d_image.assign(d_span, {});
        subtract_columns(d_image, d_columns.data() + lag * d_span, d_span, d_plane);
        for (std::int64_t l = 0; l < d_span; ++l)
            d_products[l * sps + p] = d_image[l];
    }
    d_products[size] = inner(next.shape, &d_dc[first]);
    double own = 0;
    for (std::int64_t i = first; const sample tap : next.shape)
        own += (std::conj(complex_double(tap)) * d_products[i++]).real();
    return own;
}

void channel_fit::add_paths(std::span<const complex_double> weights, std::vector<sample>& sum) const
{
    for (std::size_t k = 0; k < weights.size(); ++k) {
        const auto weight = sample(weights[k]);
        const path& part = d_paths[k];
        fir_add({&weight, 1}, part.shape.data(),
                std::span(sum).subspan(part.first, part.shape.size()));
    }
}

/// Sets `next` to the shape and delay that best match what is left, for their price, which it
/// returns.
double channel_fit::propose(const channel_estimate& state, path& next)
{
    const std::int64_t size = std::ssize(state.taps), near = near_symbols * state.sps;
    const auto taps = std::span(d_solution).first(size);
    std::ranges::transform(d_growing.overlaps(), d_left.begin(),
                           [](complex_double overlap) { return sample(overlap); });
    std::vector<float>& price = d_prices;
    price.assign(size, worth_far);
    constexpr float strong_share = 0.02F;
    const float strong = strong_share * energy(taps);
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
    if (best_shape == nullptr) {
        next = {std::size_t(size), {1}};
        return worth_near;
    }
    const std::int64_t start = best_at - std::ssize(*best_shape) / 2,
                       first = std::max<std::int64_t>(start, 0),
                       end = std::min(start + std::ssize(*best_shape), size);
    next.first = std::size_t(first);
    next.shape.assign(best_shape->begin() + (first - start), best_shape->begin() + (end - start));
    return price[best_at];
}

void channel_fit::fit_paths(channel_estimate& state, symbol_range rows, double symbol_variance)
{
    d_block.read(d_source, state, rows.first, rows.end);
    build_equations(state, symbol_variance);
    const auto samples = double(d_block.samples().size());
    const double total = energy(d_block.samples());
    // A real residual has half the degrees of freedom, and so twice the chance gains.
    // Before its colour is known, the noise may lie wholly in the signal's band.
    const double colour =
        (state.noise.known() ? std::max(1.0, state.noise.in_band / state.noise.power)
                             : double(state.sps)) *
        (state.real_input ? 1.6 : 1);
    constexpr double paths_per_row = 0.6;
    d_products.assign(d_left.begin(), d_left.end());
    d_growing.start(
        d_products, total,
        std::size_t(std::min(double(d_left.size()), paths_per_row * double(rows.size()))));
    d_solution.assign(d_left.size(), {});

    // Symbols with a spectral line correlate with it at every lag. Taps that are that line, taken
    // first, leave the paths in view. So does the DC offset, if the line is the symbols' mean.
    const std::optional<double> line = d_signal.has_mean() ? 0 : d_signal.word.line;
    std::int64_t forced = line ? state.sps + (d_signal.has_mean() ? 1 : 0) : 0;
    while (!d_growing.is_full()) {
        const std::size_t chosen = d_growing.count();
        d_paths.resize(std::max(d_paths.size(), chosen + 1));
        path& next = d_paths[chosen];
        const bool is_forced = forced > 0;
        if (is_forced && --forced == state.sps) {
            next = {state.taps.size(), {1}};
        } else if (is_forced) {
            next = {0, std::vector<sample>(state.taps.size())};
            for (std::int64_t l = 0; l < d_span; ++l)
                next.shape[l * state.sps + forced] = sample(
                    std::polar(1.0, (line.value_or(0) + d_signal.config.rotation) * double(l)));
        }
        const double price = is_forced ? 0 : propose(state, next), whole = apply_gram(next);
        const growing_fit::prospect prospect = d_growing.consider(next.first, next.shape);
        const double own = whole - prospect.spanned;
        // The share of a path that the earlier ones must leave unexplained.
        constexpr double least_forced = 0.05, least_free = 1e-4;
        if (!(own > (is_forced ? least_forced : least_free) * whole && own > 1e-6)) {
            if (is_forced)
                continue;
            break;
        }
        const double gain = std::norm(prospect.overlap) / own,
                     noise = std::max(d_growing.error() - gain, 1e-5 * total) /
                             (samples - double(chosen) - 1);
        if (chosen > 0 && gain < price * colour * noise)
            break;
        d_growing.add(d_products, own);
        d_solution.assign(d_left.size(), {});
        add_paths(d_growing.weights(chosen + 1), d_solution);
    }
    std::copy_n(d_solution.begin(), state.taps.size(), state.taps.begin());
    state.sync.dc += d_solution.back() / state.sync.gain;
    d_quality.rows = double(rows.size());
    d_quality.paths = d_growing.count();
    d_rows = rows;
}

void channel_fit::fit_taps(channel_estimate& state, symbol_range rows,
                           const decision_quality& decisions)
{
    const auto [first, end] = rows;
    fit_paths(state, rows, decisions.variance);
    const auto samples = double(d_block.samples().size());
    d_block.compare(d_source, state, first, end);
    fit_leakage(state, rows);
    if (follow_image(d_signal, d_source, d_block, state))
        d_block.compare(d_source, state, first, end);
    state.noise.clear();
    state.noise.add(d_block.residual(),
                    samples / std::max(samples - 1.5 * double(d_quality.paths), samples / 4), 8192,
                    state.taps, decisions.variance);
}

// With time scaled to unit variance, the slopes have about the same Gram matrix as the taps.
std::optional<std::vector<sample>> channel_fit::fit_slopes(channel_estimate& state)
{
    constexpr double least_share = 0.12, least_sigmas = 5;
    if (d_span != state.span())
        return {};
    d_block.compare(d_source, state, d_rows.first, d_rows.end);
    std::vector<sample> left(d_block.residual().begin(), d_block.residual().end()),
        timed(left.size()), slopes(state.taps.size()), change;
    const auto count = float(left.size()), per_sample = std::sqrt(12.F) / count;
    const auto time_of = [&](std::size_t n) { return (float(n) - count / 2) * per_sample; };
    const double before = energy(left), paths = double(d_quality.paths),
                 noise = std::max(state.noise.in_band, state.noise.power);
    for (int round = 0; round < 3; ++round) {
        for (std::size_t n = 0; n < left.size(); ++n)
            timed[n] = left[n] * time_of(n);
        d_block.gradient(state, timed, 0, d_span, d_scratch);
        d_scratch.emplace_back();
        std::vector<complex_double> weights(d_growing.count());
        for (std::size_t k = 0; k < weights.size(); ++k)
            weights[k] = std::conj(inner(d_paths[k].shape, &d_scratch[d_paths[k].first]));
        const double explained = d_growing.refit(weights);
        if (round == 0 &&
            (explained < least_share * before ||
             explained < noise * (paths + least_sigmas * std::sqrt(paths) + least_sigmas)))
            return {};
        change.assign(d_scratch.size(), {});
        add_paths(weights, change);
        change.pop_back();
        std::ranges::transform(slopes, change, slopes.begin(), std::plus());
        d_block.synthesize(state, change, timed);
        for (std::size_t n = 0; n < left.size(); ++n)
            left[n] -= timed[n] * time_of(n);
    }
    if (energy(left) > (1 - least_share) * before)
        return {};
    state.noise.clear();
    state.noise.add(left, count / std::max(count - 3 * paths, count / 4.0), 8192, state.taps);
    for (sample& slope : slopes)
        slope *= per_sample * float(state.sps);
    return slopes;
}

/// An unmodulated carrier can be told from a DC offset once it has turned against that.
void channel_fit::fit_leakage(channel_estimate& state, symbol_range rows)
{
    constexpr double least_turn = 4, least_evidence = 30; // Radians, and nats.
    const auto samples = double(d_block.residual().size());
    const sample left = mean(d_block.residual());
    if (state.sync.leakage == sample{} &&
        (d_signal.has_mean() || std::abs(state.sync.carrier.slope) * samples < least_turn ||
         std::norm(left) * samples < least_evidence * d_block.power()))
        return;
    state.sync.leakage += left;
    d_block.compare(d_source, state, rows.first, rows.end);
}

void channel_fit::fit_every_tap(channel_estimate& state, symbol_range rows)
{
    const auto [first, end] = rows;
    d_quality.rows = double(rows.size());
    d_quality.paths = state.span();
    d_block.read(d_source, state, first, end);
    d_span = state.span();
    d_block.gram(state, d_gram);
    d_block.gradient(state, d_block.samples(), 0, d_span, state.taps);
    const std::int64_t sps = state.sps;
    d_system.set(d_gram, d_span, sps);
    for (std::int64_t l = 0; l < d_span; ++l) {
        // Symbols that repeat leave some taps open, and those stay near zero.
        d_system.diagonal(l) += 1e-3F * float(end - first);
        std::copy_n(&state.taps[l * sps], sps, &d_system.side(l, 0));
    }
    d_system.solve();
    for (std::int64_t l = 0; l < d_span; ++l)
        std::copy_n(&d_system.side(l, 0), sps, &state.taps[l * sps]);
}

double channel_fit::fit_sync(channel_estimate& state, const decision_quality& decisions,
                             bool steady)
{
    const symbol_range rows{d_block.first(), d_block.first() + d_block.count()};
    state.sync.move_anchor((rows.first + rows.end) * state.sps / 2);
    const sync_state before = state.sync;
    const double noise =
        std::max(state.noise.in_band, state.noise.power) + measurement_floor * state.energy();
    const std::int64_t group = (rows.size() > 192  ? 16
                                : rows.size() > 16 ? 8
                                                   : 4) *
                               (steady && rows.size() > 96 ? 2 : 1);
    d_quality.loops.fit(d_signal, state.sync,
                        d_meter.measure(d_block, state, {group, noise, decisions.efficiency, 0}));
    return sync_mismatch(before, state.sync, rows, state.sps) * state.energy() / noise;
}

} // namespace gr::mlse
