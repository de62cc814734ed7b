// SPDX-License-Identifier: GPL-3.0-or-later
#include "detectors/code_only.h"

#include "frame/coding.h"
#include "trellis/code_decoder.h"

#include <algorithm>
#include <bit>

namespace gr::mlse
{
namespace
{

/// With fewer, the general detectors are as quick. With more, the metrics outgrow the cache.
constexpr unsigned least_states = 16, most_branches = 4096;

class code_only final : public detector
{
public:
    code_only(const detector_task& task, trellis_code code, std::unique_ptr<detector> general)
        : d_task(task), d_code(std::move(code)), d_general(std::move(general)),
          d_decoder(d_code.inputs, d_code.next_state, number_outputs())
    {
    }

    observation form() const override { return d_general->form(); }
    void check_memory(unsigned memory) const override { d_general->check_memory(memory); }
    fields describe() const override { return d_general->describe(); }

    void set_channel(const channel_model& model) override
    {
        d_general->set_channel(model);
        d_model = model;
    }

    detector_needs needs() const override
    {
        constexpr std::size_t overlaps_in_a_batch = 128;
        detector_needs found = d_general->needs();
        if (d_model.taps.size() == 1)
            found.batch = overlaps_in_a_batch * d_decoder.overlap() * d_code.symbols_per_step;
        return found;
    }

    void detect(const detector_window& window, decisions& out) override
    {
        if (d_model.memory() > 0 || !window.pins.empty() || !window.prior_llrs.empty())
            return d_general->detect(window, out);
        const std::size_t period = d_code.symbols_per_step, steps = window.symbols / period;
        const auto width = unsigned(std::countr_zero(d_code.inputs));
        weigh(window.samples, steps);
        d_decoder.run(d_gains, window.code_state, {});
        d_row.resize(steps);
        out.inputs.assign(steps, 0);
        for (unsigned bit = 0; bit < width; ++bit) {
            d_decoder.compare([&](const auto& kind) { return (kind.input >> bit & 1U) != 0; }, 0,
                              d_row);
            std::ranges::transform(
                out.inputs, d_row, out.inputs.begin(),
                [bit](unsigned input, float llr) { return input | unsigned(llr > 0) << bit; });
        }
        out.llrs.resize(d_task.soft ? steps * width : 0);
        for (unsigned bit = 0; d_task.soft && bit < width; ++bit) {
            d_decoder.compare(
                [&](const auto& kind) {
                    return (unsigned(d_task.labels[kind.input]) >> bit & 1U) != 0;
                },
                0, d_row);
            for (std::size_t step = 0; step < steps; ++step)
                out.llrs[(step + 1) * width - 1 - bit] = d_row[step];
        }
        out.symbols.resize(window.symbols);
        for (std::size_t state = window.code_state, n = 0; const std::uint8_t input : out.inputs) {
            const std::size_t entry = state << width | input;
            for (const std::uint8_t index :
                 std::span(d_code.symbols).subspan(entry * period, period))
                out.symbols[n++] = index;
            state = d_code.next_state[entry];
        }
    }

private:
    /// Numbers the different rows of symbols that a step can send.
    std::vector<std::int32_t> number_outputs()
    {
        std::vector<std::int32_t> outputs;
        std::map<std::vector<int>, std::int32_t> numbers;
        for (auto first = d_code.symbols.begin(); first != d_code.symbols.end();
             first += d_code.symbols_per_step) {
            const auto [found, fresh] = numbers.emplace(
                std::vector<int>(first, first + d_code.symbols_per_step), numbers.size());
            outputs.push_back(found->second);
            if (fresh)
                for (const int index : found->first)
                    d_rows.push_back(d_task.points[index]);
        }
        return outputs;
    }

    void weigh(std::span<const sample> samples, std::size_t steps)
    {
        constexpr float hopeless = -1e20F;
        const std::size_t period = d_code.symbols_per_step, outputs = d_decoder.outputs();
        const bool matched = form() == observation::matched;
        const float tap = d_model.taps[0].real(), along = (matched ? 2 : 2 * tap) / d_model.noise,
                    own = (matched ? tap : tap * tap - d_model.bias) / d_model.noise;
        d_gains.assign(steps * outputs, 0);
        for (std::size_t row = 0; row < d_rows.size(); ++row) {
            const sample point = along * d_rows[row];
            const float cost = own * std::norm(d_rows[row]);
            const sample* seen = &samples[row % period];
            float* gains = &d_gains[row / period * steps];
            for (std::size_t step = 0; step < steps; ++step)
                gains[step] += point.real() * seen[step * period].real() +
                               point.imag() * seen[step * period].imag() - cost;
        }
        // The best at 0 keeps a spike from taking the precision of the steps after it.
        const auto of = [&](std::size_t output) {
            return std::span(d_gains).subspan(output * steps, steps);
        };
        d_row.assign(of(0).begin(), of(0).end());
        for (std::size_t output = 1; output < outputs; ++output)
            std::ranges::transform(of(output), d_row, d_row.begin(),
                                   [](float a, float b) { return a > b ? a : b; });
        for (std::size_t output = 0; output < outputs; ++output)
            std::ranges::transform(of(output), d_row, of(output).begin(),
                                   [](float gain, float most) {
                                       return gain - most > hopeless ? gain - most : hopeless;
                                   });
    }

    detector_task d_task;
    trellis_code d_code;
    std::unique_ptr<detector> d_general;
    std::vector<sample> d_rows;
    code_decoder d_decoder;
    channel_model d_model;
    std::vector<float> d_gains, d_row;
};

} // namespace

std::unique_ptr<detector> with_code_decoder(const detector_task& task,
                                            std::unique_ptr<detector> general)
{
    // A lane starts with no state, and an encoder with feedback would never find its way back from
    // a wrong input where two lanes join.
    if (!task.code || task.code->states() < least_states ||
        task.code->next_state.size() > most_branches || !task.log_priors.empty() ||
        !std::has_single_bit(task.code->inputs) ||
        !memory_of(task.code->next_state, task.code->inputs))
        return general;
    return std::make_unique<code_only>(task, *task.code, std::move(general));
}

} // namespace gr::mlse
