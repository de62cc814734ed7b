// SPDX-License-Identifier: GPL-3.0-or-later
#include "trellis/model.h"

#include "core/check.h"
#include "dsp/vector_ops.h"

#include <algorithm>

namespace gr::mlse
{
namespace
{

void check_code(const trellis_code& code, std::size_t points)
{
    check_range(code.inputs, 2, 256, "the number of the code's inputs");
    check_range(code.symbols_per_step, 1, 16, "symbols_per_step");
    require(!code.next_state.empty() && code.next_state.size() % code.inputs == 0 &&
                code.symbols.size() == code.next_state.size() * code.symbols_per_step,
            "code must have a next state and an output for every state and input");
    check_range(code.states(), 1, max_trellis_states, "the number of the code's states");
    require(std::ranges::all_of(code.next_state,
                                [&](std::int32_t next) { return unsigned(next) < code.states(); }),
            "code has a transition to a state that it does not have");
    require(std::ranges::max(code.symbols) < points,
            "code has more outputs than the constellation has points; set symbols_per_step if each "
            "output stands for several points");
}

} // namespace

channel_model matched_model(const channel_model& whitened)
{
    const std::vector<sample>& g = whitened.taps;
    channel_model matched{std::vector<sample>(g.size()), 0, whitened.noise};
    for (std::size_t l = 0; l < g.size(); ++l)
        for (std::size_t i = 0; i + l < g.size(); ++i)
            matched.taps[l] += std::conj(g[i]) * g[i + l];
    matched.taps[0] = matched.taps[0].real() - whitened.bias;
    return matched;
}

void match(const channel_model& whitened, const sample* y, std::span<sample> z)
{
    std::vector<sample> taps(whitened.taps.size());
    std::ranges::transform(whitened.taps, taps.begin(), [](sample g) { return std::conj(g); });
    fir(taps, y, z);
}

void cancel_past(const channel_model& model, std::span<const sample> past,
                 std::span<sample> samples)
{
    for (std::size_t age = 1; age <= std::min<std::size_t>(past.size(), model.memory()); ++age)
        for (std::size_t l = age; l <= model.memory() && l - age < samples.size(); ++l)
            samples[l - age] -= model.taps[l] * past[past.size() - age];
}

void cancel_future(const channel_model& model, observation form, std::span<const sample> future,
                   std::size_t symbols, std::span<sample> samples)
{
    const std::size_t memory = model.memory();
    for (std::size_t i = 0; i < std::min(future.size(), memory); ++i) {
        if (form == observation::whitened)
            for (std::size_t l = 0; i + l < memory; ++l)
                samples[symbols + i + l] -= model.taps[l] * future[i];
        else
            for (std::size_t l = i + 1; l <= std::min(memory, symbols + i); ++l)
                samples[symbols + i - l] -= std::conj(model.taps[l]) * future[i];
    }
}

void cancelling_taps(std::span<const sample> autocorrelation, std::span<sample> out)
{
    const std::size_t memory = autocorrelation.size() - 1;
    for (std::size_t l = 0; l <= memory; ++l) {
        out[memory + l] = -std::conj(autocorrelation[l]);
        out[memory - l] = -autocorrelation[l];
    }
}

void soft_estimates(const channel_model& model, observation form, std::span<const sample> samples,
                    std::span<const sample> decided, std::vector<sample>& out)
{
    const std::size_t memory = model.memory();
    out.resize(decided.size());
    if (form == observation::whitened)
        match(model, samples.data(), out);
    else
        std::copy_n(samples.begin(), out.size(), out.begin());

    const channel_model converted =
        form == observation::whitened ? matched_model(model) : channel_model{};
    const std::span<const sample> s = form == observation::whitened ? converted.taps : model.taps;
    if (const std::size_t count = out.size(); memory > 0) {
        // The taps and the padded symbols sit behind the result, so that nothing is allocated.
        out.resize(2 * count + 4 * memory + 1);
        const std::span<sample> neighbours = std::span(out).subspan(count, 2 * memory + 1);
        cancelling_taps(s, neighbours);
        neighbours[memory] = 0;
        sample* const padded = neighbours.data() + neighbours.size();
        std::ranges::copy(decided, padded + memory);
        fir_add(neighbours, padded, std::span(out).first(count));
        out.resize(count);
    }
    offset_and_scale(out, out.data(), {}, 1 / std::max(s[0].real(), 1e-6F), 1e30F);
}

unsigned state_after(const trellis_code& code, unsigned state, std::span<const std::uint8_t> inputs)
{
    for (const std::uint8_t input : inputs)
        state = code.next_state[state * code.inputs + input];
    return state;
}

symbol_writer writer_for(const symbol_format& format, const std::vector<sample>& points,
                         const std::optional<trellis_code>& code)
{
    if (code)
        check_code(*code, points.size());
    return {format, points, code ? std::optional(code->inputs) : std::nullopt};
}

} // namespace gr::mlse
