// SPDX-License-Identifier: GPL-3.0-or-later
#include "estimate/lms_filter.h"

#include "dsp/vector_ops.h"

#include <algorithm>

namespace gr::mlse
{
namespace
{

/// The usual steps for one symbol, each over the power that it acts on. They make the fewest errors
/// on the six rays of benchmarks/reduced_paper.py, where the paper's own leave a floor.
constexpr float filter_step = 4e-3F, target_step = 2e-3F;
/// The most of an error that one update may correct. From 2 on, LMS diverges.
constexpr float most_corrected = 0.5F;
/// Symbols over which the error's power is averaged.
constexpr float error_memory = 128;
/// Keeps a step finite in silence.
constexpr float least_power = 1e-9F;

float stable(float step, std::size_t taps) { return std::min(step, most_corrected / float(taps)); }

std::vector<sample> conjugated(std::vector<sample> values)
{
    for (sample& value : values)
        value = std::conj(value);
    return values;
}

/// Keeps the last `memory` values, and makes room for `count` after them.
void advance(std::vector<sample>& values, std::size_t memory, std::size_t count)
{
    values.erase(values.begin(), values.end() - std::ptrdiff_t(memory));
    values.resize(memory + count);
}

} // namespace

lms_filter::lms_filter(lms_target kind, const filter_taps& filter, std::vector<sample> target,
                       double step)
    : d_kind(kind), d_step(float(step)), d_back(filter.back), d_weights(conjugated(filter.taps)),
      d_target(std::move(target)), d_errors(d_target.size() - 1), d_running_errors(d_errors)
{
}

filter_taps lms_filter::filter() const { return {conjugated(d_weights), d_back}; }

void lms_filter::take_over(const lms_filter& other)
{
    d_weights = other.d_weights;
    d_target = other.d_target;
}

double lms_filter::assess(const lms_block& block)
{
    const std::size_t memory = d_target.size() - 1;
    d_outputs.resize(block.size);
    d_held.set(filter(), unsigned(block.sps));
    d_held.run(block.samples.data(), d_outputs);
    advance(d_errors, memory, block.size);
    double noise = 0;
    for (std::size_t n = 0; n < block.size; ++n) {
        sample& error = d_errors[memory + n];
        error = error_of(d_outputs[n], &block.symbols[memory + n], block.real);
        noise += std::norm(d_kind == lms_target::predictive ? unpredicted(&error) : error);
    }
    return noise;
}

void lms_filter::adapt(const lms_block& block)
{
    const std::size_t memory = d_target.size() - 1, taps = d_weights.size();
    const float power = energy(block.samples) / float(block.samples.size()) + least_power;
    const float step = stable(d_step * filter_step / float(block.sps), taps) / power;
    const float second_step = stable(d_step * target_step, 2 * memory + 1);
    advance(d_running_errors, memory, block.size);
    for (std::size_t n = 0; n < block.size; ++n) {
        const std::span<const sample> seen = block.samples.subspan(n * block.sps, taps);
        const sample* symbol = &block.symbols[memory + n];
        sample& error = d_running_errors[memory + n];
        error = error_of(inner(seen, d_weights.data()), symbol, block.real);
        const sample correction = -step * std::conj(error);
        fir_add({&correction, 1}, seen.data(), d_weights);
        if (d_kind == lms_target::predictive)
            adapt_predictor(&error, second_step);
        else
            adapt_target(error, symbol, second_step);
    }
}

sample lms_filter::error_of(sample output, const sample* symbol, bool real) const
{
    sample error = output - d_target[0] * *symbol;
    if (d_kind != lms_target::predictive)
        for (std::ptrdiff_t l = 1; l < std::ssize(d_target); ++l) {
            error -= d_target[l] * symbol[-l];
            if (d_kind == lms_target::symmetric)
                error -= std::conj(d_target[l]) * symbol[l];
        }
    return real ? error.real() : error;
}

/// What the predictor leaves of an error.
sample lms_filter::unpredicted(const sample* error) const
{
    sample left = *error;
    for (std::ptrdiff_t l = 1; l < std::ssize(d_target); ++l)
        left += d_target[l] * error[-l];
    return left;
}

void lms_filter::adapt_target(sample error, const sample* symbol, float step)
{
    for (std::ptrdiff_t l = 1; l < std::ssize(d_target); ++l) {
        const sample trailing = error * std::conj(symbol[-l]);
        d_target[l] += d_kind == lms_target::symmetric
                           ? step / 2 * (trailing + std::conj(error) * symbol[l])
                           : step * trailing;
    }
}

/// Equation 41 prints past outputs where this has past errors. But a least-squares equalizer's
/// error is orthogonal to its outputs.
void lms_filter::adapt_predictor(const sample* error, float step)
{
    const sample left = unpredicted(error);
    const float recent = energy({error + 1 - d_target.size(), d_target.size()});
    if (d_error_power == 0)
        d_error_power = recent / float(d_target.size());
    d_error_power += (std::norm(*error) - d_error_power) / error_memory;
    // The second term bounds the correction after an outburst.
    const float power = std::max(d_error_power, step * recent / most_corrected) + least_power;
    for (std::ptrdiff_t l = 1; l < std::ssize(d_target); ++l)
        d_target[l] -= step / power * left * std::conj(error[-l]);
}

} // namespace gr::mlse
