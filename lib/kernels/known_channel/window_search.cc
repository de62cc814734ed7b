// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/known_channel/window_search.h"

#include "core/check.h"
#include "dsp/vector_ops.h"
#include "trellis/model.h"

namespace gr::mlse
{
namespace
{

template <class T>
void keep_last(std::vector<T>& values, std::size_t count)
{
    if (values.size() > count)
        values.erase(values.begin(), values.end() - std::ptrdiff_t(count));
}

} // namespace

window_search::window_search(const known_channel_config& config, const channel_setting& setting)
    : d_constellation(setting.constellation), d_sps(setting.sps), d_code(config.code),
      d_writer(writer_for(config.format, config.constellation, config.code)),
      d_detector(
          make_detector(config.detector, {d_constellation.points, d_code,
                                          log_priors(config.priors, config.constellation.size()),
                                          d_writer.labels(), d_writer.kind() == output_kind::llr})),
      d_graph({d_constellation.points, d_code, {}, {}, false}), d_edges(config, d_constellation)
{
}

void window_search::use(prefilter design)
{
    d_detector->set_channel(design.model);
    d_filter.set(design.filter, d_sps);
    d_design = std::move(design);
}

void window_search::put_priors(std::int64_t symbol, std::span<const float> llrs)
{
    require(d_writer.kind() == output_kind::llr, "prior_llrs needs output='llr'");
    d_priors.put((symbol + step() - 1) / step() * d_writer.width(), llrs);
}

std::int64_t window_search::first_symbol() const
{
    const auto spare =
        std::ssize(d_history) - (d_done > std::ssize(d_history) ? d_design.model.memory() : 0);
    const auto lead_in =
        std::min(std::int64_t(d_detector->needs().lead_in), std::max<std::int64_t>(spare, 0));
    return d_done - lead_in / step() * step();
}

std::int64_t window_search::first_sample() const
{
    return first_symbol() * d_sps - std::int64_t(d_design.filter.back);
}

std::int64_t window_search::end_sample(std::int64_t end) const
{
    return (end + d_design.model.memory() - 1) * d_sps + std::int64_t(d_design.filter.ahead());
}

void window_search::detect(const sample* samples, std::int64_t end, const ending& how)
{
    const channel_model& model = d_design.model;
    const std::int64_t first = first_symbol();
    const auto count = std::size_t(end - first);
    d_filtered.resize(count + model.memory());
    d_filter.run(samples, d_filtered);
    cancel_past(model, points(first - model.memory(), first), d_filtered);

    detector_window window;
    window.symbols = count;
    window.samples = d_filtered;
    window.terminated = how.terminated;
    window.code_state = code_state(first);
    window.pins = d_edges.pins(first, count, how.stream_length);
    window.prior_llrs =
        d_priors.get(first / step() * d_writer.width(), count / step() * d_writer.width());
    window.end_gains = how.gains;
    d_detector->detect(window, d_found);
    d_first = first;
}

std::vector<sample> window_search::points(std::int64_t first, std::int64_t end) const
{
    std::vector<sample> values(std::size_t(end - first));
    const std::int64_t oldest = d_done - std::ssize(d_history);
    const std::int64_t newest = std::max(d_done, d_first + std::ssize(d_found.symbols));
    for (std::int64_t k = std::max(first, oldest); k < std::min(end, newest); ++k)
        values[k - first] =
            d_constellation
                .points[k < d_done ? d_history[k - oldest] : d_found.symbols[k - d_first]];
    return values;
}

unsigned window_search::code_state(std::int64_t symbol) const
{
    if (!d_code)
        return 0;
    if (symbol <= d_done)
        return *(d_code_states.end() - 1 - (d_done - symbol) / step());
    return state_after(
        *d_code, d_code_states.back(),
        std::span(d_found.inputs).subspan((d_done - d_first) / step(), (symbol - d_done) / step()));
}

void window_search::discount_tail(std::span<const sample> pulse, std::size_t observed)
{
    const std::size_t width = d_writer.width();
    const float least_llr = d_constellation.gap_squared / d_design.model.noise;
    for (std::size_t end = d_found.llrs.size(); end > 0 && observed < pulse.size();
         end -= width, observed += step() * d_sps) {
        const float share = energy(pulse.first(observed)) / energy(pulse);
        for (float& llr : std::span(d_found.llrs).subspan(end - width, width)) {
            const float size =
                std::min(share * std::abs(llr), std::abs(llr) - (1 - share) * least_llr);
            llr = std::copysign(std::max(size, 1e-3F), llr);
        }
    }
}

void window_search::commit(std::int64_t end, std::size_t history, output& out)
{
    const auto skip = std::size_t(d_done - d_first), count = std::size_t(end - d_done);
    const auto symbols = std::span<const std::uint8_t>(d_found.symbols).subspan(skip, count);
    const auto inputs =
        d_code
            ? std::span<const std::uint8_t>(d_found.inputs).subspan(skip / step(), count / step())
            : symbols;
    symbol_run run{symbols, {}, {}};
    double spacing = d_sps;
    if (d_writer.kind() == output_kind::equalized) {
        std::vector<sample> decided(d_found.symbols.size());
        d_constellation.look_up(d_found.symbols, decided.data());
        soft_estimates(d_design.model, d_detector->form(), d_filtered, decided, d_equalized);
        for (sample& estimate : d_equalized)
            estimate =
                (d_constellation.real ? sample(estimate.real()) : estimate) * d_constellation.scale;
        run.equalized = std::span(d_equalized).subspan(skip, count);
    } else if (d_writer.kind() != output_kind::points) {
        run.indices = inputs;
        spacing *= double(step());
        if (d_writer.kind() == output_kind::llr)
            run.llrs =
                std::span(d_found.llrs)
                    .subspan(skip / step() * d_writer.width(), inputs.size() * d_writer.width());
    }
    d_writer.write(run, {double(d_done) * d_sps, spacing}, out);

    history += d_detector->needs().lead_in;
    const auto recent = symbols.last(std::min(history, count));
    d_history.insert(d_history.end(), recent.begin(), recent.end());
    keep_last(d_history, history);
    if (d_code) {
        const std::size_t forgotten = inputs.size() - std::min(inputs.size(), history);
        if (forgotten > 0)
            d_code_states = {state_after(*d_code, d_code_states.back(), inputs.first(forgotten))};
        for (const std::uint8_t& input : inputs.subspan(forgotten))
            d_code_states.push_back(state_after(*d_code, d_code_states.back(), {&input, 1}));
        keep_last(d_code_states, history + 1);
    }
    d_done = end;
    d_priors.forget_before((d_done - std::int64_t(history)) / step() * d_writer.width());
}

void window_search::restart(std::int64_t symbol)
{
    d_done = d_first = symbol;
    d_history.clear();
    d_found.symbols.clear();
    d_code_states = {0};
    d_priors.clear();
}

void window_search::describe(std::vector<double>& state) const
{
    state.insert(state.end(),
                 {double(d_done), double(d_history.size()), double(d_code_states.size())});
    state.insert(state.end(), d_history.begin(), d_history.end());
    state.insert(state.end(), d_code_states.begin(), d_code_states.end());
}

} // namespace gr::mlse
