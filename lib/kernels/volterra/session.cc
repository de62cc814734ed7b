// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/volterra/session.h"

#include <algorithm>

namespace gr::mlse::volterra
{
namespace
{

/// Symbols between reports, and the fewest between two that a change of lock calls for.
constexpr std::int64_t report_period = 16384, shortest_report_period = 1024;
constexpr std::size_t piece = 4096;
constexpr std::int64_t shortest_training_set = 4;

/// A fixed start also fixes the sampling instant, to within one input sample.
double first_instant(const volterra_config& config)
{
    const auto start = double(config.training_start.value_or(0));
    return start - std::round(start / config.sps) * config.sps;
}

} // namespace

session::session(setup& shared)
    : d_setup(shared), d_rate(shared.spec.format.rate),
      d_fit_length(std::int64_t(std::min(shared.training.size(), longest_training_set))),
      d_store(shared.config.sps, shared.config.carrier, first_instant(shared.config)),
      d_tracker(shared.config, shared.spec, shared.constellation),
      d_demapper(shared.constellation, shared.writer.labels())
{
    const volterra_config& config = shared.config;
    if (!config.weights.empty())
        d_tracker.restore(parse_snapshot(config.weights, d_rate));
    if (!shared.known || config.expect_starts)
        return;
    if (const auto fixed = config.training_start) {
        d_fixed_start = sample_store::resamples(config.sps)
                            ? 2 * std::llround(double(*fixed) / config.sps)
                            : std::int64_t(*fixed);
        d_nominal_starts.push_back(*d_fixed_start);
    } else {
        d_search.emplace(*shared.known, shared.spec.format, config.max_cfo);
    }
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
    d_ended = true;
    const std::size_t sync_word_end = d_setup.known ? d_setup.known->end() : 0;
    d_store.finish((sync_word_end + 2 * max_lag) * d_rate + (d_search ? 2 * d_search->span() : 0));
    advance(out);
    if (d_symbol > 0)
        report(out, true);
}

void session::mark_start()
{
    if (!d_setup.known)
        return;
    const std::int64_t nominal =
        std::llround(double(d_store.received()) * d_rate / d_setup.config.sps);
    d_nominal_starts.insert(std::ranges::upper_bound(d_nominal_starts, nominal), nominal);
}

void session::use_marks_only()
{
    d_nominal_starts.clear();
    d_fixed_start.reset();
    d_search.reset();
}

// Blocks end only at places that the stream itself fixes, and each waits for all that could bear on
// it. That is why the output does not depend on how the input is split.
void session::advance(output& out)
{
    while (!d_ended || d_symbol < d_store.symbols()) {
        std::int64_t count = block_size;
        const std::int64_t horizon = (d_symbol + count + start_tolerance + 1) * d_rate;
        if (!has_samples(horizon + d_tracker.lookahead()) || !look_for_start(horizon))
            return;
        if (d_due && d_due->sample / d_rate == d_symbol) {
            begin_training(*d_due, out);
            d_due.reset();
            continue;
        }
        if (d_due)
            count = std::min(count, d_due->sample / d_rate - d_symbol);
        if (!d_training_left.empty())
            count = std::min(count, std::ssize(d_training_left));
        if (d_ended)
            count = std::min(count, d_store.symbols() - d_symbol);
        equalize(count, out);
    }
}

/// Sets `d_due` to the next start before the horizon, if any. Returns false if it needs more input.
bool session::look_for_start(std::int64_t horizon)
{
    const std::int64_t last = d_store.symbols() * d_rate;
    while (d_search && d_search->settled() < horizon &&
           (!d_ended || d_search->next() < last + std::int64_t(d_search->span()) / 4)) {
        if (!has_samples(d_search->next() + std::int64_t(d_search->span())))
            return false;
        d_search->step(d_store.at(d_search->next()), d_nominal_starts);
        std::ranges::sort(d_nominal_starts);
    }
    for (; !d_due && !d_nominal_starts.empty() && d_nominal_starts.front() < horizon;
         d_nominal_starts.pop_front()) {
        const std::int64_t nominal = d_nominal_starts.front();
        if (nominal < std::max<std::int64_t>(d_deaf_until, -start_tolerance * d_rate))
            continue;
        if (!has_samples(nominal + (d_fit_length + start_tolerance + 2) * d_rate +
                         d_tracker.lookahead()))
            return false;
        const start found = locate(nominal);
        if (found.sample >= d_symbol * d_rate &&
            found.sample < last - shortest_training_set * d_rate + d_rate)
            d_due = found;
    }
    return true;
}

session::start session::locate(std::int64_t nominal) const
{
    const volterra_config& config = d_setup.config;
    start found{nominal, {}};
    if (d_setup.known)
        found.seen =
            find_peak(*d_setup.known, d_store.at(nominal), d_setup.spec.format, config.max_cfo);
    const double peak = double(nominal) + found.seen.peak;
    const bool fixed = nominal == d_fixed_start;
    if (!fixed && !found.seen.near)
        found.sample = std::llround(peak);
    // The weights that it has are for one sample of the two, and a peak may lie between them.
    if (!fixed && d_tracker.lock().locked() && found.sample % d_rate != d_cursor)
        found.sample += peak > double(found.sample) ? 1 : -1;
    if (d_symbol == 0)
        found.sample = std::max<std::int64_t>(found.sample, 0);
    found.seen.peak = std::clamp<double>(peak - double(found.sample), -start_tolerance * d_rate,
                                         start_tolerance * d_rate);
    return found;
}

void session::begin_training(const start& found, output& out)
{
    const int cursor = int(found.sample % d_rate);
    const std::int64_t length =
        d_ended ? std::min(d_fit_length, d_store.symbols() - d_symbol) : d_fit_length;
    const std::span<const sample> training = d_setup.training;
    if (!d_tracker.train(here(cursor), training.first(length), found.seen,
                         d_setup.known ? d_setup.known->end() : 0))
        return;
    if (cursor != d_cursor)
        d_tracker.forget_history();
    d_cursor = cursor;
    d_training_left = training;
    d_demapper.restart(d_tracker.lock().usual_error());
    const std::int64_t deaf = found.seen.certain ? std::ssize(training) - start_tolerance : 1;
    d_deaf_until = found.sample + std::max<std::int64_t>(deaf, 1) * d_rate;
    if (d_tracker.lock().usual_error() < 0.5F ||
        d_setup.config.algorithm == volterra_algorithm::lms)
        out.tag_next("training", true);
}

void session::equalize(std::size_t count, output& out)
{
    const sample* known = d_training_left.empty() ? nullptr : d_training_left.data();
    if (d_tracker.ready()) {
        const bool judged =
            !d_ended || d_symbol + std::int64_t(count) + candidate_reach <= d_store.symbols();
        write(d_tracker.run(here(d_cursor), count, known, judged), out);
    } else {
        block_result nothing{};
        nothing.count = count;
        write(nothing, out);
    }
    d_training_left = d_training_left.subspan(known != nullptr ? count : 0);
    d_symbol += std::int64_t(count);
    report(out, false);
}

void session::write(const block_result& block, output& out)
{
    const bool locked = d_tracker.lock().locked();
    if (d_tagged_lock != locked)
        out.tag_next("lock", locked);
    d_tagged_lock = locked;

    symbol_writer& writer = d_setup.writer;
    const std::span equalized(block.equalized.data(), block.count);
    std::array<sample, block_size> scaled;
    std::array<float, 8 * block_size> llrs;
    const std::span soft(llrs.data(), block.count * writer.width());
    if (writer.kind() == output_kind::equalized)
        std::ranges::transform(equalized, scaled.begin(),
                               [&](sample y) { return y * d_setup.scale; });
    else if (writer.kind() == output_kind::llr && d_tracker.ready() &&
             (d_tracker.valid() || locked))
        d_demapper.demap(equalized, soft);
    else if (writer.kind() == output_kind::llr)
        std::ranges::fill(soft, 0.F);
    const double sps = d_setup.config.sps;
    writer.write({{block.indices.data(), block.count}, {scaled.data(), block.count}, soft},
                 {double(d_symbol) * sps, sps}, out);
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
    const std::int64_t search =
        d_search
            ? (std::int64_t(d_search->span()) + d_search->next() - d_search->settled()) / d_rate
            : 0;
    all["delay"] = std::int64_t(block_size) + 2 * start_tolerance + 4 +
                   d_tracker.lookahead() / d_rate + std::max(d_fit_length, search) +
                   std::int64_t(std::ceil(d_store.delay()));
    all["phase_gain"] = double(d_tracker.loop().gain);
    all["snapshot"] = d_tracker.ready() ? value(to_string(d_tracker.state(), d_rate)) : value();
    return all;
}

} // namespace gr::mlse::volterra
