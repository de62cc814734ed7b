// SPDX-License-Identifier: GPL-3.0-or-later
#include "detectors/code_only.h"

#include "core/constellation.h"
#include "dsp/sample_sums.h"
#include "frame/coding.h"
#include "trellis/code_decoder.h"
#include "trellis/input_decoder.h"
#include "trellis/register_encoder.h"
#include "trellis/register_viterbi.h"

#include <algorithm>
#include <bit>
#include <stdexcept>
#include <utility>

namespace gr::mlse
{
namespace
{

/// With fewer, the general detectors are as quick. With more, the metrics outgrow the cache.
constexpr unsigned least_states = 16, most_branches = 4096;

/// A sample this many times the largest point is a spike.
constexpr float spike = 16;

/// The least limit, as a share of a spike. It keeps silence from making a scale infinite.
constexpr float faintest = 1e-6F;

/// Denser constellations would lose by the Viterbi decoder's coarse metrics.
constexpr std::size_t most_coarse_points = 4;

/// Shorter windows are quick either way, so their LLRs are not rounded.
constexpr std::size_t fewest_rounded = 256;

/// For hard decisions, the samples' limit follows their strongest group of so many.
constexpr std::size_t level_group = 128;

/// With several amplitudes, the gains span too much for LLRs that are right to 0.02.
bool suits_16_bits(const detector_task& task)
{
    constexpr std::size_t most_points = 16;
    return task.points.size() <= most_points && (!task.soft || has_one_modulus(task.points));
}

/// Whether another path can send for ever what a run of zeros does. For a linear code, nothing else
/// is catastrophic. The encoder must have no feedback.
bool is_catastrophic(const trellis_code& code, unsigned memory)
{
    std::size_t rest = 0;
    for (unsigned step = 0; step < memory; ++step)
        rest = code.next_state[rest * code.inputs];
    const auto sent = [&](std::size_t entry) {
        return std::span(code.symbols)
            .subspan(entry * code.symbols_per_step, code.symbols_per_step);
    };
    std::vector<std::size_t> alike; // The branches that may lie on such a path.
    for (std::size_t entry = 0; entry < code.next_state.size(); ++entry)
        if (entry != rest * code.inputs &&
            std::ranges::equal(sent(entry), sent(rest * code.inputs)))
            alike.push_back(entry);
    return has_endless_path(code.next_state, code.inputs, std::move(alike));
}

class code_only final : public detector
{
public:
    code_only(const detector_task& task, trellis_code code, general_search make_general,
              observation form)
        : d_task(task), d_code(std::move(code)), d_make_general(make_general), d_form(form),
          d_outputs(number_outputs()),
          d_shift(suits_16_bits(task)
                      ? shift_register_of(d_code.inputs, d_code.next_state, d_outputs)
                      : std::nullopt)
    {
        if (!d_shift)
            return;
        const std::size_t period = d_code.symbols_per_step;
        const shift_register& shift = *d_shift;
        d_encoder.emplace(d_code, shift);
        if (!task.soft && task.points.size() <= most_coarse_points &&
            register_viterbi::suits(shift, d_rows.size() / period, period))
            d_viterbi.emplace(shift);
    }

    observation form() const override { return d_form; }
    fields describe() const override { return general().describe(); }

    void check_memory(unsigned memory) const override
    {
        if (memory > 0)
            made_general().check_memory(memory);
    }

    void set_channel(const channel_model& model) override
    {
        d_model = model;
        d_general_is_stale = true;
        if (model.memory() == 0)
            set_gains();
    }

    detector_needs needs() const override
    {
        if (d_model.taps.size() != 1)
            return general().needs();
        constexpr std::size_t overlap_memories = 10, overlaps_in_a_batch = 128;
        const std::size_t overlap =
            overlap_memories * std::bit_width(d_code.states() - 1) * d_code.symbols_per_step;
        return {.lookahead = overlap,
                .lead_in = d_task.soft ? overlap : 0,
                .batch = overlaps_in_a_batch * overlap};
    }

    void detect(const detector_window& window, decisions& out) override
    {
        if (d_model.memory() > 0 || !window.pins.empty() || !window.prior_llrs.empty())
            return general().detect(window, out);
        if (d_shift && !(d_task.soft && window.symbols < fewest_rounded * d_code.symbols_per_step))
            return decode_register(*d_shift, window, out);
        if (!d_decoder)
            d_decoder.emplace(d_code.inputs, d_code.next_state, d_outputs);
        decode_any(*d_decoder, window, out);
    }

private:
    /// It and its trellis take longer to build than a packet takes to decode, so they wait for a
    /// use.
    detector& made_general() const
    {
        if (!d_general) {
            d_general = d_make_general(d_task);
            if (d_general->form() != d_form)
                throw std::logic_error("a code's general search observes another form");
        }
        return *d_general;
    }

    detector& general() const
    {
        if (std::exchange(d_general_is_stale, false))
            made_general().set_channel(d_model);
        return made_general();
    }

    void decode_register(const shift_register& shift, const detector_window& window, decisions& out)
    {
        const std::size_t steps = window.symbols / d_code.symbols_per_step,
                          first = shift.register_of[window.code_state];
        const std::span<const sample> samples = window.samples.first(window.symbols);
        out.inputs.resize(steps);
        const float level =
            d_viterbi ? register_viterbi::crest * strongest_level(samples) : d_spike;
        d_linear.limit = std::clamp(level, faintest * d_spike, d_spike);
        if (d_viterbi) {
            d_viterbi->run(samples, d_linear, first, out.inputs);
        } else {
            std::vector<float>& llrs = d_task.soft ? out.llrs : d_row;
            llrs.resize(steps);
            d_inputs.run(shift, samples, d_linear, first, llrs);
            std::transform(llrs.data(), llrs.data() + steps, out.inputs.data(),
                           [](float llr) { return llr > 0; });
            if (d_task.soft && d_task.labels[0] != 0)
                std::ranges::transform(llrs, llrs.begin(), std::negate());
        }
        // NOLINTNEXTLINE(bugprone-unchecked-optional-access): every shift register has an encoder.
        d_encoder->run(first, out.inputs, out.symbols);
    }

    float strongest_level(std::span<const sample> samples)
    {
        d_row.resize(round_up(samples.size(), level_group) / level_group);
        energies(samples, level_group, d_row.data());
        return std::sqrt(std::ranges::max(d_row) / float(std::min(samples.size(), level_group)));
    }

    void set_gains()
    {
        const bool matched = form() == observation::matched;
        const float tap = d_model.taps[0].real(), along = (matched ? 2 : 2 * tap) / d_model.noise,
                    own = (matched ? tap : tap * tap - d_model.bias) / d_model.noise;
        const std::size_t period = d_linear.period = d_code.symbols_per_step;
        d_linear.weights.clear();
        d_linear.offsets.assign(d_rows.size() / period, 0);
        d_spike = 0;
        for (std::size_t row = 0; row < d_rows.size(); ++row) {
            d_linear.weights.push_back(along * d_rows[row]);
            d_linear.offsets[row / period] -= own * std::norm(d_rows[row]);
            d_spike = std::max(d_spike, spike * std::abs(tap * d_rows[row]));
        }
        const float most = std::ranges::max(d_linear.offsets);
        for (float& offset : d_linear.offsets)
            offset -= most;
    }

    void decode_any(code_decoder& decoder, const detector_window& window, decisions& out)
    {
        const std::size_t period = d_code.symbols_per_step, steps = window.symbols / period;
        const auto width = unsigned(std::countr_zero(d_code.inputs));
        weigh(window.samples, steps);
        decoder.run(d_gains, window.code_state, {});
        d_row.resize(steps);
        out.inputs.assign(steps, 0);
        for (unsigned bit = 0; bit < width; ++bit) {
            decoder.compare([&](const auto& kind) { return (kind.input >> bit & 1U) != 0; }, 0,
                            d_row);
            std::ranges::transform(
                out.inputs, d_row, out.inputs.begin(),
                [bit](unsigned input, float llr) { return input | unsigned(llr > 0) << bit; });
        }
        out.llrs.resize(d_task.soft ? steps * width : 0);
        for (unsigned bit = 0; d_task.soft && bit < width; ++bit) {
            decoder.compare(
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
        const std::size_t period = d_code.symbols_per_step, outputs = d_linear.offsets.size();
        d_gains.assign(steps * outputs, 0);
        for (std::size_t row = 0; row < d_rows.size(); ++row) {
            const sample point = d_linear.weights[row];
            const float cost = row % period == 0 ? -d_linear.offsets[row / period] : 0;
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
    general_search d_make_general;
    observation d_form;
    mutable std::unique_ptr<detector> d_general;
    std::vector<sample> d_rows;
    std::vector<std::int32_t> d_outputs;
    mutable bool d_general_is_stale = false;
    std::optional<shift_register> d_shift;
    std::optional<code_decoder> d_decoder; ///< In floats, for any code.
    std::optional<register_viterbi> d_viterbi;
    input_decoder d_inputs;
    std::optional<register_encoder> d_encoder;
    linear_gains d_linear;
    float d_spike = 1;
    channel_model d_model;
    std::vector<float> d_gains, d_row;
};

} // namespace

std::unique_ptr<detector> with_code_decoder(const detector_task& task, general_search make_general,
                                            observation form)
{
    if (!task.code || task.code->states() < least_states ||
        task.code->next_state.size() > most_branches || !task.log_priors.empty() ||
        !std::has_single_bit(task.code->inputs))
        return make_general(task);
    // A lane starts with no state. It would never find the right one of a catastrophic code, and an
    // encoder with feedback would never find its way back from a wrong input where two lanes join.
    const std::optional<unsigned> memory = memory_of(task.code->next_state, task.code->inputs);
    if (!memory || is_catastrophic(*task.code, *memory))
        return make_general(task);
    return std::make_unique<code_only>(task, *task.code, make_general, form);
}

} // namespace gr::mlse
