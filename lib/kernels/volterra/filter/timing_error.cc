// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/volterra/filter/timing_error.h"

#include "dsp/vector_ops.h"
#include "kernels/volterra/sample_loops.h"

#include <algorithm>

namespace gr::mlse::volterra
{
namespace
{

/// The slope is taken as a difference over one symbol. On a flat spectrum up to half the symbol
/// rate, the difference is this part of the true slope.
constexpr double slope_share = 0.8;
/// No estimate is better than the resampler's instants, in symbols.
constexpr double finest_timing = 1e-4;

bool is_forward_tap(const term& product)
{
    return product.order == 1 && product.from != source::decided;
}

using slopes = std::array<sample, block_size>;

/// Adds the slope of the output of the taps on the input, or on its conjugate. `input` starts
/// `reach().before + 1` samples ahead of the block.
void add_slopes(const engine& equalizer, bool image, std::span<const sample> input, position at,
                const block_result& block, slopes& out)
{
    const auto& [terms, weights] = equalizer.current();
    const extent reach = equalizer.reach();
    std::vector<sample> taps(reach.before + reach.after + 1);
    for (std::size_t i = 0; i < terms.size(); ++i)
        if (is_forward_tap(terms[i]) && terms[i].factors[0].conjugate == image)
            taps[reach.before - terms[i].factors[0].lag] +=
                image ? std::conj(weights[i]) : weights[i];
    const auto used = [](sample tap) { return tap != sample(); };
    const auto first = std::ranges::find_if(taps, used);
    if (first == taps.end())
        return;
    std::array<sample, 2 * block_size + 1> filtered;
    fir(std::span<const sample>(first, std::find_if(taps.rbegin(), taps.rend(), used).base()),
        &input[first - taps.begin()], std::span(filtered).first(2 * block.count + 1));

    const signal_format format = equalizer.format();
    const sample half_turn = phasor(-std::numbers::pi * format.carrier);
    const double sign = image ? -1 : 1;
    sample rotation = phasor(-format.carrier_phase(at.symbol) - sign * block.loop.phase);
    const sample step = phasor(-format.carrier_phase(1) - sign * block.loop.frequency);
    for (std::size_t n = 0; n < block.count; ++n, rotation *= step) {
        const sample slope =
            filtered[2 * n + 2] * half_turn - filtered[2 * n] * std::conj(half_turn);
        const sample correction(1, float(-sign) * block.corrections[n]);
        out[n] += (image ? std::conj(slope) : slope) * rotation * correction;
    }
}

} // namespace

timing_error measure_timing(const engine& equalizer, position at, const block_result& block)
{
    const extent reach = equalizer.reach();
    std::vector<sample> input(reach.before + reach.after + 2 * block.count + 1);
    normalize(at.cursor - reach.before - 1, equalizer.input_level, input);
    slopes slope{};
    for (const bool image : {false, true})
        add_slopes(equalizer, image, input, at, block, slope);

    const bool real = equalizer.constellation().real;
    double overlap = 0, energy = 1e-9;
    for (std::size_t n = 0; n < block.count; ++n) {
        const sample along = real ? slope[n].real() : slope[n];
        overlap += (std::conj(block.equalized[n] - block.symbols[n]) * along).real();
        energy += std::norm(along);
    }
    const double variance = slope_share * slope_share * block.error / (real ? energy : 2 * energy);
    return {slope_share * overlap / energy, variance + finest_timing * finest_timing};
}

// Outside the signal's band the taps do not move, so they are smoothed first.
double slide_between(const model& original, const engine& equalizer)
{
    constexpr std::array<float, 3> smoothing = {1, 2, 1};
    constexpr std::array<float, 5> smoothed_slope = {-1, -2, 0, 2, 1}; // Per symbol.
    const model& moved = equalizer.current();
    const double carrier = equalizer.format().carrier;
    const extent reach = equalizer.reach();
    const std::size_t size = reach.before + reach.after + 1;
    float overlap = 0, power = 1e-30F;
    for (const bool image : {false, true}) {
        std::vector<sample> taps(size + 4), changes(size + 2), slope(size), change(size);
        for (std::size_t i = 0; i < original.terms.size(); ++i) {
            const auto [lag, conjugate] = original.terms[i].factors[0];
            if (!is_forward_tap(original.terms[i]) || conjugate != image)
                continue;
            const sample turn =
                carrier == 0 ? 1 : phasor((image ? 1 : -1) * std::numbers::pi * carrier * lag);
            taps[reach.after + lag + 2] += original.weights[i] * turn;
            changes[reach.after + lag + 1] += (moved.weights[i] - original.weights[i]) * turn;
        }
        fir(smoothed_slope, taps.data(), slope);
        fir(smoothing, changes.data(), change);
        overlap += inner(change, slope.data()).real();
        power += energy(slope);
    }
    return -overlap / power;
}

} // namespace gr::mlse::volterra
