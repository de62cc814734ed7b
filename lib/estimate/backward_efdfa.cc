// SPDX-License-Identifier: GPL-3.0-or-later
#include "estimate/backward_efdfa.h"

#include "core/round_up.h"
#include "estimate/detector_bank.h"
#include "trellis/model.h"

#include <algorithm>

namespace gr::mlse
{
namespace
{

/// As many transitions enter each state as leave it.
bool is_reversible(const trellis_code& code)
{
    std::vector<unsigned> entering(code.states());
    for (const std::int32_t state : code.next_state)
        ++entering[state];
    return std::ranges::max(entering) == code.inputs;
}

detector_task hard_task(const signal_model& signal, std::optional<trellis_code> code)
{
    return {signal.constellation.points, std::move(code), {}, detector_labels(signal), false};
}

} // namespace

std::unique_ptr<backward_efdfa> backward_efdfa::make(const signal_model& signal)
{
    const receiver_config& config = signal.config;
    if (config.format.kind == output_kind::llr || (config.code && !is_reversible(*config.code)))
        return nullptr;
    return std::make_unique<backward_efdfa>(signal);
}

backward_efdfa::backward_efdfa(const signal_model& signal)
    : d_signal(signal), d_window(signal.constellation, 1, unsigned(signal.step()))
{
    std::optional<trellis_code> code;
    if (signal.config.code) {
        reverse_code(*signal.config.code);
        code = d_reversed;
    }
    detector_options options = signal.config.detector;
    options.name = "efdfa";
    d_efdfa = make_detector(options, hard_task(signal, code));
    d_rsse_options.name = "rsse";
}

void backward_efdfa::reverse_code(const trellis_code& code)
{
    const std::size_t step = code.symbols_per_step;
    d_reversed = code;
    d_inputs.resize(code.next_state.size());
    std::vector<std::size_t> entered(code.states());
    for (std::size_t entry = 0; entry < code.next_state.size(); ++entry) {
        const std::size_t state = code.next_state[entry],
                          back = state * code.inputs + entered[state]++;
        d_reversed.next_state[back] = std::int32_t(entry / code.inputs);
        d_inputs[back] = std::uint8_t(entry % code.inputs);
        std::ranges::reverse_copy(std::span(code.symbols).subspan(entry * step, step),
                                  &d_reversed.symbols[back * step]);
    }
}

void backward_efdfa::set_channel(const filter_taps& linear, const channel_model& model)
{
    d_linear.set(linear, unsigned(d_signal.sps));
    prefilter backward;
    backward.model = model;
    backward.filter.back = model.memory();
    for (sample& tap : backward.model.taps)
        tap = std::conj(tap);
    backward.filter.taps.assign(backward.model.taps.rbegin(), backward.model.taps.rend());
    d_window.set_channel(backward, observation::whitened,
                         {d_efdfa.get(), model.memory(), nullptr, model.memory()});
    size_forward_search();
}

void backward_efdfa::size_forward_search()
{
    detector_options options = d_rsse_options;
    const fields size = d_efdfa->describe();
    options.partition = std::get<std::vector<std::int32_t>>(size.at("partition"));
    options.states = unsigned(std::get<std::int64_t>(size.at("states")));
    if (d_rsse && options.states == d_rsse_options.states &&
        options.partition == d_rsse_options.partition)
        return;
    d_rsse = make_detector(options, hard_task(d_signal, d_signal.config.code));
    d_rsse_options = std::move(options);
}

void backward_efdfa::revise(const sample* in, const symbol_window& window,
                            const window_context& context, decisions& found)
{
    d_forward.resize(found.symbols.size());
    d_signal.constellation.look_up(found.symbols, d_forward.data());

    // The search needs a past. At an open end, the last forward decisions are that.
    const std::int64_t memory = d_window.model().memory(), step = d_signal.step(),
                       count =
                           std::ssize(d_forward) - (window.terminated ? 0 : round_up(memory, step));
    if (count <= 0)
        return;
    const std::span<const sample> after =
        window.terminated ? context.future : std::span<const sample>(d_forward).subspan(count);
    d_past.assign(after.rbegin(), after.rend());
    d_future.assign(context.past.rbegin(), context.past.rend());
    d_states.assign(1, window.code_state);
    if (const auto& code = d_signal.config.code)
        for (std::int64_t k = 0; k < count / step; ++k)
            d_states.push_back(state_after(*code, d_states.back(), {&found.inputs[k], 1}));

    d_equalized.resize(count + 2 * memory);
    d_linear.run(in, d_equalized);
    std::ranges::reverse(d_equalized);
    window_context reversed;
    reversed.past = d_past;
    reversed.future = d_future;
    d_window.detect(d_equalized.data(), {0, count, true, d_states.back()}, reversed);
    splice(count, found);
}

/// The backward path may end in any state of the code. It is taken up to the earliest state that it
/// shares with the forward path, which starts in the right one.
void backward_efdfa::splice(std::size_t symbols, decisions& found) const
{
    const decisions& backward = d_window.found();
    std::size_t taken = symbols;
    if (d_signal.config.code) {
        std::vector<std::uint8_t> inputs;
        std::size_t state = d_states.back(), steps = 0;
        for (const std::uint8_t input : backward.inputs) {
            const std::size_t entry = state * d_reversed.inputs + input;
            inputs.push_back(d_inputs[entry]);
            state = d_reversed.next_state[entry];
            if (state == d_states[d_states.size() - 1 - inputs.size()])
                steps = inputs.size();
        }
        std::ranges::reverse_copy(std::span(inputs).first(steps),
                                  found.inputs.data() + inputs.size() - steps);
        taken = steps * d_reversed.symbols_per_step;
    }
    std::ranges::reverse_copy(std::span(backward.symbols).first(taken),
                              found.symbols.data() + symbols - taken);
}

} // namespace gr::mlse
