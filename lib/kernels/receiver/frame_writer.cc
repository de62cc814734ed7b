// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/receiver/frame_writer.h"

#include "dsp/vector_ops.h"
#include "estimate/front_end_output.h"
#include "trellis/model.h"

#include <cstring>
#include <numbers>
#include <utility>

namespace gr::mlse
{
namespace
{

/// A longer frame goes out as several PDUs, so that memory stays bounded.
constexpr std::size_t longest_pdu = 1 << 20;
/// A symbol past the end of any frame.
constexpr std::int64_t frame_over = std::numeric_limits<std::int64_t>::max() / 1024;

template <class Item>
value items_of(const std::vector<std::uint8_t>& bytes)
{
    std::vector<Item> items(bytes.size() / sizeof(Item));
    std::ranges::copy(bytes, reinterpret_cast<std::uint8_t*>(items.data()));
    return items;
}

} // namespace

frame_writer::frame_writer(const signal_model& signal)
    : d_signal(signal),
      d_symbols(writer_for(signal.given.format, signal.given.constellation, signal.given.code)),
      d_reporter(signal)
{
    if (symbol_mapper::is_needed(signal))
        d_mapper = std::make_unique<symbol_mapper>(signal);
}

stream_layout frame_writer::layout() const
{
    return {.item = item(),
            .samples_per_symbol = d_signal.given.sps,
            .items_per_symbol =
                item() == item_type::complex ? 1 : d_symbols.width() / double(d_signal.step()),
            .fixed_rate = false,
            .inputs = unsigned(d_signal.antennas),
            .batch = 65536,
            .ports = d_signal.front_end
                         ? std::vector<std::string>{"status"}
                         : std::vector<std::string>{"status", "pdus", equalized_port}};
}

void frame_writer::reset()
{
    d_origin = 0;
    d_tagged_lock.reset();
    d_reporter.reset();
}

/// How many of the user's symbols are written before this one of the detector's.
std::int64_t frame_writer::written_before(std::int64_t symbol) const
{
    const std::int64_t training = d_signal.front_end ? 0 : d_signal.frame.known_before(symbol);
    return std::max(std::int64_t(0), symbol - training - d_signal.frame.first()) / d_signal.parts();
}

/// Brings the detector's estimates, from its symbol `first` on, to the user's points.
std::span<const sample> frame_writer::for_tap(std::int64_t first, std::span<const sample> estimates)
{
    const auto parts = std::size_t(d_signal.parts());
    d_tapped.resize(estimates.size() / parts);
    for (std::size_t k = 0; k < d_tapped.size(); ++k)
        d_tapped[k] =
            parts == 1 ? estimates[k] : joined(first + std::int64_t(2 * k), &estimates[2 * k]);
    offset_and_scale(d_tapped, d_tapped.data(), {}, d_signal.constellation.scale, 1e30F);
    return d_tapped;
}

std::uint64_t frame_writer::item_of(std::int64_t symbol) const
{
    const std::int64_t count = written_before(symbol);
    const bool by_step = !d_signal.front_end && d_symbols.item() != item_type::complex;
    return by_step ? count / d_signal.step() * d_symbols.width() : count;
}

void frame_writer::begin(const channel_estimate& state)
{
    d_held.bytes.clear();
    d_held.runs.clear();
    d_held.tags.clear();
    d_held.written = 0;
    d_released = d_tagged_design = d_part = 0;
    tap.begin(!d_signal.blind());

    d_start = std::llround(to_input(state.position_of(0, state.peak())));
}

void frame_writer::add(channel_estimate& state, adaptive_equalizer& equalizer, std::int64_t window,
                       std::int64_t first, std::int64_t end)
{
    if (end <= first)
        return;
    placement place{to_input(state.position_of(first, state.peak())),
                    state.sync.rate * d_signal.config.sps};
    if (d_signal.front_end)
        return add_filtered(state, equalizer, first, end, place);
    if (tap.open)
        tap.add(
            written_before(first),
            for_tap(first, equalizer.window().soft_estimates(end - window).subspan(first - window)),
            {place.first, place.spacing * double(d_signal.parts())});
    if (d_mapper)
        return add_mapped(state, equalizer, window, {first, end}, place);
    equalizer.window().write(d_symbols, first - window, end - first, place, d_held);
}

void frame_writer::add_mapped(channel_estimate& state, adaptive_equalizer& equalizer,
                              std::int64_t window, symbol_range symbols, placement place)
{
    // The first step of a frame, as of a stream, is from the point of index 0.
    const std::int64_t before = symbols.first - d_signal.parts();
    if (before < d_signal.frame.first())
        d_mapper->follow(before, {});
    else if (d_mapper->next() != symbols.first || d_signal.frame.at(before).known)
        d_mapper->follow(before, equalizer.plain_symbols(state, before, symbols.first));
    const std::size_t skip = symbols.first - window, count = symbols.size(),
                      bits = d_symbols.width() / d_signal.parts();
    symbol_run run{std::span(equalizer.found().symbols).subspan(skip, count), {}, {}};
    if (d_symbols.kind() == output_kind::equalized)
        run.equalized = equalizer.window().soft_estimates(skip + count).subspan(skip);
    if (d_symbols.kind() == output_kind::llr)
        run.llrs = std::span(equalizer.found().llrs).subspan(skip * bits, count * bits);
    d_mapper->write(symbols.first, run, d_symbols, place, d_held);
}

void frame_writer::add_filtered(channel_estimate& state, adaptive_equalizer& equalizer,
                                std::int64_t first, std::int64_t end, placement place)
{
    if (std::exchange(d_tagged_design, equalizer.designs()) != equalizer.designs())
        d_held.tag_next(channel_tag(d_signal), value(channel_left(d_signal, equalizer)));
    front_end_samples(d_signal, equalizer, state, {first, end}, d_samples);
    d_held.write<sample>(d_samples, place);
}

void frame_writer::truncate(std::int64_t symbol)
{
    tap.truncate(written_before(symbol));
    const std::uint64_t item = std::clamp(item_of(symbol), d_released, d_held.written);
    d_held.bytes.resize((item - d_released) * item_size(this->item()));
    d_held.written = item;
    std::erase_if(d_held.tags, [&](const output::tag& tag) { return tag.item >= item; });
    std::erase_if(d_held.runs, [&](const output::run& run) { return run.first_item >= item; });
    if (!d_held.runs.empty())
        d_held.runs.back().symbols =
            (item - d_held.runs.back().first_item) / d_held.runs.back().width;
    d_tagged_design = 0;
}

void frame_writer::describe(const channel_estimate& state, const adaptive_equalizer& equalizer,
                            bool locked, double snr)
{
    if (const fields* detector = &equalizer.describe();
        std::exchange(d_described, detector) != detector)
        d_reporter.details = *detector;
    d_reporter.details["locked"] = locked;
    const auto parts = double(d_signal.parts());
    d_reporter.details["snr_db"] = 10 * std::log10(snr * parts);
    d_reporter.details["cfo"] = parts * d_signal.offset_of(state.sync.carrier.slope);
    d_reporter.details["cfo_rate"] = std::pow(parts * double(state.sps), 2) *
                                     state.sync.carrier.curvature / (2 * std::numbers::pi);
    d_reporter.details["clock_ppm"] = 1e6 * (1 / state.sync.rate - 1);
    d_reporter.details["taps"] =
        input_taps(d_signal, state.taps, 1 / (state.sync.gain * d_signal.constellation.scale));
}

void frame_writer::fade(std::span<const llr_fade> fades, double error_estimate)
{
    d_reporter.details["error_estimate"] = error_estimate;
    if (d_signal.front_end || d_symbols.kind() != output_kind::llr)
        return;
    const float unit = std::abs(d_signal.given.format.llr_scale);
    for (const llr_fade& change : fades) {
        const auto [first, end] =
            std::pair{std::clamp(item_of(change.symbols.first), d_released, d_held.written),
                      std::clamp(item_of(change.symbols.end), d_released, d_held.written)};
        if (end == first)
            continue;
        std::uint8_t* held = &d_held.bytes[(first - d_released) * sizeof(float)];
        d_llrs.resize(end - first);
        std::memcpy(d_llrs.data(), held, d_llrs.size() * sizeof(float));
        for (float& llr : d_llrs)
            llr *= change.scale;
        if (change.limit < d_signal.given.format.llr_limit / unit)
            limit(d_llrs, change.limit * unit);
        std::memcpy(held, d_llrs.data(), d_llrs.size() * sizeof(float));
    }
}

void frame_writer::mark_lock(bool locked, output& out)
{
    if (d_tagged_lock != locked)
        out.tag_next("lock", value(locked));
    d_tagged_lock = locked;
}

void frame_writer::release(std::int64_t symbol, output& out)
{
    const std::uint64_t end = std::min(item_of(symbol), d_held.written);
    if (end <= d_released)
        return;
    const bool locked = std::get<bool>(d_reporter.details.at("locked"));
    if (d_released == 0 && !d_signal.blind() && out.wants_reports) {
        fields details = d_reporter.details;
        details["start"] = d_start;
        out.tag_next("frame_start", std::move(details));
        if (!d_signal.config.length_tag.empty())
            out.tag_next(d_signal.config.length_tag,
                         value(std::int64_t(item_of(d_signal.frame.end().value_or(0)))));
        d_tagged_lock = locked;
    }
    mark_lock(locked, out);
    tap.release(written_before(symbol), out);

    const std::uint64_t shift = out.written - d_released;
    for (const output::tag& tag : d_held.tags)
        if (tag.item < end)
            out.tags.push_back({tag.item + shift, tag.key, tag.content});
    std::erase_if(d_held.tags, [&](const output::tag& tag) { return tag.item < end; });
    for (output::run& run : d_held.runs) {
        if (run.first_item >= end)
            break;
        const std::size_t symbols =
            std::min<std::size_t>(run.symbols, (end - run.first_item) / run.width);
        out.runs.push_back({run.place, run.first_item + shift, symbols, run.width});
        run.place.first += double(symbols) * run.place.spacing;
        run.first_item += symbols * run.width;
        run.symbols -= symbols;
    }
    std::erase_if(d_held.runs, [](const output::run& run) { return run.symbols == 0; });

    const std::size_t size = item_size(item());
    const auto last = d_held.bytes.begin() + std::ptrdiff_t((end - d_released) * size);
    out.bytes.insert(out.bytes.end(), d_held.bytes.begin(), last);
    if (!d_signal.front_end && out.wants_reports)
        d_pdu.insert(d_pdu.end(), d_held.bytes.begin(), last);
    d_held.bytes.erase(d_held.bytes.begin(), last);
    out.written += end - d_released;
    d_released = end;
    if (d_pdu.size() >= longest_pdu * size && symbol != frame_over)
        publish_pdu(false, out);
}

void frame_writer::publish_pdu(bool last, output& out)
{
    fields details = d_reporter.details;
    details["start"] = d_start;
    details["part"] = d_part++;
    details["last"] = last;
    const item_type item = d_symbols.item();
    out.messages.push_back({"pdus", std::move(details),
                            item == item_type::byte   ? value(std::move(d_pdu))
                            : item == item_type::real ? items_of<float>(d_pdu)
                                                      : items_of<sample>(d_pdu)});
    d_pdu.clear();
}

void frame_writer::end(output& out)
{
    if (d_signal.front_end && !d_signal.blind() && d_held.written > d_released)
        d_held.tags.push_back({d_held.written - 1, "frame_end", value(true)});
    release(frame_over, out);
    if (!d_signal.front_end && out.wants_reports)
        publish_pdu(true, out);
}

void frame_writer::write_guesses(std::span<const sample> estimates, double position, output& out)
{
    mark_lock(false, out);
    const placement place{to_input(position), d_signal.config.sps};
    d_samples.resize(estimates.size());
    offset_and_scale(estimates, d_samples.data(), {}, d_signal.constellation.scale, 1e30F);
    if (d_signal.front_end) {
        std::vector<sample> taps(d_signal.config.memory.value_or(0) + 1);
        taps[0] = 1;
        out.tag_next(channel_tag(d_signal), value(taps));
        return out.write<sample>(d_samples, place);
    }
    if (tap.open)
        tap.pass(for_tap(0, estimates), {place.first, d_signal.given.sps}, out);
    std::vector<std::uint8_t> indices(estimates.size());
    std::ranges::transform(estimates, indices.begin(),
                           [&](sample y) { return d_signal.constellation.nearest(y); });
    const std::vector<float> erasures(estimates.size() * d_symbols.width());
    if (!d_mapper)
        return d_symbols.write({indices, d_samples, erasures}, place, out);
    d_mapper->follow(0, {});
    d_mapper->write(0, {indices, estimates, erasures}, d_symbols, place, out);
}

void frame_writer::report_no_signal(std::int64_t symbols, output& out)
{
    if (d_reporter.report_no_signal(symbols, out))
        d_described = nullptr;
}

} // namespace gr::mlse
