// SPDX-License-Identifier: GPL-3.0-or-later
// The follower at a frame's end: finding it, deciding the last symbols, and going on from there.
#include "receiver/follower.h"

#include "core/round_up.h"

namespace gr::mlse
{

std::optional<double> follower::next_training() const
{
    return d_part == part::closing && d_end ? std::optional(position_of(*d_end)) : std::nullopt;
}

std::optional<tap_range> follower::suspect_stretch() const
{
    // Once the thread has been lost, the decisions may never show a training again.
    const std::int64_t since =
        std::min({d_health.trouble().value_or(d_next), d_rumour.value_or(d_next),
                  d_health.broken() ? d_next - longest_block : d_next});
    if (!open_ended() || since == d_next || d_setup.blind() || d_part != part::body)
        return {};
    const std::int64_t first = std::max(since - 64, d_setup.training_length() / 2);
    return tap_range{std::int64_t(position_of(first)), std::int64_t(position_of(d_next))};
}

bool follower::training_is_at(std::int64_t symbol)
{
    retune(double(symbol + d_link.centre()), pass::final);
    return d_edges.check_training(symbol) == edge_judge::verdict::present || may_coast(symbol) ||
           (may_repair() && d_edges.refit_training(symbol));
}

/// Frames have come one after another, and now a fade is too deep to show whether the next has.
bool follower::may_coast(std::int64_t end) const
{
    return d_period == end && d_coasted < 3 && d_tracker.fading() &&
           d_stage.expected_doubt() > 0.7 && d_edges.saw_a_trace();
}

bool follower::may_repair() const
{
    return d_health.weakest() && !d_repaired && !d_lms && !d_setup.config.code;
}

/// Takes the taps from a training at this symbol alone, if one is there.
bool follower::reseat(std::int64_t training)
{
    const std::optional<std::vector<sample>> taps = d_edges.refit_training(training);
    if (!taps)
        return false;
    const tap_range fitted = d_edges.training_rows(training);
    d_link.taps = *taps;
    d_link.put_training(d_setup, training);
    d_tracker.reseat(d_link, (fitted.lead + fitted.end) / 2, double(fitted.end - fitted.lead));
    return true;
}

/// The next training does not fit the taps, and there was a deep fade: they went astray in it. They
/// start again from that training, and run back to the fade, from where it is all decided anew.
bool follower::repair(std::int64_t end)
{
    if (!may_repair() || !reseat(end))
        return false;
    d_repaired = true;
    d_back = end;
    d_back_to = std::clamp(
        d_health.weakest().value_or(end),
        std::min(d_next, std::max({d_released, d_setup.training_length(), d_next - longest_block})),
        d_next);
    d_next = d_back_to;
    d_writer.truncate(d_next);
    d_part = part::backward;
    return true;
}

void follower::watch_for_end(std::int64_t from, std::optional<std::int64_t> stream_end)
{
    d_rumour.reset();
    const std::int64_t length = d_setup.training_length(), reach = d_edges.training_reach();
    if (!d_setup.blind() && !d_setup.config.expect_starts)
        d_rumour = d_edges.spot_training(std::max(length, from - reach), d_next - reach);
    // In a fade the decisions may not show the training, but it tends to recur on time.
    const bool due = d_period && from - reach <= *d_period && *d_period < d_next - reach;
    for (const std::optional<std::int64_t> at : {due ? d_period : std::nullopt, d_rumour})
        if (at && (!d_rumour || *d_rumour >= *at - 8) && d_setup.head() == 0 &&
            (*at - length) % d_setup.step() == 0 && training_is_at(*at))
            return find_end(*at);
    const std::optional<std::int64_t> trouble = d_health.trouble();
    const bool past_the_end =
        stream_end && position_of(d_next - holdback() + 64) > double(*stream_end);
    // Blind, nothing is lost by starting again.
    const bool hopeless = d_health.hopeless() || (d_setup.blind() && d_health.broken());
    if (past_the_end || (trouble ? d_next - *trouble > holdback() - 128 : hopeless)) {
        // Blind, the count of symbols must go on unbroken to the end of the stream.
        const auto last = std::int64_t(
            std::ceil((double(stream_end.value_or(0)) - d_link.position_of(0, d_link.peak())) /
                          (d_link.sync.rate * double(d_link.phases)) -
                      0.25));
        if (d_setup.blind() && stream_end && last <= trouble.value_or(d_next) + 48)
            return set_end(last);
        find_end(d_next);
    }
}

void follower::end_before(double position)
{
    const double symbols = (position - position_of(0)) / (d_link.sync.rate * double(d_link.phases));
    const std::int64_t latest = std::llround(symbols) + d_setup.head();
    if (latest > d_next + 16 || d_next < d_setup.training_length() || d_part == part::backward)
        d_latest_end = position;
    else
        find_end(latest);
}

/// The signal may have stopped well before `latest`, even in a gap too short to have been noticed.
void follower::find_end(std::int64_t latest)
{
    const std::int64_t floor = std::max(d_released, d_setup.training_length()),
                       step = d_setup.step();
    const std::optional<std::int64_t> trouble =
        d_health.trouble() < latest ? d_health.trouble() : std::nullopt;
    if (latest <= floor || (latest == d_period && !trouble))
        return set_end(latest);
    const std::int64_t last = trouble ? std::min(latest, *trouble + 128) : latest;
    retune(double(trouble.value_or(latest) + d_link.centre()), pass::final);
    const std::int64_t quiet =
        d_edges.quiet_since(std::max(floor, trouble ? *trouble - 96 : latest - holdback()), last);
    if (trouble && quiet > *trouble + 64) // Not silence but something else took over.
        return set_end(*trouble - 16);
    const std::int64_t first =
        floor + std::max(std::int64_t(0), std::min(quiet - 40, d_next) - floor) / step * step;
    set_end(d_edges.find_end({first, first, true, code_state(first)}, quiet - 16,
                             std::min(quiet + 16, latest), latest));
}

void follower::set_end(std::int64_t end)
{
    const std::int64_t floor = std::max(d_released, d_setup.training_length()),
                       step = d_setup.step();
    d_end = floor + std::max(end - floor, std::int64_t(0)) / step * step;
    d_latest_end.reset();
    const std::int64_t back = std::max(floor, *d_end - round_up(closing_length, step));
    if (back < d_next) {
        if (d_setup.config.code)
            d_code_states.resize(d_code_states.size() - (d_next - back) / step);
        d_writer.truncate(back);
        d_next = back;
    }
    d_health.end_at(*d_end);
}

/// The last symbols of a frame, and all of a short one, are too few for the health to speak of.
bool follower::is_damaged(std::int64_t end, edge_judge::verdict next)
{
    return d_health.trouble() ||
           (next != edge_judge::verdict::present && d_edges.stops_early(end)) ||
           (end - d_first <= longest_still && !d_tracker.fading() &&
            d_edges.has_bad_stretch(d_first, end));
}

bool follower::close(bool may_continue, std::optional<std::int64_t> stream_end, output& out)
{
    const std::int64_t end = d_end.value_or(d_next), from = d_next;
    if (!d_setup.config.payload_length)
        d_stage.set_in_run(false); // That was only the silence after the end.
    may_continue = may_continue && !d_setup.blind() && d_setup.head() == 0 && !d_still &&
                   (d_trained || d_coasted > 0);
    retune(double(from + end) / 2 + double(d_link.centre()), pass::final);
    window_plan plan =
        plan_block(end + (may_continue ? round_up(d_edges.training_reach(), d_setup.step()) : 0));
    const window_plan open = plan;
    d_stage.detect(d_link, open);
    if (d_still && end > from)
        judge_and_learn(end, open);
    auto next = may_continue ? d_edges.check_training(end) : edge_judge::verdict::absent;
    if (may_continue && next != edge_judge::verdict::present && repair(end))
        return false;
    if (d_repaired &&
        next !=
            edge_judge::verdict::present) { // The training is there; the way to it was lost again.
        d_health.mark_broken();
        if (reseat(end)) {
            next = edge_judge::verdict::present;
        }
    }
    const bool coasts = may_continue && next != edge_judge::verdict::present && may_coast(end);
    if (coasts) {
        d_link.put_training(d_setup, end);
        next = edge_judge::verdict::present;
    }
    plan.end = end;
    plan.terminated = true;
    if (end > from) {
        if (next == edge_judge::verdict::present)
            d_stage.detect(d_link, plan);
        else if (!d_edges.ends_in_silence(plan))
            d_stage.detect(d_link, open);
        commit(plan, end);
    }

    const bool cut_short = stream_end && d_link.position_of(end - 1, d_link.peak()) >
                                             double(*stream_end + d_link.phases);
    // A transmitter may start its rotation afresh with each frame, which looks like a slip.
    const bool slipped = next == edge_judge::verdict::slipped &&
                         (d_setup.config.rotation == 0 || d_health.weakest());
    if (slipped || (d_setup.config.payload_length && (cut_short || is_damaged(end, next))))
        d_health.mark_broken();
    d_writer.describe(d_link, d_stage, d_trained && d_health.believable(),
                      d_health.snr(d_stage.snr()));
    d_writer.end(out);
    d_writer.report(d_released == d_first ? end - d_first : end - from, out);
    if (next == edge_judge::verdict::present) {
        d_link.renumber(end, d_setup.config.rotation);
        d_link.put_training(d_setup);
        begin_frame(0);
        d_period = end;
        d_trained = !coasts;
        d_coasted = coasts ? d_coasted + 1 : 0;
        return true;
    }
    const std::int64_t resume = std::max(std::min(end - 16, d_health.trouble().value_or(end) - 64),
                                         d_setup.training_length() / 2);
    d_resume = d_link.position_of(d_setup.blind() ? end : resume, d_link.peak());
    d_part = part::over;
    return false;
}

} // namespace gr::mlse
