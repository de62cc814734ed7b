// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/volterra/filter/symbol_loop.h"

#include "kernels/volterra/terms/algebra.h"

#include <algorithm>

namespace gr::mlse::volterra
{
namespace
{

void put(float* signal, int index, sample x)
{
    signal[index] = x.real();
    signal[index + scratch::imaginary] = x.imag();
}

void summarize(const block_task& task, block_result& result)
{
    const float imaginary_share = task.constellation->real ? 0.F : 1.F;
    float error = 0;
    result.corrections[0] = 0;
    for (int n = 0; n < task.count; ++n) {
        result.symbols[n] =
            task.known != nullptr ? task.known[n] : task.constellation->points[result.indices[n]];
        const sample miss = result.equalized[n] - result.symbols[n];
        error += miss.real() * miss.real() + imaginary_share * miss.imag() * miss.imag();
        result.corrections[n + 1] += result.corrections[n];
    }
    result.error = error / float(task.count);
}

} // namespace

symbol_loop::symbol_loop(const std::vector<term>& terms, signal_format format)
    : d_format(format), d_reach(extent_of(terms)), d_frames(terms.size()),
      d_packing(pack(terms, symbol_lanes())), d_signals(2 * scratch::imaginary),
      d_weights(d_packing.frame_starts.back()), d_products(2 * d_weights.size()),
      d_regressor(terms.size())
{
    std::ranges::transform(terms, d_frames.begin(), &term::rotated_by);
    std::fill_n(d_signals.begin() + scratch::ones, scratch::length, 1.F);
}

void symbol_loop::run(const block_task& task, block_result& result)
{
    result.power = take_input(task);
    if (d_packing.derotates)
        derotate_input(task);
    take_past(task);
    for (std::size_t i = 0; i < d_frames.size(); ++i)
        set_weight(i, task.weights[i]);
    const adaptation& adapt = task.adapt;
    const sample carrier = phasor(-d_format.carrier_phase(task.at.symbol)),
                 rotation = phasor(-task.loop.phase);
    const double carrier_step = d_format.carrier_phase(1);
    symbol_job job{.terms = &d_packing,
                   .signals = d_signals.data(),
                   .weights = d_weights.data(),
                   .products = {d_products.data(), d_products.data() + d_weights.size()},
                   .constellation = task.constellation,
                   .known = task.known,
                   .count = task.count,
                   .rate = d_format.rate,
                   .rotation = {carrier * rotation, carrier * std::conj(rotation), carrier},
                   .tracked_step = phasor(-carrier_step - task.loop.frequency),
                   .nominal_step = phasor(-carrier_step),
                   .step = adapt.step,
                   .phase_gain = task.loop.gain,
                   .guard = adapt.guard,
                   .weighs_phase = adapt.as_in_paper,
                   .observer = {},
                   .equalized = result.equalized.data(),
                   .indices = result.indices.data(),
                   .corrections = &result.corrections[1]};
    if (adapt.recursion != nullptr)
        job.observer = [&](const complex_lanes* products, const rotations& now, sample error) {
            recurse(*adapt.recursion, products, now, error);
        };
    run_symbols(job);
    for (std::size_t i = 0; i < d_frames.size() && (adapt.step > 0 || job.observer); ++i)
        task.weights[i] = weight(i);
    summarize(task, result);
}

/// Returns the mean power of the block's own samples.
float symbol_loop::take_input(const block_task& task)
{
    const int own = task.count * d_format.rate;
    const level normalized = task.input_level;
    float* const out = signal(source::received);
    float energy = 0;
    for (int i = -d_reach.before, end = own + d_reach.after; i < end; ++i) {
        const sample x = normalized(task.at.cursor[i]);
        put(out, i, x);
        energy += i >= 0 && i < own ? std::norm(x) : 0.F;
    }
    return energy / float(own);
}

// The phase is foreseen for the whole block, so that products need not wait for the loop. The
// terms that read this signal are small corrections, and what the loop adds is small again.
void symbol_loop::derotate_input(const block_task& task)
{
    const float* const in = signal(source::received);
    const double slope = task.loop.frequency / d_format.rate;
    sample rotation = phasor(slope * d_reach.before - task.loop.phase);
    const sample step = phasor(-slope);
    for (int i = -d_reach.before, end = task.count * d_format.rate + d_reach.after; i < end;
         ++i, rotation *= step)
        put(signal(source::derotated), i, sample(in[i], in[i + scratch::imaginary]) * rotation);
}

/// Puts past decisions on the carrier.
void symbol_loop::take_past(const block_task& task)
{
    sample rotation = phasor(d_format.carrier_phase(task.at.symbol - 1));
    const sample step = phasor(-d_format.carrier_phase(1));
    for (int lag = 1; lag <= d_reach.depth; ++lag, rotation *= step)
        put(signal(source::decided), -lag, task.past[-lag] * rotation);
}

void symbol_loop::recurse(rls& recursion, const complex_lanes* products, const rotations& rotation,
                          sample error)
{
    if (!(std::norm(error) < 1)) // A spike would be remembered for a long time.
        return;
    for (std::size_t i = 0; i < d_frames.size(); ++i) {
        const auto [vector, lane, scale] = d_packing.seats[i];
        const sample product(products[vector].re[lane], products[vector].im[lane]);
        d_regressor[i] = product * rotation[d_frames[i]] / scale;
    }
    const std::span<const complex_double> gain = recursion.gain(d_regressor);
    for (std::size_t i = 0; i < d_frames.size(); ++i)
        set_weight(i, weight(i) - sample(gain[i]) * error);
}

sample symbol_loop::weight(std::size_t index) const
{
    const auto [vector, lane, scale] = d_packing.seats[index];
    return scale * sample(d_weights[vector].re[lane], d_weights[vector].im[lane]);
}

void symbol_loop::set_weight(std::size_t index, sample weight)
{
    const auto [vector, lane, scale] = d_packing.seats[index];
    d_weights[vector].re[lane] = weight.real() / scale;
    d_weights[vector].im[lane] = weight.imag() / scale;
}

} // namespace gr::mlse::volterra
