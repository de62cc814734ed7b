// SPDX-License-Identifier: GPL-3.0-or-later
#include "receiver/rows.h"

#include "dsp/vector_ops.h"

namespace gr::mlse
{

void rows::compare(sampler& source, link& state, std::int64_t first, std::int64_t end)
{
    d_first = first;
    d_phases = state.phases;
    d_samples = source.read(state.sync, first * d_phases, end * d_phases);
    synthesize(state, state.taps, d_residual);
    auto* left = reinterpret_cast<float*>(d_residual.data()); // As floats, this loop is vectorised.
    const auto* seen = reinterpret_cast<const float*>(d_samples.data());
    std::transform(seen, seen + 2 * d_samples.size(), left, left, std::minus());
    d_power = energy(d_residual) / double(std::max<std::size_t>(d_residual.size(), 1));
}

rows::likeness rows::match() const
{
    const double received = energy(d_samples);
    const std::complex<double> overlap =
        received - std::complex<double>(inner(d_samples, d_residual.data()));
    const double modelled = std::max(2 * overlap.real() + energy(d_residual) - received, 1e-12);
    return {modelled, overlap / modelled};
}

void rows::synthesize(link& state, std::span<const sample> taps, std::vector<sample>& out)
{
    const std::int64_t span = std::ssize(taps) / d_phases, length = count();
    const sample* symbols = state.symbols.range(d_first - span + 1, d_first + length).data();
    out.resize(d_samples.size());
    d_short.resize(span);
    for (std::int64_t p = 0; p < d_phases; ++p) {
        for (std::int64_t l = 0; l < span; ++l)
            d_short[span - 1 - l] = taps[l * d_phases + p];
        d_planes[p].resize(length);
        slide(d_short, symbols, d_phases == 1 ? out : d_planes[p]);
    }
    if (d_phases == 1)
        return;
    interleave(d_planes[0], d_planes[1].data(), out.data());
}

void rows::gradient(link& state, std::span<const sample> signal, std::int64_t lead,
                    std::int64_t length, std::vector<sample>& out)
{
    const std::int64_t stride = d_phases, size = std::ssize(signal) / stride;
    const sample* symbols =
        state.symbols.range(d_first - lead - length + 1, d_first - lead + size).data();
    out.resize(length * stride);
    d_short.resize(length);
    std::vector<sample>& plane = d_planes[0];
    plane.resize(size);
    for (std::int64_t p = 0; p < stride; ++p) {
        pick(signal.data() + p, stride, plane);
        correlate(plane, symbols, d_short);
        for (std::int64_t l = 0; l < length; ++l)
            out[l * stride + p] = d_short[length - 1 - l];
    }
}

void rows::unit_dc(const link& state, std::size_t samples, std::vector<sample>& out) const
{
    out.assign(samples, 1.F);
    spin(out, -state.sync.phase_of(double(d_first * d_phases)), -state.sync.frequency);
}

tap_range find_echoes(rows& block, link& state, std::int64_t reach)
{
    const std::int64_t lead = state.centre() - reach;
    std::vector<sample> lags;
    const std::int64_t count = std::min<std::int64_t>(block.count(), 512);
    block.gradient(state, block.residual().first(count * state.phases), lead, 2 * reach + 1, lags);
    // Chance passes this at one lag in a few hundred thousand.
    const double noise =
        std::max(block.power() * std::max(1.0, state.noise.in_band / state.noise.power),
                 1e-4 * state.energy());
    const double threshold = 13 * noise * double(count);
    tap_range found{std::numeric_limits<std::int64_t>::max(),
                    std::numeric_limits<std::int64_t>::min()};
    for (std::int64_t i = 0; i < std::ssize(lags); ++i)
        if (std::norm(lags[i]) > threshold) {
            found.lead = std::min(found.lead, lead + i / state.phases);
            found.end = std::max(found.end, lead + i / state.phases + 1);
        }
    return found.lead < found.end ? found : tap_range{};
}

} // namespace gr::mlse
