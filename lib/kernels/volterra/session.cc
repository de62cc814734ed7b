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

/// An expected start also fixes the sampling instant, to within one input sample.
double first_instant(const volterra_config& config)
{
    const auto start = double(config.training_start.value_or(0));
    return start - std::round(start / config.sps) * config.sps;
}

} // namespace

session::session(setup& shared)
    : d_setup(shared), d_rate(shared.spec.format.rate),
      d_store(shared.config.sps, shared.config.carrier, first_instant(shared.config)),
      d_tracker(shared.config, shared.spec, shared.constellation),
      d_demapper(shared.constellation, shared.writer.labels()), d_finder(shared)
{
    if (!shared.config.weights.empty())
        restore(shared.config.weights);
}

void session::restore(std::string_view weights)
{
    d_tracker.restore(parse_snapshot(weights, d_rate));
    d_demapper.restart(d_tracker.lock().usual_error());
}

void session::push(std::span<const sample> in, output& out)
{
    for (std::size_t done = 0; done < in.size(); done += piece) {
        d_store.push(in.subspan(done, std::min(piece, in.size() - done)));
        advance(out);
        d_store.release_before(d_tracker.oldest(d_symbol) * d_rate);
    }
}

void session::finish(output& out)
{
    if (d_written > 0 && d_written == d_store.symbols())
        return;
    d_ended = true;
    d_store.finish(d_finder.padding());
    advance(out);
    if (d_symbol > 0)
        report(out, true);
}

std::unique_ptr<session> session::end_packet(output& out)
{
    if (std::exchange(d_packet_start, d_store.received()) == d_store.received())
        return {};
    std::unique_ptr<session> copy;
    if (!d_cuts_cost && d_written < d_store.symbols()) {
        copy = std::make_unique<session>(*this);
        copy->d_early.clear();
        copy->finish(out);
        d_early.insert(d_early.end(), copy->d_early.begin(), copy->d_early.end());
        d_written = d_store.symbols();
        d_tagged_lock.reset();
    }
    d_finder.mark_packet(d_store.received());
    return copy;
}

void session::mark_gap()
{
    if (d_store.received() > 0 && (d_gaps.empty() || d_gaps.back() != d_store.symbols()))
        d_gaps.push_back(d_store.symbols());
}

// Blocks end only at places that the stream itself fixes, and each waits for all that could bear on
// it. That is why the output does not depend on how the input is split.
void session::advance(output& out)
{
    while (!d_ended || d_symbol < d_store.symbols()) {
        std::int64_t count = block_size;
        const std::int64_t horizon = (d_symbol + count + start_tolerance + 1) * d_rate;
        const training_finder::view now{d_store, d_tracker, d_symbol, d_cursor, d_ended};
        if (!now.has_samples(horizon + start_tolerance * d_rate + d_tracker.lookahead()) ||
            !d_finder.look(horizon, now))
            return;
        d_tracker.lock().set_has_carrier(d_setup.config.carrier != 0 ||
                                         !d_store.is_real_before(d_symbol + count));
        for (; !d_gaps.empty() && d_gaps.front() <= d_symbol; d_gaps.pop_front())
            d_tracker.lock().interrupt();
        const std::optional<training_finder::start>& due = d_finder.due();
        if (due && due->sample / d_rate == d_symbol) {
            d_finder.pass(begin_training(*due, out));
            continue;
        }
        if (due)
            count = std::min(count, due->sample / d_rate - d_symbol);
        if (!d_gaps.empty())
            count = std::min(count, d_gaps.front() - d_symbol);
        if (!d_training_left.empty())
            count = std::min(count, std::ssize(d_training_left));
        if (d_ended)
            count = std::min(count, d_store.symbols() - d_symbol);
        equalize(count, out);
    }
}

bool session::begin_training(const training_finder::start& found, output& out)
{
    const int cursor = int(found.sample % d_rate);
    const std::int64_t length = d_ended
                                    ? std::min(d_finder.fit_length(), d_store.symbols() - d_symbol)
                                    : d_finder.fit_length();
    const std::span<const sample> training = d_setup.training;
    if (!d_tracker.train(here(cursor), training.first(length), found.seen,
                         d_setup.known ? d_setup.known->end() : 0))
        return false;
    if (cursor != d_cursor)
        d_tracker.forget_history();
    d_cursor = cursor;
    d_training_left = training;
    d_demapper.restart(d_tracker.lock().usual_error());
    if (d_symbol >= d_written && (d_tracker.lock().usual_error() < 0.5F ||
                                  d_setup.config.algorithm == volterra_algorithm::lms))
        out.tag_next("training", true);
    return true;
}

void session::equalize(std::size_t count, output& out)
{
    const sample* known = d_training_left.empty() ? nullptr : d_training_left.data();
    const bool judged =
        !d_ended || d_symbol + std::int64_t(count) + candidate_reach <= d_store.symbols();
    const auto take = [&](const block_result& block) {
        check_early_decisions(block);
        write(block, out);
    };
    if (d_tracker.ready()) {
        take(d_tracker.run(here(d_cursor), count, known, judged));
    } else {
        block_result nothing{};
        nothing.count = count;
        take(nothing);
    }
    d_training_left = d_training_left.subspan(known != nullptr ? count : 0);
    d_symbol += std::int64_t(count);
    if (d_symbol > d_written)
        report(out, false);
}

/// A copy notes its last decisions, and the session itself compares them with its own.
void session::check_early_decisions(const block_result& block)
{
    const std::int64_t end = d_symbol + std::int64_t(block.count);
    if (d_ended) {
        for (std::int64_t k = std::max({d_symbol, d_written, d_store.symbols() - spoiled_by_cut});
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

void session::write(const block_result& block, output& out)
{
    auto skip = std::size_t(std::max<std::int64_t>(d_written - d_symbol, 0));
    const lock_detector& lock = d_tracker.lock();
    // A burst may end within the block. Its last symbols fit as well as ever, and keep their lock.
    if (d_tagged_lock == true && !lock.locked() && skip < block.count) {
        constexpr std::size_t fewest = 8;
        std::size_t end = skip;
        while (end < block.count && lock.fits(block.equalized[end] - block.symbols[end]))
            ++end;
        if (end >= skip + fewest && end + fewest / 2 <= block.count) {
            write_part(block, skip, end, true, out);
            skip = end;
        }
    }
    if (skip >= block.count)
        return;
    if (std::exchange(d_tagged_lock, lock.locked()) != lock.locked())
        out.tag_next("lock", lock.locked());
    write_part(block, skip, block.count, lock.has_llrs() && (d_tracker.valid() || lock.eye_open()),
               out);
}

void session::write_part(const block_result& block, std::size_t skip, std::size_t end,
                         bool has_llrs, output& out)
{
    symbol_writer& writer = d_setup.writer;
    const std::size_t count = end - skip;
    const std::span equalized(block.equalized.data() + skip, count);
    std::array<sample, block_size> scaled;
    std::array<float, 8 * block_size> llrs;
    const std::span soft(llrs.data(), count * writer.width());
    if (writer.kind() == output_kind::equalized)
        std::ranges::transform(equalized, scaled.begin(),
                               [&](sample y) { return y * d_setup.scale; });
    else if (writer.kind() == output_kind::llr && has_llrs)
        d_demapper.demap(equalized, soft);
    else if (writer.kind() == output_kind::llr)
        std::ranges::fill(soft, 0.F);
    const double sps = d_setup.config.sps;
    writer.write({{block.indices.data() + skip, count}, {scaled.data(), count}, soft},
                 {double(d_symbol + std::int64_t(skip)) * sps, sps}, out);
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
    return {{"locked", lock.locked()},
            {"unbroken", lock.unbroken()},
            {"snr_db", lock.snr_db() + 0.0},
            {"cfo", d_tracker.loop().frequency / two_pi},
            {"symbols", d_symbol}};
}

fields session::status() const
{
    fields all = measurements();
    all["delay"] = std::int64_t(block_size) + 2 * start_tolerance + 4 +
                   d_tracker.lookahead() / d_rate + d_finder.delay() +
                   std::int64_t(std::ceil(d_store.delay()));
    all["phase_gain"] = double(d_tracker.loop().gain);
    all["snapshot"] = d_tracker.ready() ? value(to_string(d_tracker.state(), d_rate)) : value();
    return all;
}

} // namespace gr::mlse::volterra
