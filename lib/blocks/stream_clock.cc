// SPDX-License-Identifier: GPL-3.0-or-later
#include "stream_clock.h"

#include "pmt_values.h"

#include <algorithm>
#include <cmath>
#include <utility>

namespace gr::mlse
{

std::optional<timestamp> timestamp::from_pmt(const pmt::pmt_t& given)
{
    if (pmt::is_real(given))
        return timestamp{}.later_by(pmt::to_double(given));
    const bool tuple = pmt::is_tuple(given) && pmt::length(given) == 2;
    if (!tuple && !pmt::is_pair(given))
        return {};
    const pmt::pmt_t whole = tuple ? pmt::tuple_ref(given, 0) : pmt::car(given);
    const pmt::pmt_t part = tuple ? pmt::tuple_ref(given, 1) : pmt::cdr(given);
    const bool counts =
        pmt::is_uint64(whole) || (pmt::is_integer(whole) && pmt::to_long(whole) >= 0);
    if (!counts || !(pmt::is_real(part) || pmt::is_integer(part)))
        return {};
    return timestamp{pmt::to_uint64(whole), 0}.later_by(pmt::to_double(part));
}

pmt::pmt_t timestamp::to_pmt() const
{
    return pmt::make_tuple(pmt::from_uint64(seconds), pmt::from_double(fraction));
}

std::optional<timestamp> timestamp::later_by(double interval) const
{
    const double carry = std::floor(fraction + interval);
    if (!(std::abs(carry) < 1e15) || double(seconds) + carry < 0)
        return {};
    return timestamp{seconds + std::int64_t(carry), fraction + interval - carry};
}

double timestamp::since(timestamp earlier) const
{
    return double(std::int64_t(seconds - earlier.seconds)) + (fraction - earlier.fraction);
}

std::optional<double> rate_from_pmt(const pmt::pmt_t& given)
{
    const double rate = pmt::is_uint64(given) ? double(pmt::to_uint64(given))
                        : pmt::is_real(given) || pmt::is_integer(given) ? pmt::to_double(given)
                                                                        : 0;
    return rate > 0 && std::isfinite(rate) ? std::optional(rate) : std::nullopt;
}

void stream_clock::observe(std::span<const gr::tag_t> tags, std::uint64_t position)
{
    const standard_keys& keys = standard_keys::get();
    std::optional<timestamp> time;
    d_new_rate = d_retuned = false;
    for (const gr::tag_t& tag : tags) {
        if (tag.key == keys.time) {
            time = timestamp::from_pmt(tag.value);
        } else if (tag.key == keys.rate) {
            const std::optional<double> before = std::exchange(d_rate, rate_from_pmt(tag.value));
            d_new_rate = before && before != d_rate;
        } else if (tag.key == keys.frequency) {
            d_retuned = d_frequency && !pmt::equal(d_frequency, tag.value);
            d_frequency = tag.value;
        }
    }
    if (!d_epochs.empty() && !d_epochs.back().rate)
        d_epochs.back().rate = d_rate;
    const std::optional<timestamp> counted =
        time || d_new_rate ? time_at(double(position)) : std::nullopt;
    d_on_time = time && counted && !d_new_rate &&
                std::abs(time->since(*counted)) * d_rate.value_or(0) <= 0.5;
    if (const auto now = time ? time : counted)
        set(position, *now, d_rate);
}

bool stream_clock::is_no_news(const gr::tag_t& tag) const
{
    const standard_keys& keys = standard_keys::get();
    return d_on_time && (tag.key == keys.time || tag.key == keys.rate ||
                         (tag.key == keys.frequency && !d_retuned));
}

void stream_clock::set(std::uint64_t position, timestamp time, std::optional<double> rate)
{
    // Output lags, so it needs past epochs. Earlier ones than these are counted back from the
    // oldest.
    constexpr std::size_t most_epochs = 4096;
    if (d_epochs.size() == most_epochs)
        d_epochs.pop_front();
    d_epochs.push_back({position, time, rate});
}

std::optional<timestamp> stream_clock::time_at(double position) const
{
    if (d_epochs.empty())
        return {};
    auto found = std::ranges::upper_bound(d_epochs, position + 0.5, {},
                                          [](const epoch& one) { return double(one.position); });
    const epoch& base = found == d_epochs.begin() ? *found : *--found;
    if (!base.rate)
        return {};
    return base.time.later_by((position - double(base.position)) / *base.rate);
}

} // namespace gr::mlse
