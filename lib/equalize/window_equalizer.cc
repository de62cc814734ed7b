// SPDX-License-Identifier: GPL-3.0-or-later
#include "equalize/window_equalizer.h"

#include "dsp/vector_ops.h"
#include "trellis/model.h"

#include <algorithm>

namespace gr::mlse
{

window_equalizer::window_equalizer(const unit_constellation& constellation, unsigned row_width,
                                   unsigned step)
    : d_constellation(constellation), d_row_width(row_width), d_step(step)
{
}

void window_equalizer::set_channel(const prefilter& design, observation form,
                                   const detector_choice& detectors)
{
    d_detectors = detectors;
    d_form = form;
    d_whole = d_seen = design.model;
    if (detectors.tentative != nullptr) {
        set_model(*detectors.tentative, d_whole);
        d_seen.taps.resize(detectors.memory + 1);
    }
    set_model(*detectors.main, d_seen);
    d_filter.set(design.filter, d_row_width);
}

void window_equalizer::set_model(detector& engine, const channel_model& model) const
{
    engine.set_channel(engine.form() == d_form ? model : matched_model(model));
}

std::span<sample> window_equalizer::filter(const sample* in, std::size_t symbols)
{
    d_filtered.resize(symbols);
    d_filter.run(in, d_filtered);
    d_samples = d_filtered;
    return d_filtered;
}

std::span<const sample> window_equalizer::shorten(const sample* symbols, std::size_t count,
                                                  unsigned memory)
{
    d_matched.clear();
    for (std::size_t l = d_whole.memory(); l > memory; --l)
        d_matched.push_back(-d_whole.taps[l]);
    d_filtered.resize(count);
    fir_add(d_matched, symbols, d_filtered);
    return d_samples = d_filtered;
}

void window_equalizer::detect(const sample* in, const symbol_window& window,
                              const window_context& context)
{
    const auto count = std::size_t(window.end - window.first);
    if (context.samples_last && d_whole.memory() == 0 && d_filter.changes_nothing())
        d_samples = {in, count};
    else
        filter(in, count + d_whole.memory());
    if (d_detectors.tentative != nullptr) {
        search(*d_detectors.tentative, d_whole, window, context);
        d_points.assign(d_whole.memory() + count, {});
        const auto past =
            context.past.last(std::min<std::size_t>(context.past.size(), d_whole.memory()));
        std::ranges::copy(past, d_points.begin() + d_whole.memory() - std::ssize(past));
        d_constellation.look_up(d_found.symbols, &d_points[d_whole.memory()]);
        filter(in, count + d_seen.memory());
        shorten(d_points.data(), d_filtered.size(), d_seen.memory());
    }
    search(*d_detectors.main, d_seen, window, context);
}

void window_equalizer::search(detector& engine, const channel_model& model,
                              const symbol_window& window, const window_context& context)
{
    const auto count = std::size_t(window.end - window.first);
    cancel_past(model, context.past, d_filtered);
    cancel_future(model, d_form, context.future, count, d_filtered);
    d_pins.assign(context.pins.begin(), context.pins.end());
    if (context.frame != nullptr)
        context.frame->known_indices({window.first, window.end}, d_pins);
    detector_window task{.symbols = count,
                         .samples = d_samples,
                         .terminated = window.terminated,
                         .code_state = window.code_state,
                         .pins = d_pins,
                         .prior_llrs = context.prior_llrs,
                         .terminal_metrics = context.terminal_metrics};
    run(engine, model, task, d_found);
}

void window_equalizer::detect_again(detector& engine, const symbol_window& window, decisions& out)
{
    set_model(engine, d_seen);
    const auto count = std::size_t(window.end - window.first);
    run(engine, d_seen,
        {.symbols = count,
         .samples = d_samples.first(count + d_seen.memory()),
         .terminated = window.terminated,
         .code_state = window.code_state,
         .pins = {},
         .prior_llrs = {},
         .terminal_metrics = {}},
        out);
}

void window_equalizer::run(detector& engine, const channel_model& model, detector_window task,
                           decisions& out)
{
    if (engine.form() != d_form) {
        d_matched.assign(d_samples.size(), {});
        match(model, d_samples.data(), std::span(d_matched).first(task.symbols));
        task.samples = d_matched;
    }
    engine.detect(task, out);
}

std::span<const sample> window_equalizer::soft_estimates(std::size_t count)
{
    // The neighbours of the last ones are needed too.
    d_points.resize(std::min(d_found.symbols.size(), count + d_seen.memory()));
    d_constellation.look_up(std::span(d_found.symbols).first(d_points.size()), d_points.data());
    gr::mlse::soft_estimates(d_seen, d_form, d_samples, d_points, d_estimates);
    if (d_constellation.real)
        for (sample& estimate : d_estimates)
            estimate = estimate.real();
    return std::span(d_estimates).first(count);
}

void window_equalizer::write(symbol_writer& writer, std::size_t skip, std::size_t count,
                             placement place, output& out)
{
    symbol_run run{std::span(d_found.symbols).subspan(skip, count), {}, {}};
    if (writer.kind() == output_kind::equalized) {
        soft_estimates(skip + count);
        const std::span<sample> wanted = std::span(d_estimates).subspan(skip, count);
        offset_and_scale(wanted, wanted.data(), {}, d_constellation.scale, 1e30F);
        run.equalized = wanted;
    } else if (writer.kind() != output_kind::points) {
        const std::size_t first = skip / d_step, steps = count / d_step;
        place.spacing *= d_step;
        if (writer.coded())
            run.indices = std::span(d_found.inputs).subspan(first, steps);
        if (writer.kind() == output_kind::llr)
            run.llrs =
                std::span(d_found.llrs).subspan(first * writer.width(), steps * writer.width());
    }
    writer.write(run, place, out);
}

} // namespace gr::mlse
