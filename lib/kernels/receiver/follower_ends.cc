// SPDX-License-Identifier: GPL-3.0-or-later
// The follower at a frame's end: finding it, deciding the last symbols, and going on from there.
#include "kernels/receiver/frame_sequencer.h"

#include "core/round_up.h"

namespace gr::mlse
{

std::optional<double> frame_sequencer::next_training() const
{
    return d_part == part::closing && d_end ? std::optional(position_of(*d_end)) : std::nullopt;
}

std::optional<tap_range> frame_sequencer::suspect_stretch() const
{
    // Once the thread has been lost, the decisions may never show a training again.
    const std::int64_t since =
        std::min({d_lock.trouble().value_or(d_next), d_rumour.value_or(d_next),
                  d_lock.broken() ? d_next - longest_block : d_next});
    if (!open_ended() || since == d_next || d_signal.blind() || d_part != part::body)
        return {};
    const std::int64_t first = std::max(since - 64, d_signal.frame.training().size() / 2);
    return tap_range{std::int64_t(position_of(first)), std::int64_t(position_of(d_next))};
}

bool frame_sequencer::training_is_at(std::int64_t symbol)
{
    retune(double(symbol + d_estimate.centre()), pass::final);
    return d_boundaries.check_training(symbol) == boundary_detector::verdict::present ||
           may_coast(symbol) || (may_repair() && d_boundaries.refit_training(symbol));
}

/// Frames have come one after another, and now a fade is too deep to show whether the next has.
bool frame_sequencer::may_coast(std::int64_t end) const
{
    return d_period == end && d_coasted < 3 && d_tracker.fading() &&
           d_equalizer.expected_mse() > 0.7 && d_boundaries.saw_a_trace();
}

bool frame_sequencer::may_repair() const
{
    return d_lock.weakest() && !d_repaired && !d_lms && !d_signal.config.code;
}

/// Takes the taps from a training at this symbol alone, if one is there.
bool frame_sequencer::reinitialize(std::int64_t training)
{
    const std::optional<std::vector<sample>> taps = d_boundaries.refit_training(training);
    if (!taps)
        return false;
    const tap_range fitted = d_boundaries.training_rows(training);
    d_estimate.taps = *taps;
    d_estimate.put_training(d_signal, training);
    d_tracker.reinitialize(d_estimate, (fitted.lead + fitted.end) / 2,
                           double(fitted.end - fitted.lead));
    return true;
}

/// The next training does not fit the taps, and there was a deep fade: they went astray in it. They
/// start again from that training, and run back to the fade, from where it is all decided anew.
bool frame_sequencer::repair(std::int64_t end)
{
    if (!may_repair() || !reinitialize(end))
        return false;
    d_repaired = true;
    d_back = end;
    d_back_to = std::clamp(d_lock.weakest().value_or(end),
                           std::min(d_next, std::max({d_released, d_signal.frame.training().size(),
                                                      d_next - longest_block})),
                           d_next);
    d_next = d_back_to;
    d_writer.truncate(d_next);
    d_part = part::backward;
    return true;
}

void frame_sequencer::watch_for_end(std::int64_t from, std::optional<std::int64_t> stream_end)
{
    d_rumour.reset();
    const std::int64_t length = d_signal.frame.training().size(),
                       reach = d_boundaries.training_reach();
    if (!d_signal.blind() && !d_signal.config.expect_starts)
        d_rumour = d_boundaries.spot_training(std::max(length, from - reach), d_next - reach);
    // In a fade the decisions may not show the training, but it tends to recur on time.
    const bool due = d_period && from - reach <= *d_period && *d_period < d_next - reach;
    for (const std::optional<std::int64_t> at : {due ? d_period : std::nullopt, d_rumour})
        if (at && (!d_rumour || *d_rumour >= *at - 8) && d_signal.frame.first() == 0 &&
            (*at - length) % d_signal.step() == 0 && training_is_at(*at))
            return find_end(*at);
    const std::optional<std::int64_t> trouble = d_lock.trouble();
    const bool past_the_end =
        stream_end && position_of(d_next - holdback() + 64) > double(*stream_end);
    // Blind, nothing is lost by starting again.
    const bool hopeless = d_lock.hopeless() || (d_signal.blind() && d_lock.broken());
    if (past_the_end || (trouble ? d_next - *trouble > holdback() - 128 : hopeless)) {
        // Blind, the count of symbols must go on unbroken to the end of the stream.
        const auto last = std::int64_t(std::ceil(
            (double(stream_end.value_or(0)) - d_estimate.position_of(0, d_estimate.peak())) /
                (d_estimate.sync.rate * double(d_estimate.sps)) -
            0.25));
        if (d_signal.blind() && stream_end && last <= trouble.value_or(d_next) + 48)
            return set_end(last);
        find_end(d_next);
    }
}

void frame_sequencer::end_before(double position)
{
    const double symbols =
        (position - position_of(0)) / (d_estimate.sync.rate * double(d_estimate.sps));
    const std::int64_t latest = std::llround(symbols) + d_signal.frame.first();
    if (latest > d_next + 16 || d_next < d_signal.frame.training().size() ||
        d_part == part::backward)
        d_latest_end = position;
    else
        find_end(latest);
}

/// The signal may have stopped well before `latest`, even in a gap too short to have been noticed.
void frame_sequencer::find_end(std::int64_t latest)
{
    const std::int64_t floor = std::max(d_released, d_signal.frame.training().size()),
                       step = d_signal.step();
    const std::optional<std::int64_t> trouble =
        d_lock.trouble() < latest ? d_lock.trouble() : std::nullopt;
    if (latest <= floor || (latest == d_period && !trouble))
        return set_end(latest);
    const std::int64_t last = trouble ? std::min(latest, *trouble + 128) : latest;
    retune(double(trouble.value_or(latest) + d_estimate.centre()), pass::final);
    const std::int64_t quiet = d_boundaries.quiet_since(
        std::max(floor, trouble ? *trouble - 96 : latest - holdback()), last);
    if (trouble && quiet > *trouble + 64) // Not silence but something else took over.
        return set_end(*trouble - 16);
    const std::int64_t first =
        floor + std::max(std::int64_t(0), std::min(quiet - 40, d_next) - floor) / step * step;
    set_end(d_boundaries.find_end({first, first, true, code_state(first)}, quiet - 16,
                                  std::min(quiet + 16, latest), latest));
}

void frame_sequencer::set_end(std::int64_t end)
{
    const std::int64_t floor = std::max(d_released, d_signal.frame.training().size()),
                       step = d_signal.step();
    d_end = floor + std::max(end - floor, std::int64_t(0)) / step * step;
    d_latest_end.reset();
    const std::int64_t back = std::max(floor, *d_end - round_up(closing_length, step));
    if (back < d_next) {
        if (d_signal.config.code)
            d_code_states.resize(d_code_states.size() - (d_next - back) / step);
        d_writer.truncate(back);
        d_next = back;
    }
    d_lock.end_at(*d_end);
}

/// The last symbols of a frame, and all of a short one, are too few for the health to speak of.
bool frame_sequencer::is_damaged(std::int64_t end, boundary_detector::verdict next)
{
    return d_lock.trouble() ||
           (next != boundary_detector::verdict::present && d_boundaries.stops_early(end)) ||
           (end - d_first <= longest_still && !d_tracker.fading() &&
            d_boundaries.has_bad_stretch(d_first, end));
}

bool frame_sequencer::close(bool may_continue, std::optional<std::int64_t> stream_end, output& out)
{
    const std::int64_t end = d_end.value_or(d_next), from = d_next;
    if (!d_signal.config.payload_length)
        d_equalizer.set_in_run(false); // That was only the silence after the end.
    may_continue = may_continue && !d_signal.blind() && d_signal.frame.first() == 0 && !d_still &&
                   (d_trained || d_coasted > 0);
    retune(double(from + end) / 2 + double(d_estimate.centre()), pass::final);
    symbol_window plan = plan_block(
        end + (may_continue ? round_up(d_boundaries.training_reach(), d_signal.step()) : 0));
    const symbol_window open = plan;
    d_equalizer.detect(d_estimate, open);
    if (d_still && end > from)
        judge_and_learn(end, open);
    auto next =
        may_continue ? d_boundaries.check_training(end) : boundary_detector::verdict::absent;
    if (may_continue && next != boundary_detector::verdict::present && repair(end))
        return false;
    if (d_repaired && next != boundary_detector::verdict::present) { // The training is there; the
                                                                     // way to it was lost again.
        d_lock.mark_broken();
        if (reinitialize(end)) {
            next = boundary_detector::verdict::present;
        }
    }
    const bool coasts =
        may_continue && next != boundary_detector::verdict::present && may_coast(end);
    if (coasts) {
        d_estimate.put_training(d_signal, end);
        next = boundary_detector::verdict::present;
    }
    plan.end = end;
    plan.terminated = true;
    if (end > from) {
        if (next == boundary_detector::verdict::present)
            d_equalizer.detect(d_estimate, plan);
        else if (!d_boundaries.ends_in_silence(plan))
            d_equalizer.detect(d_estimate, open);
        commit(plan, end);
    }

    const bool cut_short = stream_end && d_estimate.position_of(end - 1, d_estimate.peak()) >
                                             double(*stream_end + d_estimate.sps);
    // A transmitter may start its rotation afresh with each frame, which looks like a slip.
    const bool slipped = next == boundary_detector::verdict::slipped &&
                         (d_signal.config.rotation == 0 || d_lock.weakest());
    if (slipped || (d_signal.config.payload_length && (cut_short || is_damaged(end, next))))
        d_lock.mark_broken();
    d_writer.describe(d_estimate, d_equalizer, d_trained && d_lock.locked(),
                      d_lock.snr(d_equalizer.snr()));
    d_writer.end(out);
    d_writer.report(d_released == d_first ? end - d_first : end - from, out);
    if (next == boundary_detector::verdict::present) {
        d_estimate.renumber(end, d_signal.config.rotation);
        d_estimate.put_training(d_signal);
        begin_frame(0);
        d_period = end;
        d_trained = !coasts;
        d_coasted = coasts ? d_coasted + 1 : 0;
        return true;
    }
    const std::int64_t resume = std::max(std::min(end - 16, d_lock.trouble().value_or(end) - 64),
                                         d_signal.frame.training().size() / 2);
    d_resume = d_estimate.position_of(d_signal.blind() ? end : resume, d_estimate.peak());
    d_part = part::over;
    return false;
}

} // namespace gr::mlse
