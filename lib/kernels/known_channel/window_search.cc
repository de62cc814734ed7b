// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/known_channel/window_search.h"

#include "core/check.h"
#include "dsp/vector_ops.h"
#include "frame/coding.h"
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
      d_task{d_constellation.points, d_code, log_priors(config.priors, config.constellation.size()),
             d_writer.labels(), d_writer.kind() == output_kind::llr},
      d_detector(make_detector(config.detector, d_task)),
      d_frame(format_of(config, d_constellation)),
      d_equalizer(d_constellation, d_sps, unsigned(step())),
      d_code_memory(d_code ? memory_of(d_code->next_state, d_code->inputs) : std::nullopt)
{
}

const code_graph& window_search::graph() const
{
    if (!d_graph)
        d_graph.emplace(detector_task{d_constellation.points, d_code, {}, {}, false});
    return *d_graph;
}

bool window_search::takes(unsigned memory) const
{
    try {
        if (memory < d_refused_memory)
            d_detector->check_memory(memory);
    } catch (const std::invalid_argument&) {
        d_refused_memory = memory;
    }
    return memory < d_refused_memory;
}

void window_search::fit(given_channel& channel, const channel_setting& setting) const
{
    if (setting.memory)
        return d_detector->check_memory(channel.memory);
    if (takes(longest_memory)) { // Then memory costs it nothing, and it needs no shortening.
        channel.searched = channel.memory = std::min(channel.exact_memory(), longest_memory);
        return;
    }
    // The M-algorithm beats expectation propagation until shortening for it has lost 0.4 dB.
    constexpr double bearable_loss = 1.1;
    const bool is_long = channel.memory > max_channel_memory && !d_code &&
                         channel.shortening_loss(setting, max_channel_memory) > bearable_loss;
    channel.memory = std::min(channel.memory, is_long ? longest_memory : max_channel_memory);
    channel.searched = std::min(channel.memory, max_channel_memory);
    if (takes(channel.searched))
        return;
    // The largest trellis is a hundred times slower than one of this size.
    constexpr double useful_states = 4096;
    channel.searched =
        unsigned(std::log(useful_states) / std::log(double(d_constellation.points.size())) + 1e-9);
    while (channel.searched > 0 && !takes(channel.searched))
        --channel.searched;
    d_detector->check_memory(channel.searched);
    channel.memory = std::max(channel.memory, channel.searched);
}

detector& window_search::first_search(unsigned memory)
{
    detector_options options;
    options.name = memory > max_channel_memory ? "ep" : "m_algorithm";
    std::unique_ptr<detector>& made = d_first_searches[options.name];
    if (!made) {
        detector_task task = d_task;
        task.soft = false;
        made = make_detector(options, task);
    }
    return *made;
}

void window_search::use(prefilter design, unsigned memory)
{
    const unsigned whole = design.model.memory();
    d_first_search = memory < whole ? &first_search(whole) : nullptr;
    d_equalizer.set_channel(design, memory < whole ? observation::whitened : d_detector->form(),
                            {d_detector.get(), memory, d_first_search, whole});
    d_design = std::move(design);
}

detector_needs window_search::needs() const
{
    detector_needs both = d_detector->needs();
    if (d_first_search != nullptr) {
        const detector_needs first = d_first_search->needs();
        both.lookahead = std::max(both.lookahead, first.lookahead);
        both.batch = std::max(both.batch, first.batch);
    }
    return both;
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

frame_map window_search::frame(std::optional<std::int64_t> stream_length) const
{
    frame_map frame = d_frame;
    if (!frame.end())
        frame.end_at(stream_length);
    return frame;
}

void window_search::detect(const sample* samples, std::int64_t end, const ending& how)
{
    const std::int64_t first = first_symbol(), width = d_writer.width();
    const frame_map layout = frame(how.stream_length);
    d_equalizer.detect(
        samples, {first, end, how.terminated, code_state(first)},
        {.past = points(first - d_design.model.memory(), first),
         .future = {},
         .prior_llrs = d_priors.get(first / step() * width, (end - first) / step() * width),
         .terminal_metrics = how.metrics,
         .frame = &layout,
         .samples_last = !how.terminated});
    d_first = first;
    d_was_terminated = how.terminated;
}

std::vector<sample> window_search::points(std::int64_t first, std::int64_t end) const
{
    std::vector<sample> values;
    points({first, end}, values);
    return values;
}

void window_search::points(symbol_range symbols, std::vector<sample>& out) const
{
    out.resize(std::size_t(symbols.size()));
    if (symbols.first >= d_done && symbols.end <= d_first + std::ssize(d_equalizer.found().symbols))
        return d_constellation.look_up(indices(symbols), out.data());
    std::ranges::fill(out, sample{});
    const auto take = [&](std::span<const std::uint8_t> source, std::int64_t its_first,
                          std::int64_t from) {
        from = std::max(from, symbols.first);
        const std::int64_t count = std::min(symbols.end, its_first + std::ssize(source)) - from;
        if (count > 0)
            d_constellation.look_up(source.subspan(from - its_first, count),
                                    &out[from - symbols.first]);
    };
    const std::int64_t oldest = d_done - std::ssize(d_history);
    take(d_history, oldest, oldest);
    take(d_equalizer.found().symbols, d_first, d_done);
}

void window_search::erase(symbol_range symbols)
{
    const auto item = [&](std::int64_t symbol) {
        return d_equalizer.found().llrs.begin() + (symbol - d_first) / step() * d_writer.width();
    };
    std::fill(item(symbols.first), item(symbols.end), 0.F);
}

void window_search::take_back(std::int64_t symbols)
{
    d_written = written();
    d_done = d_first = d_done - symbols;
    d_history.resize(d_history.size() - std::size_t(symbols));
    d_equalizer.found().symbols.clear();
    d_code_states.take_back(symbols / step());
}

unsigned window_search::code_state(std::int64_t symbol) const
{
    if (!d_code)
        return 0;
    if (symbol <= d_done)
        return d_code_states.before((d_done - symbol) / step());
    return state_after(*d_code, d_code_states.before(0),
                       std::span(d_equalizer.found().inputs)
                           .subspan((d_done - d_first) / step(), (symbol - d_done) / step()));
}

void window_search::discount_tail(std::span<const sample> pulse, std::size_t observed)
{
    const std::size_t width = d_writer.width();
    const float least_llr = d_constellation.gap_squared / d_design.model.noise;
    for (std::size_t end = d_equalizer.found().llrs.size(); end > 0 && observed < pulse.size();
         end -= width, observed += step() * d_sps) {
        const float share = energy(pulse.first(observed)) / energy(pulse);
        for (float& llr : std::span(d_equalizer.found().llrs).subspan(end - width, width)) {
            const float size =
                std::min(share * std::abs(llr), std::abs(llr) - (1 - share) * least_llr);
            constexpr float smallest = 1e-3F; // The sign must survive.
            llr = std::copysign(std::max(size, smallest), llr);
        }
    }
}

void window_search::commit(std::int64_t end, std::size_t history, std::int64_t origin, output& out)
{
    const auto skip = std::size_t(d_done - d_first), count = std::size_t(end - d_done);
    const auto symbols =
        std::span<const std::uint8_t>(d_equalizer.found().symbols).subspan(skip, count);
    if (end > written())
        d_equalizer.write(d_writer, std::size_t(written() - d_first), std::size_t(end - written()),
                          {double(origin + written() * d_sps), double(d_sps)}, out);

    history += d_detector->needs().lead_in;
    const auto recent = symbols.last(std::min(history, count));
    d_history.insert(d_history.end(), recent.begin(), recent.end());
    keep_last(d_history, history);
    if (d_code) {
        const auto inputs =
            std::span(d_equalizer.found().inputs).subspan(skip / step(), count / step());
        const auto kept = std::size_t(round_up(std::int64_t(history), step()) / step());
        const std::size_t needed = d_code_memory ? kept + *d_code_memory : inputs.size();
        d_code_states.append(*d_code, inputs.last(std::min(needed, inputs.size())), kept);
    }
    d_done = end;
    d_priors.forget_before((d_done - std::int64_t(history)) / step() * d_writer.width());
}

void window_search::restart(std::int64_t symbol)
{
    d_done = d_written = d_first = symbol;
    d_history.clear();
    d_equalizer.found().symbols.clear();
    d_code_states.restart();
    d_priors.clear();
}

void window_search::restart_from(std::int64_t symbol)
{
    prior_queue later = std::move(d_priors);
    later.restart_from((symbol + step() - 1) / step() * d_writer.width());
    restart(0);
    d_priors = std::move(later);
}

void window_search::describe(std::vector<double>& state) const
{
    state.insert(state.end(),
                 {double(d_done), double(d_history.size()), double(d_code_states.states().size())});
    state.insert(state.end(), d_history.begin(), d_history.end());
    state.insert(state.end(), d_code_states.states().begin(), d_code_states.states().end());
}

} // namespace gr::mlse
