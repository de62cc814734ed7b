// SPDX-License-Identifier: GPL-3.0-or-later
#include "estimate/sample_block.h"

#include "dsp/sample_moves.h"
#include "dsp/sample_products.h"
#include "dsp/sample_sums.h"
#include "dsp/vector_ops.h"

namespace gr::mlse
{

void sample_block::read(sampler& source, const channel_estimate& state, std::int64_t first,
                        std::int64_t end)
{
    d_first = first;
    d_sps = state.sps;
    d_samples = source.read(state.sync, first * d_sps, end * d_sps);
    d_residual = {};
}

void sample_block::compare(sampler& source, channel_estimate& state, std::int64_t first,
                           std::int64_t end, double negligible)
{
    read(source, state, first, end);
    std::span<const sample> taps = state.taps;
    std::int64_t lead = 0;
    while (std::ssize(taps) > d_sps && negligible > 0) {
        const float early = energy(taps.first(d_sps)), late = energy(taps.last(d_sps));
        negligible -= std::min(early, late);
        if (negligible < 0)
            break;
        lead += early < late ? 1 : 0;
        taps = taps.subspan(early < late ? d_sps : 0, taps.size() - d_sps);
    }
    synthesize_planes(state, taps, lead);
    const std::span<sample> left = at_least(d_store, d_samples.size());
    d_residual = left;
    if (d_sps > 2)
        join_planes(left);
    d_power = subtract(d_samples, d_sps > 2 ? left.data() : d_planes[0].data(),
                       d_sps == 2 ? d_planes[1].data() : nullptr, left.data()) /
              double(std::max<std::size_t>(left.size(), 1));
}

void sample_block::discount_colour(const sample_block& other, const noise_model& noise)
{
    const std::size_t size = other.d_residual.size(), edge = noise.whitener.size() - 1;
    d_first = other.d_first;
    d_sps = other.d_sps;
    d_store.assign(size, {});
    if (size > 2 * edge) {
        d_short.assign(noise.whitener.rbegin(), noise.whitener.rend());
        // The whitener's adjoint makes the whole filter one of zero phase.
        d_own_samples.assign(size + edge, {});
        fir(d_short, other.d_residual.data(), std::span(d_own_samples).subspan(edge, size - edge));
        const auto gain = float(noise.in_band / noise.whitened_power);
        std::ranges::transform(noise.whitener, d_short.begin(),
                               [&](sample tap) { return gain * std::conj(tap); });
        fir(d_short, d_own_samples.data(), d_store);
    }
    d_own_samples.resize(size);
    for (std::size_t n = 0; n < size; ++n)
        d_own_samples[n] = other.d_samples[n] - other.d_residual[n] + d_store[n];
    d_samples = d_own_samples;
    d_residual = d_store;
    d_power = energy(d_residual) / double(std::max<std::size_t>(size, 1));
}

void sample_block::narrow(std::int64_t first, std::int64_t end)
{
    d_samples = d_samples.subspan((first - d_first) * d_sps, (end - first) * d_sps);
    d_residual = d_residual.subspan((first - d_first) * d_sps, d_samples.size());
    d_first = first;
    d_power = energy(d_residual) / double(std::max<std::size_t>(d_residual.size(), 1));
}

sample_block::likeness sample_block::match() const
{
    const double received = energy(d_samples);
    const std::complex<double> overlap =
        received - std::complex<double>(inner(d_samples, d_residual.data()));
    const double modelled = std::max(2 * overlap.real() + energy(d_residual) - received, 1e-12);
    return {modelled, overlap / modelled};
}

void sample_block::synthesize_planes(channel_estimate& state, std::span<const sample> taps,
                                     std::int64_t lead)
{
    const std::int64_t span = std::ssize(taps) / d_sps, length = count();
    const sample* symbols =
        state.symbols.range(d_first - lead - span + 1, d_first - lead + length).data();
    const std::span<sample> reversed = at_least(d_short, span);
    for (std::int64_t p = 0; p < d_sps; ++p) {
        for (std::int64_t l = 0; l < span; ++l)
            reversed[span - 1 - l] = taps[l * d_sps + p];
        fir(reversed, symbols, at_least(d_planes[p], length));
    }
}

void sample_block::synthesize(channel_estimate& state, std::span<const sample> taps,
                              std::vector<sample>& out)
{
    synthesize_planes(state, taps, 0);
    out.resize(d_samples.size());
    join_planes(out);
}

void sample_block::join_planes(std::span<sample> out) const
{
    if (d_sps == 2)
        return interleave(std::span(d_planes[0]).first(out.size() / 2), d_planes[1].data(),
                          out.data());
    for (std::int64_t n = 0; n < std::ssize(out); ++n)
        out[n] = d_planes[n % d_sps][n / d_sps];
}

void sample_block::match_known(std::span<const sample> known, std::span<sample> out)
{
    const std::span<sample> conjugate = at_least(d_short, known.size());
    std::ranges::transform(known, conjugate.begin(), [](sample a) { return std::conj(a); });
    const std::span<sample> plane = at_least(d_store, count());
    for (std::int64_t p = 0; p < d_sps; ++p) {
        pick(d_samples.data() + p, d_sps, plane);
        fir(conjugate, plane.data(), at_least(d_planes[p], out.size() / d_sps));
    }
    join_planes(out);
}

void sample_block::gradient(channel_estimate& state, std::span<const sample> signal,
                            std::int64_t lead, std::int64_t length, std::vector<sample>& out)
{
    const std::int64_t stride = d_sps, size = std::ssize(signal) / stride;
    const sample* symbols =
        state.symbols.range(d_first - lead - length + 1, d_first - lead + size).data();
    out.resize(length * stride);
    const std::span<sample> lags = at_least(d_short, length), plane = at_least(d_planes[0], size);
    for (std::int64_t p = 0; p < stride; ++p) {
        pick(signal.data() + p, stride, plane);
        correlate(plane, symbols, lags);
        for (std::int64_t l = 0; l < length; ++l)
            out[l * stride + p] = lags[length - 1 - l];
    }
}

void sample_block::gram(channel_estimate& state, std::vector<sample>& out)
{
    const std::int64_t span = state.span();
    const std::int64_t first = d_first, rows = count();
    const sample* a = state.symbols.range(first - span, first + rows).data() + span;
    out.resize(span * span);
    const std::span<sample> lags = at_least(d_short, span);
    correlate({a, std::size_t(rows)}, a - span + 1, lags);
    // Entry (l, m) is the sum of a[r - l] conj(a[r - m]). Along a diagonal only its ends change.
    for (std::int64_t m = 0; m < span; ++m) {
        sample sum = lags[span - 1 - m];
        for (std::int64_t l = 0; l + m < span; ++l) {
            out[l * span + l + m] = sum;
            out[(l + m) * span + l] = std::conj(sum);
            sum += a[-l - 1] * std::conj(a[-l - m - 1]) -
                   a[rows - l - 1] * std::conj(a[rows - l - m - 1]);
        }
    }
}

sample sample_block::dc_error(sampler& source, const channel_estimate& state, std::size_t samples)
{
    const std::span<sample> unit = at_least(d_planes[0], samples);
    source.unit_dc(state.sync, d_first * d_sps, unit);
    return inner(d_residual.first(samples), unit.data()) / float(samples);
}

symbol_range find_echoes(sample_block& block, channel_estimate& state, std::int64_t reach,
                         double nats)
{
    const std::int64_t lead = state.centre() - reach;
    std::vector<sample> lags;
    const std::int64_t count = std::min<std::int64_t>(block.count(), 512);
    block.gradient(state, block.residual().first(count * state.sps), lead, 2 * reach + 1, lags);
    // Symbols that repeat correlate at every lag, so the noise is what most lags show.
    std::vector<float> powers(lags.size());
    add_powers(lags, powers.data());
    const auto middle = powers.begin() + std::ssize(powers) * 2 / 3;
    std::ranges::nth_element(powers, middle);
    const double threshold = nats * std::max(*middle / std::log(3.0),
                                             measurement_floor * state.energy() * double(count));
    symbol_range found{std::numeric_limits<std::int64_t>::max(),
                       std::numeric_limits<std::int64_t>::min()};
    for (std::int64_t i = 0; i < std::ssize(lags); ++i)
        if (std::norm(lags[i]) > threshold) {
            found.first = std::min(found.first, lead + i / state.sps);
            found.end = std::max(found.end, lead + i / state.sps + 1);
        }
    return found.first < found.end ? found : symbol_range{};
}

} // namespace gr::mlse
