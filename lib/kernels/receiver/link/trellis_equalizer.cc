// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/receiver/link/trellis_equalizer.h"

#include "core/round_up.h"
#include "dsp/sample_products.h"
#include "dsp/vector_ops.h"

#include <array>
#include <bit>
#include <numeric>

namespace gr::mlse
{
namespace
{
/// Past this many branches the linear equalizer is much quicker, and about as good.
constexpr double most_branches = 1024;
/// What holding the channel still, and cutting its memory short, may each add to the noise.
constexpr double allowed_loss = 0.05;
/// Symbols to each side of a window, after which its open ends no longer matter.
constexpr std::int64_t overlap = 32;
// These are empirical. benchmarks/packet_links.py shows their effect.
/// What a memory that is affordable may add to the noise, and the filter's energy that may be cut.
constexpr double wanted_loss = 0.012, filter_tail = 2e-3;
/// The design's least noise, over the squared gap between points.
constexpr double noise_floor = 2e-3;
/// A pulse under this share of the noise is no signal to design for.
constexpr double weakest_pulse = 0.1;
/// The linear equalizer serves if its error is within this factor of that with feedback; or, with a
/// code, under the first share of the squared gap. Past the second, feedback would not help.
constexpr double mild_loss = 2.5, clear_error = 0.04, hopeless_error = 0.7;
/// An estimate is limited at this multiple of the largest point.
constexpr float spike = 16;
/// The points that a design's grid has beyond four spans, and its growth if the filter wraps.
constexpr std::size_t spare_grid = 64, finer_grid = 8;

/// -1 if the scrambler inverts this bit of the label, and otherwise 1.
float sign_of(const planned_symbol& plan, unsigned bit)
{
    return float(1 - 2 * int(unsigned(plan.flip) >> (plan.data->width - 1 - bit) & 1U));
}

detector_task soft_task(const unit_constellation& constellation)
{
    std::vector<std::uint8_t> labels(constellation.points.size());
    std::iota(labels.begin(), labels.end(), 0);
    return {constellation.points, {}, {}, labels, true};
}
} // namespace

trellis_equalizer::search::search(const alphabet& points, unsigned sps)
    : constellation(points.points), memoryless(soft_task(constellation)),
      window(constellation, sps, 1)
{
    const detector_task task = soft_task(constellation);
    detector_options options;
    full = make_detector(options, task);
    options.name = "efdfa";
    reduced = make_detector(options, task);
}

/// Finds one pulse that, turned by a phase for each row, is the channel.
bool trellis_equalizer::hold_still(const equalizer_task& task)
{
    const path_model& model = task.model;
    const std::vector<path_fit::plane>& gains = task.fit.gains();
    // Known symbols ahead of the sync word may have no rows.
    const std::int64_t shift = model.centre - task.fit.rows().first,
                       first = std::max<std::int64_t>(task.symbols.first + shift, 0),
                       count = task.symbols.end + shift - first;
    d_phases.resize(gains[0].size());
    const auto* parts = reinterpret_cast<const float*>(gains[0].data()); // Floats, for SIMD.
    auto* phases = reinterpret_cast<float*>(d_phases.data());
    for (std::size_t n = 0; n < 2 * d_phases.size(); n += 2) {
        const float scale =
            1 / std::sqrt(parts[n] * parts[n] + parts[n + 1] * parts[n + 1] + 1e-20F);
        phases[n] = parts[n] * scale;
        phases[n + 1] = parts[n + 1] * scale;
    }
    d_pulse.assign(model.shapes[0].size(), {});
    double moving = 0;
    for (std::size_t p = 0; p < model.paths(); ++p) {
        const std::span<const sample> part = std::span(gains[p]).subspan(first, count);
        const sample mean = inner(part, &d_phases[first]) / float(count);
        moving += energy(part) / double(count) - std::norm(mean);
        fir_add({&mean, 1}, model.shapes[p].data(), d_pulse);
    }
    return moving < allowed_loss * model.noise + task.fit.error() &&
           energy(d_pulse) > weakest_pulse * model.noise;
}

bool trellis_equalizer::design(const equalizer_task& task, search& by)
{
    const path_model& model = task.model;
    offset_and_scale(d_pulse, d_pulse.data(), {}, by.constellation.scale, 1e30F);
    rotate(d_pulse, -d_rotation * double(model.lags.first), -d_rotation / double(model.sps));
    if (&by == d_designed_by && d_designed_for.is_near(d_pulse, task.noise(), task.noise()))
        return true;
    // Near a null, the filter takes longer to die away.
    const auto grid = std::bit_ceil(std::size_t(4 * model.lags.size() + spare_grid));
    const bool suits =
        design_on(grid, task, by) && (!d_design.wraps || design_on(finer_grid * grid, task, by));
    d_designed_by = suits ? &by : nullptr;
    d_designed_for.set(d_pulse, task.noise());
    return suits;
}

bool trellis_equalizer::design_on(std::size_t grid, const equalizer_task& task, search& by)
{
    const path_model& model = task.model;
    const auto longest =
        unsigned(std::min<std::int64_t>(model.lags.size() + 4, max_channel_memory));
    d_designer.analyse({d_pulse,
                        unsigned(model.sps),
                        {},
                        {},
                        by.constellation.real,
                        task.noise(),
                        noise_floor * by.constellation.gap_squared},
                       longest, grid);
    const auto affordable =
        unsigned(std::log(most_branches) / std::log(double(by.constellation.points.size())) +
                 1e-6) -
        1;
    d_reduced = d_designer.needed_memory(allowed_loss) > affordable;
    // Expectation propagation needs a fair start, which the plain linear equalizer must give it.
    const double linear = d_designer.errors().front(), fed_back = d_designer.errors().back(),
                 gap = by.constellation.gap_squared;
    if (d_reduced && (linear < mild_loss * fed_back ||
                      (linear < clear_error * gap && !task.bits->rules().is_plain()) ||
                      fed_back > hopeless_error * gap))
        return false;
    by.engine = d_reduced ? by.reduced.get() : by.full.get();
    d_designer.design(d_reduced ? d_designer.needed_memory(wanted_loss)
                                : std::min(d_designer.needed_memory(wanted_loss), affordable),
                      by.engine->form(), filter_tail, d_design);
    return true;
}

std::optional<std::int16_t> trellis_equalizer::pin_of(const equalizer_task& task,
                                                      const alphabet& points,
                                                      std::int64_t symbol) const
{
    constexpr float tolerance = 1e-4F;
    const frame_symbol& held = task.timeline.at(symbol);
    if (held.undecided) // Taking it for more of the same beats the linear equalizer.
        return -1;
    if (held.plan.data != nullptr && held.plan.data != &points)
        return {};
    const sample value =
        d_rotation == 0 ? held.plan.value
                        : held.plan.value * sample(std::polar(1.0, -d_rotation * double(symbol)));
    if (held.plan.data != nullptr)
        return std::norm(value - 1.F) < tolerance ? std::optional<std::int16_t>(-1) : std::nullopt;
    const auto found = std::ranges::find_if(
        points.points, [&](sample point) { return std::norm(point - value) < tolerance; });
    return found == points.points.end()
               ? std::nullopt
               : std::optional(std::int16_t(found - points.points.begin()));
}

/// The window reaches as far to each side of the task's data as its alphabet does.
std::optional<symbol_window> trellis_equalizer::plan(const equalizer_task& task,
                                                     const alphabet& points, const search& by)
{
    const symbol_timeline& timeline = task.timeline;
    symbol_range own = task.symbols;
    while (timeline[own.first].section != task.section)
        ++own.first;
    while (timeline[own.end - 1].section != task.section)
        --own.end;
    const std::int64_t lookahead = std::max(overlap, std::int64_t(by.engine->needs().lookahead)),
                       limit = std::min(own.end + lookahead,
                                        task.fit.rows().end - task.model.lags.end + 1);
    symbol_window window{own.first, own.first};
    while (window.first > own.first - overlap &&
           timeline.at(window.first - 1).plan.data != nullptr &&
           pin_of(task, points, window.first - 1))
        --window.first;
    d_pins.clear();
    d_pins.resize(std::max<std::int64_t>(limit - window.first, 0), -1);
    std::int64_t end = window.first;
    const auto is_usual = [&](const frame_symbol& symbol) {
        return symbol.plan.data == &points && symbol.plan.value == 1.F;
    };
    for (const std::int64_t held = std::min(limit, timeline.end()); end < limit; ++end) {
        if (d_rotation == 0 && end < held) {
            const auto rest = timeline.range(end, held);
            end += std::ranges::find_if_not(rest, is_usual) - rest.begin();
            if (end == limit)
                break;
        }
        const std::optional<std::int16_t> pin = pin_of(task, points, end);
        if (!pin)
            break;
        d_pins[end - window.first] = *pin;
    }
    window.end = end;
    d_pins.resize(end - window.first);
    if (window.end < own.end)
        return {};
    if (window.end >= own.end + std::min(lookahead, 4 * std::int64_t(memory())) ||
        window.end == limit)
        return window;
    while (timeline.at(window.end - 1).is_known())
        --window.end;
    d_pins.resize(window.end - window.first);
    window.terminated = true;
    for (std::int64_t k = 0; k < std::min<std::int64_t>(std::int64_t(memory()), 3); ++k)
        if (!timeline.at(window.end + k).is_known())
            return {};
    return window;
}

std::span<const sample> trellis_equalizer::neighbours(const equalizer_task& task,
                                                      symbol_range symbols, float scale,
                                                      std::vector<sample>& out) const
{
    out.clear();
    for (std::int64_t k = symbols.first; k < symbols.end; ++k)
        out.push_back(task.timeline.at(k).mean / scale);
    rotate(out, -d_rotation * double(symbols.first), -d_rotation);
    return out;
}

/// The fit's samples from this one on, with the gains' phase and the rotation taken off.
void trellis_equalizer::read(const equalizer_task& task, std::int64_t first, std::size_t count)
{
    const std::int64_t sps = task.model.sps, origin = task.fit.rows().first * sps - first;
    d_input.assign(count, {});
    for (std::int64_t i = 0; i < sps; ++i) {
        d_turned.resize(d_phases.size());
        multiply_conjugate(task.fit.samples()[i], d_phases.data(), d_turned.data());
        const auto row_at = [&](std::int64_t n) {
            return std::clamp<std::int64_t>((n - origin - i + sps - 1) / sps, 0,
                                            std::ssize(d_turned));
        };
        const sample* const turned = d_turned.data();
        sample* const input = d_input.data();
        for (std::int64_t row = row_at(0), end = row_at(std::int64_t(count)); row < end; ++row)
            input[origin + row * sps + i] = turned[row];
    }
    if (d_rotation != 0)
        rotate(d_input, -d_rotation * double(first) / double(sps), -d_rotation / double(sps));
}

void trellis_equalizer::gather_priors(const equalizer_task& task, const symbol_window& window,
                                      llr_order order)
{
    d_priors.clear();
    if (!task.bits->has_priors())
        return;
    d_priors.resize(std::max(order.per_bit, std::size_t(window.end - window.first)) * order.width);
    for (std::int64_t k = window.first; k < window.end; ++k)
        if (const frame_symbol& symbol = task.timeline.at(k); symbol.section == task.section)
            for (unsigned i = 0; i < order.width; ++i)
                d_priors[order.index(k, i)] =
                    sign_of(symbol.plan, i) * task.bits->prior(symbol.bit + i);
}

void trellis_equalizer::put_llrs(const equalizer_task& task, std::span<const float> llrs,
                                 llr_order order)
{
    constexpr float beside_a_guess = 0.3F; // The share that is left near symbols not yet planned.
    const auto reach = std::int64_t(memory());
    const bool is_plain = !task.fit.has_outburst() && reach == 0;
    const std::int32_t section = task.section;
    d_llrs.resize(std::max(d_llrs.size(), std::size_t(task.symbols.size()) * order.width));
    // The section's symbols here have one alphabet, and their bits follow each other.
    float* out = d_llrs.data();
    std::int64_t last_bit = 0;
    for (std::int64_t k = task.symbols.first - 1;
         const frame_symbol& symbol : task.timeline.range(task.symbols.first, task.symbols.end)) {
        ++k;
        if (symbol.section != section)
            continue;
        const float share =
            is_plain
                ? 1
                : task.trust(k) *
                      (reach > 0 && task.timeline.at(k + reach).undecided ? beside_a_guess : 1);
        const std::array signed_share{share, -share};
        const float* in = &llrs[order.index(k, 0)];
        for (unsigned shift = order.width; shift-- > 0; in += order.per_bit)
            *out++ = signed_share[unsigned(symbol.plan.flip) >> shift & 1U] * *in;
        last_bit = symbol.bit;
    }
    const std::span<float> found(d_llrs.data(), out);
    task.bits->put(last_bit + order.width - std::ssize(found), found);
}

/// With no memory, each of the matched filter's samples speaks for its symbol alone.
void trellis_equalizer::demap_each(search& by, std::size_t count)
{
    const float gain = d_design.model.taps[0].real();
    const std::size_t row = round_up(count, demapper_padding);
    d_turned.assign(row, {});
    offset_and_scale(by.window.filter(d_input.data(), count), d_turned.data(), {}, 1 / gain,
                     spike * by.constellation.peak);
    decisions& found = by.window.found();
    found.symbols.resize(row);
    found.llrs.resize(row * by.memoryless.bits);
    demap(by.memoryless, {d_turned, gain / d_design.model.noise, d_priors, true},
          found.symbols.data(), found.llrs.data());
}

bool trellis_equalizer::run(const equalizer_task& task)
{
    std::int64_t first = task.symbols.first;
    while (task.timeline[first].section != task.section)
        ++first;
    const alphabet& points = *task.timeline[first].plan.data;
    if (points.chips > 1 || !pin_of(task, points, first) || !hold_still(task))
        return false;
    search& by = d_searches.try_emplace(&points, points, unsigned(task.model.sps)).first->second;
    if (!design(task, by))
        return false;
    const auto memory = unsigned(this->memory());
    by.window.set_channel(d_design, by.engine->form(), {by.engine, memory, nullptr, memory});
    const std::optional<symbol_window> window = plan(task, points, by);
    if (!window)
        return false;

    const std::size_t count = window->end - window->first;
    const llr_order order{window->first, memory == 0 ? 1 : points.width,
                          memory == 0 ? round_up(count, demapper_padding) : 1, points.width};
    gather_priors(task, *window, order);
    window_context context;
    context.past =
        neighbours(task, {window->first - memory, window->first}, by.constellation.scale, d_past);
    if (window->terminated)
        context.future =
            neighbours(task, {window->end, window->end + memory}, by.constellation.scale, d_future);
    context.prior_llrs = d_priors;
    context.pins = d_pins;
    read(task,
         (window->first + task.model.lags.first) * task.model.sps -
             std::int64_t(d_design.filter.back),
         by.window.span_of(count + memory));
    if (memory == 0)
        demap_each(by, count);
    else
        by.window.detect(d_input.data(), *window, context);
    put_llrs(task, by.window.found().llrs, order);
    return true;
}

} // namespace gr::mlse
