// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/receiver/end_detector.h"

namespace gr::mlse
{

void end_detector::restart()
{
    d_next_training.reset();
    d_resemblance.reset();
}

std::optional<symbol_range> end_detector::suspect_stretch() const
{
    // Once the thread has been lost, the decisions may never show a training again.
    const std::int64_t next = d_in.frame.next;
    const std::int64_t since =
        std::min({d_in.lock.trouble().value_or(next), d_resemblance.value_or(next),
                  d_in.lock.broken() ? next - longest_block : next});
    if (since == next || d_in.signal.blind())
        return {};
    const std::int64_t first = std::max(since - 64, d_in.frame.map.training().size() / 2);
    return symbol_range{std::int64_t(d_in.position_of(first)),
                        std::int64_t(d_in.position_of(next))};
}

bool end_detector::training_is_at(std::int64_t symbol)
{
    d_in.tracker->predict(double(symbol), pass::final);
    return d_in.boundaries.check_training(symbol) == boundary_detector::verdict::present ||
           d_in.may_flywheel(symbol) ||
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
        d_resemblance =
            d_in.boundaries.spot_training(std::max(payload, from - reach), frame.next - reach);
    // In a fade the decisions may not show the training, but it tends to recur on time.
    const bool due =
        frame.period && symbol_range{from - reach, frame.next - reach}.contains(*frame.period);
    for (const std::optional<std::int64_t> at : {due ? frame.period : std::nullopt, d_resemblance})
        if (at && (!d_resemblance || *d_resemblance >= *at - 8) && frame.map.first() == 0 &&
            (*at - payload) % frame.step == 0 && training_is_at(*at))
            return find(*at);

    const std::optional<std::int64_t> trouble = d_in.lock.trouble();
    const bool past_the_end =
        stream_end && d_in.position_of(frame.next - d_in.holdback() + 64) > double(*stream_end);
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
    return find(frame.next);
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
    return find(latest);
}

/// The signal may have stopped well before `latest`, even in a gap too short to have been noticed.
std::int64_t end_detector::find(std::int64_t latest)
{
    const frame_progress& frame = d_in.frame;
    const std::optional<std::int64_t> trouble =
        d_in.lock.trouble() < latest ? d_in.lock.trouble() : std::nullopt;
    if (latest <= frame.floor() || (latest == frame.period && !trouble))
        return latest;
    const std::int64_t last = trouble ? std::min(latest, *trouble + 128) : latest;
    d_in.tracker->predict(double(trouble.value_or(latest)), pass::final);
    const std::int64_t quiet = d_in.boundaries.quiet_since(
        std::max(frame.floor(), trouble ? *trouble - 96 : latest - d_in.holdback()), last);
    if (trouble && quiet > *trouble + 64) // Not silence but something else took over.
        return *trouble - 16;
    const std::int64_t first = frame.step_at_or_before(std::min(quiet - 40, frame.next));
    return d_in.boundaries.find_end({first, first, true, frame.code_state(first)}, quiet - 16,
                                    std::min(quiet + 16, latest), latest);
}

} // namespace gr::mlse
