// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/volterra/session.h"

#include <algorithm>
#include <utility>

namespace gr::mlse::volterra
{
namespace
{

/// Symbols between reports, and the fewest between two that a change of lock calls for.
constexpr std::int64_t report_period = 16384, shortest_report_period = 1024;
constexpr std::size_t piece = 4096;
/// The last symbols of a packet that the loss of later samples may spoil.
constexpr std::int64_t spoiled_by_cut = 8;

/// Each pass over the first training leaves about a fifth of the clock's error.
constexpr int most_clock_passes = 6;
/// The first pass reads no further than this, over which 300 ppm keep their sign in the detector.
constexpr std::size_t first_clock_pass = 2048;
/// Samples are made again if their timing would add this part to the error. A timing error of one
/// symbol adds about `timing_slope` to it, for a spectrum that is flat up to half the symbol rate.
constexpr double timing_share = 0.03, timing_slope = std::numbers::pi * std::numbers::pi / 3;

/// An expected start also fixes the sampling instant, to within one input sample.
double first_instant(const volterra_config& config)
{
    const auto start = double(config.training_start.value_or(0));
    return sample_store::resamples(config.sps) ? start - std::round(start / config.sps) * config.sps
                                               : 0;
}

} // namespace

session::session(setup& shared)
    : d_setup(shared), d_rate(shared.spec.format.rate),
      d_store(shared.config.sps, shared.config.carrier, first_instant(shared.config)),
      d_tracker(shared.config, shared.spec, shared.constellation), d_finder(shared),
      d_output(shared)
{
    if (d_rate == 1)
        d_clock.hold(0);
    if (!shared.config.weights.empty())
        restore(shared.config.weights);
}

void session::restore(std::string_view weights)
{
    d_tracker.restore(parse_weights(weights, d_setup.config.sps, d_setup.spec.format));
    d_retrained = true;
}

void session::push(std::span<const sample> in, output& out)
{
    for (std::size_t done = 0; done < in.size(); done += piece) {
        d_store.push(in.subspan(done, std::min(piece, in.size() - done)));
        advance(out);
        d_store.release(d_tracker.oldest(d_symbol), d_symbol);
    }
}

void session::finish(output& out)
{
    if (d_copied > 0 && d_copied >= d_store.symbols())
        return;
    d_ended = true;
    d_store.finish(d_finder.padding());
    advance(out);
    d_output.flush(out);
    if (d_symbol > 0)
        report(out, true);
}

// A packet's length fixes the number of its symbols, so the clock may not add or drop one.
std::unique_ptr<session> session::end_packet(output& out)
{
    if (std::exchange(d_packet_start, d_store.received()) == d_store.received())
        return {};
    d_clock.hold(d_symbol);
    d_store.steer(d_clock.line());
    std::unique_ptr<session> copy;
    if (!d_cuts_cost && d_output.written() < d_store.symbols() + d_added) {
        copy = std::make_unique<session>(*this);
        copy->d_early.clear();
        copy->finish(out);
        d_early.insert(d_early.end(), copy->d_early.begin(), copy->d_early.end());
        d_copied = d_store.symbols();
        d_output.skip_to(d_copied + d_added);
    }
    d_finder.mark_packet(d_store);
    return copy;
}

void session::mark_gap()
{
    if (d_store.received() > 0 && (d_gaps.empty() || d_gaps.back() < d_store.symbols()))
        d_gaps.push_back(d_store.symbols());
}

// Blocks end only at places that the stream itself fixes, and each waits for all that could bear on
// it. That is why the output does not depend on how the input is split.
void session::advance(output& out)
{
    while (!d_ended || d_symbol < d_store.symbols()) {
        const std::int64_t horizon =
            (d_symbol + std::int64_t(block_size) + start_tolerance + 1) * d_rate;
        const training_finder::view now{d_store, d_tracker, d_symbol, d_cursor, d_ended};
        if (const level input = d_tracker.input_level(); d_tracker.ready())
            d_store.expect_peak(std::sqrt(std::norm(input.offset)) +
                                d_setup.constellation.peak / input.gain);
        if (!d_store.make(horizon + start_tolerance * d_rate + d_tracker.lookahead()) ||
            !d_finder.look(horizon, now))
            return;
        d_tracker.lock().set_has_carrier(
            d_setup.config.carrier != 0 ||
            !d_store.is_real_before(d_symbol + std::int64_t(block_size)));
        for (; !d_gaps.empty() && d_gaps.front() <= d_symbol; d_gaps.pop_front())
            d_tracker.lock().interrupt();
        const std::optional<training_finder::start>& due = d_finder.due();
        if (!due || due->sample / d_rate != d_symbol)
            equalize(next_count(), out);
        else if (!d_finder.has_training(due->sample, now))
            return;
        else if (!correct_clock(*due))
            d_finder.pass(begin_training(*due));
    }
}

std::size_t session::next_count() const
{
    std::int64_t count = block_size;
    if (const std::optional<training_finder::start>& due = d_finder.due())
        count = std::min(count, due->sample / d_rate - d_symbol);
    if (!d_gaps.empty())
        count = std::min(count, d_gaps.front() - d_symbol);
    if (!d_training_left.empty())
        count = std::min(count, std::ssize(d_training_left));
    if (d_ended)
        count = std::min(count, d_store.symbols() - d_symbol);
    return count;
}

std::span<const sample> session::fitted_part(const training_finder::start& found) const
{
    const std::span<const sample> symbols = d_finder.fitted_part(found);
    const auto left = std::size_t(d_store.symbols() - d_symbol);
    return d_ended ? symbols.first(std::min(symbols.size(), left)) : symbols;
}

/// A drift would blur the first fit, so it is taken out before. Returns true to be called again.
bool session::correct_clock(const training_finder::start& found)
{
    if (d_clock.held() || d_clock_passes >= most_clock_passes || !found.seen.certain)
        return false;
    const std::span<const sample> all = fitted_part(found);
    const std::size_t length =
        d_clock_passes++ == 0 ? std::min(all.size(), first_clock_pass) : all.size();
    auto [drift, linear] = d_tracker.check_clock(
        here(int(found.sample % d_rate)), all.first(length), found.seen, d_finder.settled(found));
    if (drift) {
        d_clock.add_drift(d_symbol, *drift);
        d_store.steer(d_clock.line());
        d_store.rewind(d_symbol);
    } else if (length == all.size()) {
        d_clock_passes = most_clock_passes;
        d_linear = std::move(linear);
    }
    return true;
}

bool session::begin_training(const training_finder::start& found)
{
    const int cursor = int(found.sample % d_rate);
    const bool was_open = d_tracker.lock().eye_open();
    if (!d_tracker.train(here(cursor), fitted_part(found), found.seen, d_finder.settled(found),
                         std::exchange(d_linear, {})))
        return false;
    if (cursor != d_cursor)
        d_tracker.forget_history();
    if (!was_open)
        d_clock.reopen();
    d_clock_passes = most_clock_passes;
    d_cursor = cursor;
    d_training_left = std::span(d_setup.training).subspan(found.entry.offset);
    d_retrained = true;
    d_starts_training =
        found.entry.offset == 0 &&
        (d_tracker.lock().trained() || d_setup.config.algorithm == volterra_algorithm::lms);
    return true;
}

void session::equalize(std::size_t count, output& out)
{
    const sample* known = d_training_left.empty() ? nullptr : d_training_left.data();
    const bool judged =
        !d_ended || d_symbol + std::int64_t(count) + candidate_reach <= d_store.symbols();
    const auto take = [&](const block_result& block) {
        check_early_decisions(block);
        write(block, known != nullptr, out);
    };
    if (d_tracker.ready()) {
        const block_result& block = d_tracker.run(here(d_cursor), count, known, judged);
        if (d_clock.may_have_slipped(count, known != nullptr || d_tracker.lock().eye_open()))
            d_tracker.lock().lose_count();
        take(block);
        if (judged && count >= block_size / 4 && d_tracker.valid() &&
            d_clock.wants_block(known != nullptr || d_tracker.lock().eye_open()))
            follow_clock(block);
    } else {
        block_result nothing{};
        nothing.count = count;
        take(nothing);
    }
    d_training_left = d_training_left.subspan(known != nullptr ? count : 0);
    d_symbol += std::int64_t(count);
    if (d_symbol > d_copied)
        report(out, false);
}

// The search reads far ahead, so most samples were made on an earlier prediction of the clock.
void session::follow_clock(const block_result& block)
{
    const std::int64_t next = d_symbol + std::int64_t(block.count);
    d_clock.observe(double(d_symbol + next) / 2, d_tracker.timing(here(d_cursor)),
                    d_store.clock_of((d_symbol + next) / 2), d_tracker.lock().eye_open());
    d_store.steer(d_clock.line());
    const std::int64_t soon = next + std::int64_t(block_size);
    const double miss =
        d_store.clock_of(soon).delay_at(double(soon)) - d_clock.line().delay_at(double(soon));
    if (timing_slope * miss * miss > timing_share * d_tracker.lock().usual_error())
        d_store.rewind(next);
}

/// A copy notes its last decisions, and the session itself compares them with its own.
void session::check_early_decisions(const block_result& block)
{
    const std::int64_t end = d_symbol + std::int64_t(block.count);
    if (d_ended) {
        for (std::int64_t k = std::max({d_symbol, d_copied, d_store.symbols() - spoiled_by_cut});
             k < end; ++k)
            d_early.push_back({k, block.indices[k - d_symbol]});
        return;
    }
    const bool unbroken = d_tracker.lock().eye_open() && !d_finder.due() &&
                          block.error < 2 * d_tracker.lock().usual_error();
    for (; !d_early.empty() && d_early.front().symbol < end; d_early.pop_front()) {
        const auto [symbol, index] = d_early.front();
        d_cuts_cost = d_cuts_cost || (unbroken && index != block.indices[symbol - d_symbol]);
    }
    d_cuts_cost = d_cuts_cost && d_tracker.lock().eye_open();
}

void session::write(const block_result& block, bool known, output& out)
{
    const lock_detector& lock = d_tracker.lock();
    block_verdict verdict{.symbol = d_symbol + d_added,
                          .count = block.count,
                          .place = d_store.place_of(d_symbol),
                          .error = lock.usual_error(),
                          .locked = lock.locked(),
                          .has_llrs = lock.has_llrs() && (d_tracker.valid() || lock.eye_open()),
                          .retrained = std::exchange(d_retrained, false),
                          .starts_training = std::exchange(d_starts_training, false)};
    if (std::exchange(d_was_locked, verdict.locked) && !verdict.locked)
        while (verdict.fitting < block.count &&
               lock.fits(block.equalized[verdict.fitting] - block.symbols[verdict.fitting]))
            ++verdict.fitting;
    regain_nominal_count(verdict, out);
    const bool searched = verdict.count == block.count && d_setup.search && d_tracker.ready() &&
                          (!known || d_setup.training_is_points);
    d_output.add(block, verdict,
                 searched ? d_setup.search->target_of(d_tracker.equalizer(), verdict.error)
                          : std::vector<sample>(),
                 out);
}

/// Between bursts there are no symbols to lose. So just before one, outputs are put in or left out
/// until its first is where the nominal rate would have it.
void session::regain_nominal_count(block_verdict& verdict, output& out)
{
    const std::optional<training_finder::start>& due = d_finder.due();
    const std::int64_t end = d_symbol + std::int64_t(verdict.count);
    if (!due || due->sample / d_rate != end || verdict.locked || d_tracker.valid() ||
        d_clock.held())
        return;
    const double delay = d_store.clock_of(end).delay_at(double(end));
    const std::int64_t wanted = (due->sample + std::llround(delay * d_rate)) / d_rate - end;
    for (block_result blank{}; d_added < wanted; d_added += std::int64_t(blank.count)) {
        block_verdict filler{.symbol = verdict.symbol, .place = verdict.place};
        filler.count = blank.count = std::min<std::size_t>(wanted - d_added, block_size);
        d_output.add(blank, filler, {}, out);
        verdict.symbol += std::int64_t(blank.count);
    }
    const std::int64_t dropped = std::min(d_added - wanted, std::int64_t(verdict.count));
    verdict.count -= dropped;
    d_added -= dropped;
}

void session::report(output& out, bool always)
{
    const bool changed = d_tracker.lock().locked() != d_reported_lock;
    if (!always && d_symbol - d_reported_at < (changed ? shortest_report_period : report_period))
        return;
    out.messages.push_back({"status", measurements(), {}});
    d_reported_at = d_symbol;
    d_reported_lock = d_tracker.lock().locked();
}

fields session::measurements() const
{
    const lock_detector& lock = d_tracker.lock();
    fields all = d_output.describe();
    all.insert({{"locked", lock.locked()},
                {"unbroken", lock.unbroken()},
                {"snr_db", lock.snr_db() + 0.0},
                {"cfo", d_tracker.loop().frequency / two_pi},
                {"clock_ppm", 1e6 * (1 / (1 + d_clock.line().slope) - 1)},
                {"symbols", d_output.written()}});
    return all;
}

fields session::status() const
{
    fields all = measurements();
    all["delay"] = std::int64_t(block_size) + 2 * start_tolerance + 4 +
                   d_tracker.lookahead() / d_rate + d_finder.delay() +
                   std::int64_t(d_store.lookahead()) + d_output.delay();
    all["phase_gain"] = double(d_tracker.loop().gain);
    all["snapshot"] =
        d_tracker.ready()
            ? value(weights_text(d_tracker.state(), d_setup.config.sps, d_setup.spec.format))
            : value();
    return all;
}

} // namespace gr::mlse::volterra
