// SPDX-License-Identifier: GPL-3.0-or-later
#include "receiver/frame_writer.h"

#include "detectors/model.h"
#include "dsp/vector_ops.h"
#include "receiver/pulses.h"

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

/// The pulse response at the input's rate and level, for points at the user's scale.
std::vector<sample> input_taps(const receiver_setup& setup, const link& state)
{
    std::vector<sample> taps(std::size_t(double(state.taps.size()) * setup.input_ratio));
    const float scale = 1 / (state.sync.gain * setup.constellation.scale);
    for (std::size_t n = 0; n < taps.size(); ++n)
        taps[n] = scale * (setup.input_ratio == 1
                               ? state.taps[n]
                               : interpolate(state.taps, double(n) / setup.input_ratio));
    return taps;
}

fields no_signal()
{
    return {{"locked", false},
            {"snr_db", value()},
            {"cfo", value()},
            {"clock_ppm", value()},
            {"taps", std::vector<sample>()},
            {"detector", value()}};
}

} // namespace

frame_writer::frame_writer(const receiver_setup& setup)
    : d_setup(setup),
      d_symbols(writer_for(setup.config.format, setup.config.constellation, setup.config.code)),
      d_status(no_signal())
{
}

stream_layout frame_writer::layout() const
{
    return {.item = item(),
            .samples_per_symbol = d_setup.config.sps,
            .items_per_symbol =
                item() == item_type::complex ? 1 : d_symbols.width() / double(d_setup.step()),
            .fixed_rate = false,
            .batch = 65536,
            .ports = d_setup.front_end ? std::vector<std::string>{"status"}
                                       : std::vector<std::string>{"status", "pdus"}};
}

void frame_writer::reset()
{
    d_origin = d_unreported = 0;
    d_tagged_lock.reset();
    d_reported_lock.reset();
}

std::uint64_t frame_writer::item_of(std::int64_t symbol) const
{
    const std::int64_t training =
        d_setup.front_end ? 0 : std::clamp(symbol, std::int64_t(0), d_setup.training_length());
    const std::int64_t count = std::max(std::int64_t(0), symbol - training - d_first);
    const bool by_step = !d_setup.front_end && d_symbols.item() != item_type::complex;
    return by_step ? count / d_setup.step() * d_symbols.width() : count;
}

void frame_writer::begin(const link& state, std::int64_t first)
{
    d_held.bytes.clear();
    d_held.runs.clear();
    d_held.tags.clear();
    d_held.written = 0;
    d_released = d_tagged_design = d_part = 0;
    d_first = first;
    d_start = std::llround(to_input(state.position_of(d_setup.blind() ? first : 0, state.peak())));
}

void frame_writer::add(link& state, sequence_stage& stage, std::int64_t window, std::int64_t first,
                       std::int64_t end)
{
    if (end <= first)
        return;
    placement place{to_input(state.position_of(first, state.peak())),
                    state.sync.rate * d_setup.config.sps};
    if (d_setup.front_end)
        return add_whitened(state, stage, first, end, place);
    const decisions& found = stage.found();
    const std::size_t skip = first - window, count = end - first, step = d_setup.step(),
                      width = d_symbols.width();
    symbol_run run{std::span(found.symbols).subspan(skip, count), {}, {}};
    if (d_symbols.kind() == output_kind::equalized) {
        d_samples.resize(count);
        level(stage.estimates(end - window).subspan(skip), d_samples.data(), {},
              d_setup.constellation.scale, 1e30F);
        run.equalized = d_samples;
    } else if (d_symbols.kind() != output_kind::points) {
        place.spacing *= double(step);
        if (d_setup.config.code)
            run.indices = std::span(found.inputs).subspan(skip / step, count / step);
        if (d_symbols.kind() == output_kind::llr)
            run.llrs = std::span(found.llrs).subspan(skip / step * width, count / step * width);
    }
    d_symbols.write(run, place, d_held);
}

void frame_writer::add_whitened(link& state, sequence_stage& stage, std::int64_t first,
                                std::int64_t end, placement place)
{
    const unsigned memory = d_setup.config.memory.value_or(0);
    if (d_tagged_design != stage.designs()) {
        d_tagged_design = stage.designs();
        std::vector<sample> taps = stage.design().model.taps;
        taps.resize(memory + 1);
        d_held.tag_next("taps", value(taps));
    }
    const std::span<const sample> whitened = stage.shortened(state, first, end, memory);
    d_samples.resize(whitened.size());
    level(whitened, d_samples.data(), {}, d_setup.constellation.scale, 1e30F);
    if (d_setup.constellation.real)
        for (sample& y : d_samples)
            y = y.real();
    d_held.write<sample>(d_samples, place);
}

void frame_writer::truncate(std::int64_t symbol)
{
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

void frame_writer::describe(const link& state, const sequence_stage& stage, bool locked, double snr)
{
    if (const fields* detector = &stage.describe();
        std::exchange(d_described, detector) != detector)
        d_status = *detector;
    d_status["locked"] = locked;
    d_status["snr_db"] = 10 * std::log10(snr);
    d_status["cfo"] = state.sync.frequency * double(state.phases) / (2 * std::numbers::pi);
    d_status["clock_ppm"] = 1e6 * (1 / state.sync.rate - 1);
    d_status["taps"] = input_taps(d_setup, state);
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
    const bool locked = std::get<bool>(d_status.at("locked"));
    if (d_released == 0 && !d_setup.blind()) {
        fields details = d_status;
        details["start"] = d_start;
        out.tag_next("frame_start", std::move(details));
        if (!d_setup.config.length_tag.empty())
            out.tag_next(d_setup.config.length_tag,
                         value(std::int64_t(item_of(d_setup.frame_end().value_or(0)))));
        d_tagged_lock = locked;
    }
    mark_lock(locked, out);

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
    if (!d_setup.front_end)
        d_pdu.insert(d_pdu.end(), d_held.bytes.begin(), last);
    d_held.bytes.erase(d_held.bytes.begin(), last);
    out.written += end - d_released;
    d_released = end;
    if (d_pdu.size() >= longest_pdu * size && symbol != frame_over)
        publish_pdu(false, out);
}

void frame_writer::publish_pdu(bool last, output& out)
{
    fields details = d_status;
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
    release(frame_over, out);
    if (!d_setup.front_end)
        publish_pdu(true, out);
}

void frame_writer::write_guesses(std::span<const sample> estimates, double position, output& out)
{
    mark_lock(false, out);
    const placement place{to_input(position), d_setup.config.sps};
    d_samples.resize(estimates.size());
    level(estimates, d_samples.data(), {}, d_setup.constellation.scale, 1e30F);
    if (d_setup.front_end) {
        std::vector<sample> taps(d_setup.config.memory.value_or(0) + 1);
        taps[0] = 1;
        out.tag_next("taps", value(taps));
        return out.write<sample>(d_samples, place);
    }
    std::vector<std::uint8_t> indices(estimates.size());
    std::ranges::transform(estimates, indices.begin(),
                           [&](sample y) { return d_setup.constellation.nearest(y); });
    const std::vector<float> erasures(estimates.size() * d_symbols.width());
    d_symbols.write({indices, d_samples, erasures}, place, out);
}

void frame_writer::report(std::int64_t symbols, output& out)
{
    d_unreported += symbols;
    const bool locked = std::get<bool>(d_status.at("locked"));
    if (d_reported_lock == locked && d_unreported < std::int64_t(d_setup.config.status_interval))
        return;
    d_reported_lock = locked;
    d_unreported = 0;
    out.messages.push_back({"status", d_status, {}});
}

// The gaps between bursts are no news, so the loss of the signal is reported only once it lasts.
void frame_writer::report_no_signal(std::int64_t symbols, output& out)
{
    d_unreported += symbols;
    if (d_unreported < std::int64_t(d_setup.config.status_interval))
        return;
    d_status = no_signal();
    d_described = nullptr;
    report(0, out);
}

} // namespace gr::mlse
