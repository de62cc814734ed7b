// SPDX-License-Identifier: GPL-3.0-or-later
#include "tag_mover.h"

#include "pmt_values.h"

#include <algorithm>
#include <cmath>
#include <set>

namespace gr::mlse
{
namespace
{

/// Estimates that the equalizer has used up. A later block would apply them a second time.
bool is_stale(const pmt::pmt_t& key)
{
    static const std::set<pmt::pmt_t> stale{key_named("phase_est"), key_named("time_est"),
                                            key_named("clock_est"), key_named("amp_est"),
                                            key_named("taps")};
    return stale.contains(key);
}

const standard_keys& keys() { return standard_keys::get(); }

/// Allows for rounding where a position should be whole.
constexpr double rounding = 1e-6;

} // namespace

tag_mover::tag_mover(stream_layout layout, const std::string& length_tag)
    : d_layout(std::move(layout)), d_length_key(key_named(length_tag))
{
}

void tag_mover::add(const gr::tag_t& tag)
{
    if (is_stale(tag.key) || (is_length(tag) && !d_layout.fixed_rate))
        return;
    waiting entry{double(tag.offset), tag};
    if (const auto rate = tag.key == keys().rate ? rate_from_pmt(tag.value) : std::nullopt) {
        d_sample_rate = *rate;
        entry.tag.value =
            pmt::from_double(*rate * d_layout.items_per_symbol / d_layout.samples_per_symbol);
    }
    d_waiting.push_back(entry);
}

bool tag_mover::is_length(const gr::tag_t& tag) const
{
    return (tag.key == keys().length || tag.key == d_length_key) && length_from_pmt(tag.value);
}

void tag_mover::place_own(const output::tag& own, const frame_times& times)
{
    gr::tag_t tag;
    tag.offset = own.item;
    tag.key = pmt::intern(own.key);
    tag.value = std::visit([](const auto& content) { return to_pmt(content); }, own.content);
    const auto time = tag.key == keys().frame_start ? times.at_item(own.item) : std::nullopt;
    if (time && pmt::is_dict(tag.value))
        tag.value = pmt::dict_add(tag.value, keys().time, time->to_pmt());
    insert(tag);
    if (time) {
        tag.key = keys().time;
        tag.value = time->to_pmt();
        insert(tag);
    }
}

/// A packet holds the symbols that start within it. Any other tag goes to the nearest.
double tag_mover::symbol_for(const waiting& entry, const output::run& run) const
{
    const double at = (entry.sample - run.place.first) / run.place.spacing;
    return std::max(0.0, is_length(entry.tag)                ? std::ceil(at - rounding)
                         : entry.tag.key == keys().frame_end ? std::floor(at + rounding)
                                                             : std::floor(at + 0.5));
}

void tag_mover::place(output& out, const frame_times& times)
{
    for (const output::tag& own : out.tags)
        place_own(own, times);
    for (const output::run& run : out.runs) {
        keep_latest_before(run.place.first - run.place.spacing);
        for (; !d_waiting.empty(); d_waiting.pop_front()) {
            const waiting& entry = d_waiting.front();
            const double symbol = symbol_for(entry, run);
            if (symbol >= double(run.symbols))
                break;
            const std::uint64_t item = run.first_item + std::uint64_t(symbol) * run.width;
            if (entry.tag.key != keys().time || !times.at_item(item))
                put(entry, run, std::size_t(symbol));
        }
        d_last_run = run;
    }
    keep_latest_before(out.passed - 2 * d_layout.samples_per_symbol);
    out.tags.clear();
    out.runs.clear();
}

void tag_mover::settle()
{
    if (!d_layout.fixed_rate || !d_last_run)
        return;
    const output::run last = *d_last_run;
    for (const waiting& entry : d_waiting)
        put(entry, last, last.symbols - 1);
    d_waiting.clear();
}

void tag_mover::end_packet(std::uint64_t sample)
{
    if (d_last_run && d_last_run->place.first +
                              double(d_last_run->symbols) * d_last_run->place.spacing + rounding >=
                          double(sample))
        settle();
}

void tag_mover::end_burst(std::uint64_t samples)
{
    settle();
    for (waiting& entry : d_waiting)
        entry.sample -= double(samples);
    d_last_run.reset();
}

std::vector<gr::tag_t> tag_mover::take_before(std::uint64_t item)
{
    std::vector<gr::tag_t> due;
    for (; !d_placed.empty() && d_placed.front().offset < item; d_placed.pop_front())
        due.push_back(d_placed.front());
    return due;
}

void tag_mover::keep_latest_before(double sample)
{
    const auto end = std::ranges::lower_bound(d_waiting, sample, {}, &waiting::sample);
    if (end - d_waiting.begin() < 2)
        return;
    std::set<pmt::pmt_t> seen;
    const auto kept =
        std::remove_if(std::make_reverse_iterator(end), d_waiting.rend(),
                       [&](const waiting& entry) { return !seen.insert(entry.tag.key).second; });
    d_waiting.erase(d_waiting.begin(), kept.base());
}

void tag_mover::put(const waiting& entry, const output::run& run, std::size_t symbol)
{
    gr::tag_t tag = entry.tag;
    tag.offset = run.first_item + symbol * run.width;
    const double moved = run.place.first + double(symbol) * run.place.spacing - entry.sample;
    if (tag.key == keys().time && d_sample_rate > 0 && moved != 0) {
        const std::optional<timestamp> given = timestamp::from_pmt(tag.value);
        if (const auto time = given ? given->later_by(moved / d_sample_rate) : std::nullopt)
            tag.value = time->to_pmt();
    } else if (tag.key == keys().frame_end) {
        tag.offset += run.width - 1;
    } else if (is_length(tag)) {
        const double samples =
            double(length_from_pmt(tag.value).value_or(0)) - std::max(moved, 0.0);
        const double symbols = std::ceil(samples / d_layout.samples_per_symbol - rounding);
        tag.value =
            pmt::from_long(long(std::min(symbols * d_layout.items_per_symbol + rounding, 1e18)));
    }
    insert(tag);
}

void tag_mover::insert(const gr::tag_t& tag)
{
    d_placed.insert(std::ranges::upper_bound(d_placed, tag.offset, {}, &gr::tag_t::offset), tag);
}

} // namespace gr::mlse
