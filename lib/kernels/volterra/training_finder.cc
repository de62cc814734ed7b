// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/volterra/training_finder.h"

#include <algorithm>
#include <cmath>
#include <utility>

namespace gr::mlse::volterra
{
namespace
{

constexpr std::int64_t shortest_fit = 4;

/// The output waits for the first fit's symbols, and a flowgraph that compares it with its source
/// holds only 8191. Later fits take the rest of a longer training.
constexpr std::size_t longest_first_fit = 6144;

/// The output also waits while a chirp's start is looked for, which that flowgraph must hold too.
constexpr std::int64_t longest_alias_reach = 1536;

/// Data would spell out a sync word of fewer bits now and then, and put a good lock wrong.
constexpr double unique_bits = 48;

/// A part of a shorter training could not be told from chance.
constexpr std::size_t shortest_loop = 31;

} // namespace

training_finder::training_finder(const setup& shared)
    : d_setup(shared), d_rate(shared.spec.format.rate),
      d_fit_length(std::int64_t(std::min(shared.training.size(), longest_first_fit))),
      d_chirp(nearest_alias(shared.training))
{
    const volterra_config& config = shared.config;
    if (!shared.known || config.expect_starts)
        return;
    d_search.emplace(*shared.known, shared.spec.format, config.max_cfo, d_chirp.has_value());
    d_alias_reach = d_chirp ? std::min(d_fit_length, longest_alias_reach) : 0;
    d_may_enter = shared.training.size() >= shortest_loop;
    if (!config.training_start)
        return;
    // The resampler puts a symbol's first working sample on the expected start.
    const auto expected = std::int64_t(*config.training_start);
    add({sample_store::resamples(config.sps) ? 2 * std::llround(double(expected) / config.sps)
                                             : expected,
         origin::expected});
    const double bits =
        std::min(std::log2(double(config.constellation.size())), shared.known->real ? 1.0 : 2.0);
    d_searches_in_lock = bits * double(shared.known->symbols.size()) >= unique_bits;
}

void training_finder::add(nominal_start next)
{
    d_nominal_starts.insert(
        std::ranges::upper_bound(d_nominal_starts, next.sample, {}, &nominal_start::sample), next);
}

void training_finder::mark_start(const sample_store& store)
{
    if (d_setup.known)
        add({store.index_of(store.received()), origin::tag});
}

void training_finder::mark_packet(const sample_store& store)
{
    if (const auto expected = d_setup.config.training_start;
        expected && d_search && *expected < longest_first_fit)
        add({store.index_of(store.received() + std::int64_t(*expected)), origin::packet});
}

void training_finder::use_marks_only()
{
    d_nominal_starts.clear();
    d_search.reset();
    d_may_enter = false;
}

bool training_finder::has_training(std::int64_t first, const view& now) const
{
    return now.store.make(first + (d_fit_length + 3 * start_tolerance + 2) * d_rate +
                          now.tracker.lookahead());
}

std::span<const sample> training_finder::fitted_part(const start& found) const
{
    return found.entry.offset > 0 ? std::span(found.entry.symbols)
                                  : std::span(d_setup.training).first(d_fit_length);
}

std::size_t training_finder::settled(const start& found) const
{
    return d_setup.known && found.entry.offset == 0 ? d_setup.known->end() : 0;
}

/// Returns false if it needs more input.
bool training_finder::look_for_entry(const view& now)
{
    const signal_format format = d_setup.spec.format;
    const double max_cfo = d_setup.config.max_cfo;
    const auto has = [&](std::size_t symbols) {
        return now.store.make((std::int64_t(symbols) + 3 * start_tolerance) * d_rate);
    };
    if (!d_offset && d_setup.known && !d_nominal_starts.empty() &&
        d_nominal_starts.front().sample <= start_tolerance * d_rate) {
        const std::int64_t expected = d_nominal_starts.front().sample;
        if (!has(d_setup.known->end()))
            return false;
        if (find_peak(*d_setup.known, now.store.at(expected), format, max_cfo).certain)
            return true;
    }
    if (!has(entry_word_length(d_setup.training.size())))
        return false;
    if (!d_offset)
        d_offset = find_offset(d_setup.training, now.store.at(0), format, max_cfo);
    if (!d_offset)
        return true;
    if (!has_training(0, now))
        return false;
    const std::int64_t length =
        now.ended ? std::min(d_fit_length, now.store.symbols()) : d_fit_length;
    correlation_peak seen;
    if (const std::optional<pattern_entry> entry = confirm_entry(
            d_setup.training, *d_offset, length, now.store.at(0), format, max_cfo, seen))
        d_due = {entry->cursor, seen, *entry};
    return true;
}

bool training_finder::search(std::int64_t horizon, const view& now)
{
    if (!d_search)
        return true;
    sync_search& sync = *d_search;
    const bool in_lock = now.tracker.lock().eye_open();
    if (!in_lock)
        sync.rewind(now.symbol * d_rate);
    const auto span = std::int64_t(sync.span());
    while (sync.settled() < horizon &&
           (!now.ended || sync.next() < now.store.symbols() * d_rate + span / 4)) {
        if (!now.store.make(sync.next() + span))
            return false;
        const sample* const samples = now.store.at(sync.next());
        const bool wanted = d_searches_in_lock || !now.tracker.lock().unbroken();
        for (const std::int64_t found : !in_lock ? sync.step(samples)
                                        : wanted
                                            ? sync.quick_step(samples, now.tracker.input_level())
                                            : sync.skip())
            // A chirp's first alias may start before the stream does.
            add({d_chirp ? std::max<std::int64_t>(found, 0) : found, origin::search});
    }
    return true;
}

bool training_finder::look(std::int64_t horizon, const view& now)
{
    if (d_may_enter && !look_for_entry(now))
        return false;
    d_may_enter = false;
    if (!search(horizon, now))
        return false;
    // The start may lie before the strongest path, which is what the search finds.
    horizon += std::int64_t(std::max(peak_lag(now), 0.0));
    for (; !d_due && !d_nominal_starts.empty() && d_nominal_starts.front().sample < horizon;
         d_nominal_starts.pop_front()) {
        const nominal_start nominal = d_nominal_starts.front();
        const std::int64_t last = now.store.symbols() * d_rate;
        if (nominal.sample < std::max(d_deaf_until, (now.symbol - start_tolerance) * d_rate) ||
            (now.ended && nominal.sample >= last))
            continue;
        if (!has_training(nominal.sample + (d_alias_reach)*d_rate, now))
            return false;
        const std::optional<start> found = locate(nominal, now);
        if (found && found->sample >= now.symbol * d_rate &&
            found->sample < last - shortest_fit * d_rate + d_rate)
            d_due = found;
    }
    return true;
}

std::optional<training_finder::start> training_finder::locate(nominal_start nominal,
                                                              const view& now) const
{
    const bool in_lock = now.tracker.lock().eye_open();
    const auto follows = [&](origin from, std::int64_t symbols) {
        const auto end = std::ranges::upper_bound(
            d_nominal_starts, nominal.sample + symbols * d_rate, {}, &nominal_start::sample);
        return std::ranges::find(d_nominal_starts.begin(), end, from, &nominal_start::from) != end;
    };
    if (nominal.from == origin::search && follows(origin::expected, start_tolerance))
        return {};
    if (!d_setup.known || (nominal.from == origin::packet && in_lock && d_searches_in_lock))
        return {};
    move_to_chirp(nominal, now);
    start found{nominal.sample,
                find_peak(*d_setup.known, now.store.at(nominal.sample), d_setup.spec.format,
                          d_setup.config.max_cfo),
                {}};
    correlation_peak& seen = found.seen;
    // A fit at the wrong place can take up a small delay, but leaves the filter lopsided.
    if (!seen.certain && (nominal.from == origin::packet || (nominal.from == origin::expected &&
                                                             follows(origin::search, block_size))))
        return {};

    place_alias(nominal, seen, now);
    const bool exact =
        nominal.from == origin::expected || (nominal.from == origin::packet && !in_lock);
    const double peak = double(nominal.sample) + seen.peak;
    if (!exact && nominal.from != origin::tag)
        found.sample = by_peak(nominal.sample, seen, now);
    else if (!exact && !seen.near)
        found.sample = std::llround(peak);
    // The weights that it has are for one sample of the two, and a peak may lie between them.
    if (!exact && in_lock && found.sample % d_rate != now.cursor)
        found.sample +=
            peak - (nominal.from == origin::tag ? 0 : peak_lag(now)) > double(found.sample) ? 1
                                                                                            : -1;
    if (now.symbol == 0)
        found.sample = std::max<std::int64_t>(found.sample, 0);
    seen.peak = std::clamp<double>(peak - double(found.sample), -start_tolerance * d_rate,
                                   start_tolerance * d_rate);
    seen.doubted = in_lock && (nominal.from == origin::search || nominal.from == origin::packet);
    return found;
}

chirp_place training_finder::best_alias(std::int64_t cursor, symbol_range delays,
                                        std::optional<double> expected, const view& now) const
{
    if (!d_chirp)
        return {};
    return place_chirp(std::span(d_setup.training).first(d_fit_length), now.store.at(cursor),
                       {*d_chirp, d_setup.spec.format, d_setup.config.max_cfo, delays, expected});
}

/// The search stops at a chirp's first alias, and an expected start that is too early lies on one
/// as well. Either moves on to the true start.
void training_finder::move_to_chirp(nominal_start& nominal, const view& now) const
{
    constexpr double least_likeness = 0.4;
    const bool expected = nominal.from == origin::expected;
    if (!d_chirp || (!expected && nominal.from != origin::search))
        return;
    const chirp_place place =
        best_alias(nominal.sample, {-start_tolerance, d_alias_reach + start_tolerance + 1},
                   expected ? std::optional(0.0) : std::nullopt, now);
    if (!expected || (place.delay > start_tolerance && place.likeness > least_likeness))
        nominal = {nominal.sample + place.delay * d_rate, origin::search};
}

/// Near its start, a chirp's peak and frequency may still be those of an alias.
void training_finder::place_alias(nominal_start nominal, correlation_peak& seen,
                                  const view& now) const
{
    if (!d_chirp || !seen.certain)
        return;
    const std::int64_t peak = std::llround(seen.peak), whole = peak / d_rate;
    const chirp_place place =
        best_alias(nominal.sample + peak, {-start_tolerance - whole, start_tolerance + 1 - whole},
                   -double(peak) / d_rate, now);
    seen.frequency = d_setup.config.max_cfo > 0 ? place.frequency : 0;
    if (place.delay == 0 && nominal.from != origin::search)
        return;
    seen.peak += double(place.delay * d_rate);
    seen.paths = {int(std::lround(seen.peak))};
    seen.near = std::abs(seen.peak) < d_rate;
}

/// A later training must leave the output in step with the earlier ones, though two paths of like
/// strength take turns to be the peak, or the peak lies half way between two symbols. So in lock it
/// starts where the present weights find it.
std::int64_t training_finder::by_peak(std::int64_t nominal, const correlation_peak& seen,
                                      const view& now) const
{
    const std::int64_t usual = peak_lag(now) == 0 && seen.near
                                   ? nominal
                                   : std::llround(double(nominal) + seen.peak - peak_lag(now));
    if (!now.tracker.lock().eye_open() || seen.paths.empty())
        return usual;
    const std::int64_t left =
        now.ended ? now.store.symbols() - usual / d_rate - start_tolerance : d_fit_length;
    const std::span training =
        std::span(d_setup.training)
            .first(std::size_t(std::clamp(left, shortest_fit, d_fit_length)));
    const std::int64_t spread = (seen.paths.back() - seen.paths.front() + d_rate - 1) / d_rate;
    std::vector<position> starts;
    for (std::int64_t n = 0; n <= 2 * std::clamp<std::int64_t>(spread, 1, start_tolerance); ++n)
        if (const std::int64_t symbol =
                usual / d_rate + (n % 2 == 0 ? n : -n - 1) / 2; // Nearest first.
            symbol >= now.symbol)
            starts.push_back({now.store.at(symbol * d_rate + now.cursor), symbol});
    const std::optional<position> found = now.tracker.find(starts, training, seen.frequency);
    return found ? found->symbol * d_rate + now.cursor : usual;
}

/// A new signal with no expected start begins at its strongest path.
double training_finder::peak_lag(const view& now) const
{
    return d_setup.config.training_start || now.tracker.lock().eye_open() ? d_peak_lag : 0;
}

void training_finder::pass(bool accepted)
{
    const std::optional<start> tried = std::exchange(d_due, std::nullopt);
    if (!tried || !accepted)
        return;
    const std::int64_t deaf =
        tried->seen.certain
            ? std::ssize(d_setup.training) - std::int64_t(tried->entry.offset) - start_tolerance
            : 1;
    d_deaf_until = tried->sample + std::max<std::int64_t>(deaf, 1) * d_rate;
    d_peak_lag = tried->seen.peak;
}

std::int64_t training_finder::delay() const
{
    const std::int64_t ahead =
        d_search ? std::int64_t(d_search->span()) + d_search->next() - d_search->settled() : 0;
    return std::max(d_fit_length + d_alias_reach + 3 * start_tolerance, ahead / d_rate);
}

std::size_t training_finder::padding() const
{
    const std::size_t sync_word_end = d_setup.known ? d_setup.known->end() : 0;
    return (sync_word_end + 2 * max_lag + longest_sync_word +
            (d_chirp ? d_fit_length + d_alias_reach : 0)) *
               d_rate +
           (d_search ? 2 * d_search->span() : 0);
}

} // namespace gr::mlse::volterra
