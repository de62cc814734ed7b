// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/receiver/end_detector.h"

#include "dsp/vector_ops.h"

namespace gr::mlse
{

namespace
{
/// A third of the decisions may be wrong, since a match is checked against the samples.
constexpr double least_resemblance = 0.35;
/// Symbols. The lock dates trouble to within the first, and an end is looked for within the second
/// of where the signal falls quiet.
constexpr std::int64_t trouble_error = 64, end_error = 16;
} // namespace

void end_detector::restart()
{
    d_next_training.reset();
    d_resemblance.reset();
    d_past.clear();
}

void end_detector::remember(std::int64_t from)
{
    const channel_estimate& now = d_in.estimate;
    while (!d_past.empty() && d_past.back().from >= from)
        d_past.pop_back();
    d_past.push_back({from, now.sync, now.taps, now.noise});
    while (d_past.size() > 1 && d_past[1].from < d_in.frame.floor() - 64)
        d_past.pop_front();
}

/// Goes back to an estimate that has learned nothing from this symbol on, and holds it still.
void end_detector::recall(std::int64_t symbol)
{
    if (d_past.empty())
        return;
    auto past = d_past.end() - 1;
    while (past != d_past.begin() && past->from > symbol)
        --past;
    // A tracker may have followed the signal down into the noise, as if that were a fade.
    const double usual = energy(d_past.front().taps);
    while (d_in.signal.blind() && past != d_past.begin() && energy(past->taps) < usual / 2)
        --past;
    d_in.estimate.sync = past->sync;
    d_in.estimate.taps = past->taps;
    d_in.estimate.noise = past->noise;
    d_in.tracker = &d_fixed;
    d_fixed.start({});
}

std::int64_t end_detector::suspected_end() const
{
    return d_resemblance ? *d_resemblance + d_in.frame.map.first() : unbounded;
}

std::optional<symbol_range> end_detector::suspect_stretch() const
{
    // Once the thread has been lost, the decisions may never show a training again.
    const std::int64_t next = d_in.frame.next;
    // A gap may be too short to be trouble for long, and the search needs the training after it
    // whole.
    const std::optional<symbol_range> unclear = d_in.lock.last_unclear();
    const std::int64_t recent = unclear && next < unclear->end + d_in.signal.word.symbols.end -
                                                      d_in.frame.map.first() + 4 * suspect_block
                                    ? unclear->first
                                    : next;
    const std::int64_t since =
        std::min({d_in.lock.trouble().value_or(next), d_resemblance.value_or(next),
                  d_in.lock.broken() ? next - longest_block : next, recent});
    if (since == next || d_in.signal.blind())
        return {};
    const std::int64_t first = std::max(since - trouble_error, d_in.searchable_from());
    return symbol_range{std::int64_t(d_in.position_of(first)),
                        std::int64_t(d_in.position_of(next))};
}

bool end_detector::training_is_at(std::int64_t symbol)
{
    d_in.tracker->predict(double(symbol), pass::final);
    return d_in.boundaries.check_training(symbol) || d_in.may_flywheel(symbol) ||
           (d_in.may_repair() && d_in.boundaries.refit_training(symbol));
}

std::optional<std::int64_t> end_detector::watch(std::int64_t from,
                                                std::optional<std::int64_t> stream_end)
{
    const frame_progress& frame = d_in.frame;
    const bool blind = d_in.signal.blind();
    const std::int64_t payload = frame.map.training().end, reach = d_in.boundaries.training_reach();
    d_resemblance.reset();
    if (!blind && !d_in.signal.config.expect_starts)
        d_resemblance = d_in.boundaries.spot_training(std::max(payload, from - reach),
                                                      frame.next - reach, least_resemblance);
    // In a fade the decisions may not show the training, but it tends to recur on time.
    const bool due =
        frame.period && symbol_range{from - reach, frame.next - reach}.contains(*frame.period);
    for (const std::optional<std::int64_t> at : {due ? frame.period : std::nullopt, d_resemblance})
        if (at && (!d_resemblance || *d_resemblance >= *at - 8) && frame.map.first() == 0 &&
            (*at - payload) % frame.step == 0 && training_is_at(*at))
            return find(*at, true);

    const std::optional<std::int64_t> trouble = d_in.lock.trouble();
    const bool past_the_end =
        stream_end && d_in.position_of(frame.next - d_in.holdback() - frame.map.first() + 64) >
                          double(*stream_end);
    // Blind, nothing is lost by starting again.
    const bool hopeless = d_in.lock.hopeless() || (blind && d_in.lock.broken());
    if (!past_the_end && !(trouble ? frame.next - *trouble > d_in.holdback() - 128 : hopeless))
        return {};
    // Blind, the count of symbols must go on unbroken to the end of the stream.
    const channel_estimate& estimate = d_in.estimate;
    const auto last = std::int64_t(
        std::ceil((double(stream_end.value_or(0)) - estimate.position_of(0, estimate.peak())) /
                      (estimate.sync.rate * double(estimate.sps)) -
                  0.25));
    if (blind && stream_end && last <= trouble.value_or(frame.next) + 48)
        return last;
    return find(frame.next, false);
}

std::optional<std::int64_t> end_detector::end_before(double position)
{
    const frame_progress& frame = d_in.frame;
    const double symbols =
        (position - d_in.position_of(0)) / (d_in.estimate.sync.rate * double(d_in.estimate.sps));
    const std::int64_t latest = std::llround(symbols) + frame.map.first();
    d_next_training = position;
    if (latest > frame.next + 16 || frame.next < frame.map.training().end)
        return {};
    return find(latest, false);
}

/// The signal may have stopped well before `latest`, even in a gap too short to have been noticed.
/// `abuts` says that the estimate fits a training there.
std::int64_t end_detector::find(std::int64_t latest, bool abuts)
{
    const frame_progress& frame = d_in.frame;
    const std::optional<std::int64_t> trouble =
        d_in.lock.trouble() < latest ? d_in.lock.trouble() : std::nullopt;
    if (latest <= frame.floor() || (latest == frame.period && !trouble))
        return latest;
    const std::int64_t last = trouble
                                  ? std::min(latest, *trouble + 2 * trouble_error +
                                                         d_in.estimate.span() + d_in.long_tail())
                                  : latest;
    const std::optional<symbol_range> unclear = d_in.lock.last_unclear();
    if (abuts)
        d_in.tracker->predict(double(latest), pass::final);
    else
        recall(std::min(trouble.value_or(latest),
                        unclear && unclear->end > frame.floor() ? unclear->first : latest) -
               32 - d_in.estimate.span());
    const std::int64_t quiet = d_in.boundaries.quiet_since(
        std::max(frame.floor(),
                 trouble ? *trouble - 96 - d_in.estimate.span() : latest - d_in.holdback()),
        last);
    if (trouble && quiet > *trouble + trouble_error +
                               d_in.long_tail()) // Not silence but something else took over.
        return *trouble - 16;
    if (!abuts || quiet < latest - 2)
        recall(quiet - 8);
    const std::int64_t first = frame.step_at_or_before(std::min(quiet - 40, frame.next));
    return d_in.boundaries.find_end({first, first, true, frame.code_state(first)},
                                    quiet - end_error, std::min(quiet + end_error, latest), latest);
}

} // namespace gr::mlse
