// SPDX-License-Identifier: GPL-3.0-or-later
#include "volterra/engine.h"

#include <algorithm>

namespace gr::mlse::volterra
{

engine::engine(signal_format format, slicer& constellation)
    : d_format(format), d_constellation(&constellation), d_signals(2 * scratch::imaginary)
{
    std::fill_n(d_signals.begin() + scratch::ones, scratch::length, 1.F);
}

void engine::load(const model& given)
{
    d_terms = given.terms;
    d_reach = extent_of(d_terms);
    d_packing = pack(d_terms, symbol_lanes());
    d_weights.assign(d_packing.frame_starts.back(), {});
    d_products.assign(2 * d_weights.size(), {});
    for (std::size_t i = 0; i < d_terms.size(); ++i) {
        const auto [vector, lane, scale] = d_packing.seats[i];
        d_weights[vector].re[lane] = given.weights[i].real() / scale;
        d_weights[vector].im[lane] = given.weights[i].imag() / scale;
    }
}

model engine::current() const
{
    model now{d_terms, {}};
    for (const auto [vector, lane, scale] : d_packing.seats)
        now.weights.push_back(scale *
                              sample(d_weights[vector].re[lane], d_weights[vector].im[lane]));
    return now;
}

void engine::forget_decisions()
{
    for (const int part : {0, scratch::imaginary})
        std::fill_n(&d_signals[part + scratch::origin(source::decided) - max_lag], max_lag, 0.F);
}

void engine::run(position at, std::size_t count, const sample* known, adaptation adapt,
                 block_result& result)
{
    result.count = count;
    result.power = take_input(at.cursor, int(count));
    if (d_packing.derotates)
        derotate_input(int(count));
    const sample carrier = phasor(-d_format.carrier_phase(at.symbol)), turn = phasor(-loop.phase);
    const double carrier_step = d_format.carrier_phase(1);
    std::array<float, block_size> corrections;
    symbol_job job{.terms = &d_packing,
                   .signals = d_signals.data(),
                   .weights = d_weights.data(),
                   .products = {d_products.data(), d_products.data() + d_weights.size()},
                   .constellation = d_constellation,
                   .known = known,
                   .count = int(count),
                   .rate = d_format.rate,
                   .turn = {carrier * turn, carrier * std::conj(turn), carrier},
                   .tracked_step = phasor(-carrier_step - loop.frequency),
                   .nominal_step = phasor(-carrier_step),
                   .step = adapt.recursion != nullptr ? 0.F : adapt.step,
                   .phase_gain = loop.gain,
                   .guard = adapt.guard,
                   .weighs_phase = adapt.weighs_phase,
                   .observer = {},
                   .equalized = result.equalized.data(),
                   .indices = result.indices.data(),
                   .corrections = corrections.data()};
    if (adapt.recursion != nullptr)
        job.observer = [&](const complex_lanes* products, const turns& now, sample error) {
            recurse(*adapt.recursion, products, now, error);
        };
    run_symbols(job);
    for (const int part : {0, scratch::imaginary}) {
        float* past = &d_signals[part + scratch::origin(source::decided) - max_lag];
        std::copy_n(past + count, max_lag, past);
    }
    summarize(known, {corrections.data(), count}, result);
}

void engine::follow_frequency(const block_result& result, double limit)
{
    const double share = std::min(0.1, 2.0 * loop.gain);
    loop.frequency =
        std::clamp(loop.frequency + share * result.correction / block_size, -limit, limit);
}

/// Returns the mean power of the block's own samples.
float engine::take_input(const sample* cursor, int count)
{
    float* const re = &d_signals[scratch::origin(source::received)];
    float* const im = re + scratch::imaginary;
    const int own = count * d_format.rate;
    const level normalized = input_level;
    for (int i = -d_reach.before, end = own + d_reach.after; i < end; ++i) {
        const sample x = normalized(cursor[i]);
        re[i] = x.real();
        im[i] = x.imag();
    }
    float energy = 0;
    for (int i = 0; i < own; ++i)
        energy += re[i] * re[i] + im[i] * im[i];
    return energy / float(own);
}

// The phase is foreseen for the whole block, so that products need not wait for the loop. The
// terms that read this signal are small corrections, and what the loop adds is small again.
void engine::derotate_input(int count)
{
    const float* const in = &d_signals[scratch::origin(source::received)];
    float* const out = &d_signals[scratch::origin(source::derotated)];
    const double slope = loop.frequency / d_format.rate;
    sample turn = phasor(slope * d_reach.before - loop.phase);
    const sample step = phasor(-slope);
    for (int i = -d_reach.before, end = count * d_format.rate + d_reach.after; i < end; ++i) {
        const sample x = sample(in[i], in[i + scratch::imaginary]) * turn;
        out[i] = x.real();
        out[i + scratch::imaginary] = x.imag();
        turn *= step;
    }
}

void engine::recurse(rls& recursion, const complex_lanes* products, const turns& turn, sample error)
{
    if (!(std::norm(error) < 1)) // A spike would be remembered for a long time.
        return;
    d_regressor.resize(d_terms.size());
    for (std::size_t i = 0; i < d_terms.size(); ++i) {
        const auto [vector, lane, scale] = d_packing.seats[i];
        const sample product(products[vector].re[lane], products[vector].im[lane]);
        d_regressor[i] = product * turn[d_terms[i].turned_by()] / scale;
    }
    const std::span<const wide> gain = recursion.gain(d_regressor);
    for (std::size_t i = 0; i < d_terms.size(); ++i) {
        const auto [vector, lane, scale] = d_packing.seats[i];
        const sample change = sample(gain[i]) * error / scale;
        d_weights[vector].re[lane] -= change.real();
        d_weights[vector].im[lane] -= change.imag();
    }
}

void engine::summarize(const sample* known, std::span<const float> corrections,
                       block_result& result)
{
    const sample* const points = d_constellation->points().data();
    const float imaginary_share = d_constellation->real() ? 0.F : 1.F;
    float error = 0;
    double phase = loop.phase;
    for (std::size_t n = 0; n < result.count; ++n) {
        result.symbols[n] = known != nullptr ? known[n] : points[result.indices[n]];
        const sample miss = result.equalized[n] - result.symbols[n];
        error += miss.real() * miss.real() + imaginary_share * miss.imag() * miss.imag();
        result.phases[n] = phase;
        phase += loop.frequency + corrections[n];
    }
    result.error = error / float(result.count);
    result.correction = phase - loop.phase - loop.frequency * double(result.count);
    loop.phase = phase;
}

} // namespace gr::mlse::volterra
