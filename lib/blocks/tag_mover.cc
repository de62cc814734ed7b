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

struct standard_keys {
    pmt::pmt_t rate = key_named("rx_rate"), time = key_named("rx_time");
    pmt::pmt_t length = key_named("packet_len");
    /// Estimates that the equalizer has used up. A later block would apply them a second time.
    std::set<pmt::pmt_t> stale{key_named("phase_est"), key_named("time_est"),
                               key_named("clock_est"), key_named("amp_est"), key_named("taps")};
};

const standard_keys& keys()
{
    static const standard_keys all;
    return all;
}

/// An rx_time value, whole and fractional seconds, made later.
pmt::pmt_t delayed(const pmt::pmt_t& time, double seconds)
{
    if (!pmt::is_tuple(time) || pmt::length(time) != 2 ||
        !pmt::is_uint64(pmt::tuple_ref(time, 0)) || !pmt::is_real(pmt::tuple_ref(time, 1)))
        return time;
    const double fraction = pmt::to_double(pmt::tuple_ref(time, 1)) + seconds;
    const double carry = std::floor(fraction);
    const std::uint64_t whole = pmt::to_uint64(pmt::tuple_ref(time, 0));
    if (!(std::abs(carry) < 1e15) || double(whole) + carry < 0)
        return time;
    return pmt::make_tuple(pmt::from_uint64(whole + std::int64_t(carry)),
                           pmt::from_double(fraction - carry));
}

} // namespace

tag_mover::tag_mover(stream_layout layout, const std::string& length_tag)
    : d_layout(std::move(layout)), d_length_key(key_named(length_tag))
{
}

void tag_mover::add(const gr::tag_t& tag)
{
    if (keys().stale.contains(tag.key))
        return;
    waiting entry{double(tag.offset), tag};
    if (tag.key == keys().rate && (pmt::is_real(tag.value) || pmt::is_integer(tag.value))) {
        d_sample_rate = pmt::to_double(tag.value);
        entry.tag.value = pmt::from_double(d_sample_rate * d_layout.items_per_symbol /
                                           d_layout.samples_per_symbol);
    } else if ((tag.key == keys().length || tag.key == d_length_key) &&
               pmt::is_integer(tag.value)) {
        if (!d_layout.fixed_rate)
            return;
        const double symbols = std::ceil(pmt::to_double(tag.value) / d_layout.samples_per_symbol);
        const double items = symbols * d_layout.items_per_symbol + 1e-6;
        if (std::abs(items) < double(std::numeric_limits<long>::max()))
            entry.tag.value = pmt::from_long(long(items));
    }
    d_waiting.push_back(entry);
}

void tag_mover::place(output& out)
{
    for (const output::tag& own : out.tags) {
        gr::tag_t tag;
        tag.offset = own.item;
        tag.key = pmt::intern(own.key);
        tag.value = std::visit([](const auto& content) { return to_pmt(content); }, own.content);
        insert(tag);
    }
    for (const output::run& run : out.runs) {
        keep_latest_before(run.place.first - run.place.spacing);
        for (; !d_waiting.empty(); d_waiting.pop_front()) {
            const double at = (d_waiting.front().sample - run.place.first) / run.place.spacing;
            const double symbol = std::max(0.0, std::floor(at + 0.5));
            if (symbol >= double(run.symbols))
                break;
            put(d_waiting.front(), run, std::size_t(symbol));
        }
        d_last_run = run;
    }
    keep_latest_before(out.passed - 2 * d_layout.samples_per_symbol);
    out.tags.clear();
    out.runs.clear();
}

void tag_mover::end_burst(std::uint64_t samples)
{
    if (d_layout.fixed_rate && d_last_run) {
        const output::run last = *d_last_run;
        for (const waiting& entry : d_waiting)
            put(entry, last, last.symbols - 1);
        d_waiting.clear();
    }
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
    if (d_sample_rate > 0 && moved != 0 && tag.key == keys().time)
        tag.value = delayed(tag.value, moved / d_sample_rate);
    insert(tag);
}

void tag_mover::insert(const gr::tag_t& tag)
{
    d_placed.insert(std::ranges::upper_bound(d_placed, tag.offset, {}, &gr::tag_t::offset), tag);
}

} // namespace gr::mlse
