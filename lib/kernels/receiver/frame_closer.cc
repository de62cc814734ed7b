// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/receiver/frame_closer.h"

#include "core/round_up.h"

#include <utility>

namespace gr::mlse
{
namespace
{
/// A signal that stops early has more often been cut short than lost samples on the way.
constexpr double slip_if_short = 0.3;
/// Decisions that are this much like the training are taken for it, unchecked.
constexpr double plain_resemblance = 0.65;
} // namespace

void frame_closer::reset()
{
    d_turns = false;
    d_unturned = 0;
}

symbol_range frame_closer::payload(std::int64_t end) const
{
    return {std::min(d_in.frame.floor(), end), end};
}

/// The part of a window that shows what follows the frame. A frame that was fitted whole has the
/// acquisition's decisions before that.
symbol_window frame_closer::near_end(symbol_window window, std::int64_t end) const
{
    if (!d_in.tracker->follows() && !d_in.signal.config.code)
        window.first = std::max(window.first, end - closing_length / 2 - 2 * d_in.estimate.span());
    return window;
}

frame_closer::outcome frame_closer::close(bool may_continue, std::optional<std::int64_t> stream_end)
{
    const frame_progress& frame = d_in.frame;
    const std::int64_t from = frame.next, end = frame.map.end().value_or(from);
    const bool has_length = d_in.signal.frame.end().has_value(), follows = d_in.tracker->follows();
    if (!has_length)
        d_in.equalizer.set_in_run(false); // That was only the silence after the end.
    const bool plainly_silent =
        has_length && end > from && !d_in.tracker->fading() && d_in.boundaries.is_silent_from(end);
    may_continue = may_continue && !plainly_silent && !d_in.signal.blind() &&
                   frame.map.first() == 0 && (follows || (has_length && d_in.estimate.is_long())) &&
                   (frame.trained || frame.flywheel > 0);
    const std::int64_t beyond =
        may_continue ? round_up(d_in.boundaries.training_reach(), frame.step) : 0;
    d_in.tracker->prepare({from, end + beyond}, 1, pass::final);
    const symbol_window open = d_in.window_for(end + beyond);
    if (!plainly_silent)
        d_in.equalizer.detect(d_in.estimate, near_end(open, end));

    outcome result;
    if (may_continue && !follow_training(end, result))
        return result;
    if (beyond > 0 && d_in.tracker->fading()) {
        d_in.tracker->predict(double(from + end) / 2, pass::final);
        if (!result.turn)
            d_in.equalizer.detect(d_in.estimate, open);
    }
    const bool silent = end > from && decide_last(open, end,
                                                  result.turn      ? sequel::training
                                                  : plainly_silent ? sequel::silence
                                                                   : sequel::unknown);
    d_in.lock.look_for_slips(true);
    if (result.turn && !result.on_trust)
        judge_turn(end, *result.turn);
    const std::optional<std::int64_t> early =
        has_length && !result.turn
            ? check_end({open.first, end, true, open.code_state}, silent, stream_end)
            : std::nullopt;
    result.resume = std::max(
        std::min(early.value_or(end) - 16, d_in.lock.first_doubt().value_or(end + 64) - 64),
        d_in.searchable_from());
    return result;
}

/// Takes the taps from a training at this symbol alone, if one is there.
bool frame_closer::reinitialize(std::int64_t training)
{
    const std::optional<std::vector<sample>> taps = d_in.boundaries.refit_training(training);
    if (taps) {
        d_in.estimate.put_training(d_in.signal, training,
                                   d_in.signal.config.rotation * double(training));
        d_in.tracker->reinitialize(*taps, d_in.boundaries.training_rows(training));
    }
    return taps.has_value();
}

/// Returns false if the frame must be repaired. If the next training does not fit the taps, and
/// there was a deep fade, they went astray in it. They start again from that training, and run back
/// to the fade, from where it is all decided anew.
bool frame_closer::follow_training(std::int64_t end, outcome& result)
{
    frame_progress& frame = d_in.frame;
    std::optional<double>& turn = result.turn;
    turn = d_in.boundaries.check_training(end);
    // After a deep fade, a turn is taken for a slip unless this transmitter is known to make them.
    const bool slipped = turn.value_or(0) != 0 && !d_turns && !d_in.signal.ignores_slips() &&
                         d_in.tracker->fading() && d_in.lock.weakest();
    if ((!turn || slipped) && d_in.may_repair() && reinitialize(end)) {
        frame.repaired = true;
        d_in.take_back(std::clamp(
            d_in.lock.weakest().value_or(end),
            std::min(frame.next, std::max(frame.floor(), frame.next - longest_block)), frame.next));
        result.repair = {frame.next, end};
        return false;
    }
    if (slipped || (frame.repaired && !turn))
        d_in.lock.add_slip_within(payload(end), 1);
    if (!turn && frame.repaired && reinitialize(end)) { // The way to the training was lost again.
        turn = 0;
        d_lost_way = true;
    }
    result.on_trust = !turn && d_in.may_flywheel(end);
    if (result.on_trust) {
        d_in.estimate.put_training(d_in.signal, end, d_in.signal.config.rotation * double(end));
        turn = 0;
    }
    return true;
}

/// `open` ran on past the end. Known symbols there, or silence, make for better decisions. Returns
/// whether there is silence.
bool frame_closer::decide_last(const symbol_window& open, std::int64_t end, sequel next)
{
    const symbol_window closed{open.first, end, true, open.code_state};
    const symbol_range last{d_in.frame.next, end};
    const bool found_silence =
        next == sequel::unknown && d_in.boundaries.ends_in_silence(near_end(closed, end));
    const symbol_window& used = next != sequel::unknown || found_silence ? closed : open;
    if (next == sequel::silence)
        d_in.boundaries.put_silence(end);
    if (!found_silence || near_end(closed, end).first > closed.first)
        d_in.equalizer.detect(d_in.estimate, used);
    if (d_in.tracker->follows())
        d_in.lock.add_unjudged(last);
    else
        d_in.judge_and_learn(last, used);
    d_in.commit(closed, end);
    return found_silence || next == sequel::silence;
}

void frame_closer::judge_turn(std::int64_t end, double turn)
{
    if (std::exchange(d_lost_way, false))
        return;
    // A transmitter that turns its trainings leaves one in so many as it is.
    const double odds = d_unturned * std::log(d_in.signal.constellation.symmetry);
    if (turn == 0 || !d_turns || d_in.lock.trust().first_slip())
        d_in.lock.add_next_training(payload(end), turn != 0, d_turns ? 0 : odds);
    // One slip is likelier than a transmitter's turns, but two in a row are not.
    d_turns = d_turns || (turn != 0 && (d_unturned == 0 || !d_in.lock.trust().first_slip()));
    d_unturned = turn == 0 ? d_unturned + 1 : 0;
}

/// No training was seen at the end. Returns where one starts before it, if one does.
std::optional<std::int64_t> frame_closer::check_end(const symbol_window& closed, bool silent,
                                                    std::optional<std::int64_t> stream_end)
{
    const signal_model& signal = d_in.signal;
    channel_estimate& estimate = d_in.estimate;
    const std::int64_t end = closed.end;
    if (stream_end) {
        const auto last = std::int64_t(std::ceil(
            (double(*stream_end + estimate.sps) - estimate.position_of(0, estimate.peak())) /
            (estimate.sync.rate * double(estimate.sps))));
        if (last < end) {
            d_in.lock.add_missing({std::max(last - 1, d_in.frame.floor()), end});
            return {};
        }
    }
    if (const std::optional<std::int64_t> trouble = d_in.lock.trouble())
        d_in.lock.add_missing({std::max(*trouble, d_in.frame.floor()), end});
    if (!d_in.lock.trouble() && d_in.boundaries.is_quiet_before(end)) {
        d_in.lock.add_missing(
            {std::max(d_in.boundaries.quiet_since(end - 96, end) - 8, d_in.frame.floor()), end});
        return {};
    }
    // After an early stop, wrong decisions explain the silence better if they go on past the end.
    if (silent || (d_in.boundaries.is_quiet_about(end) && !d_in.lock.trouble())) {
        const std::int64_t missing =
            d_in.lock.trouble() ? 0 : d_in.boundaries.missing_before(closed);
        if (missing > 0)
            d_in.lock.add_missing({end - missing, end});
        if (missing > 0 || (d_in.lock.trouble() && d_in.boundaries.is_quiet_before(end)))
            d_in.lock.add_slip_within(payload(end), slip_if_short);
        return {};
    }
    if (d_in.frame.map.first() != 0 || signal.config.expect_starts)
        return {};

    // The signal goes on. If samples were lost, the next training is among the decisions.
    const std::int64_t reach = round_up(d_in.boundaries.training_reach(), d_in.frame.step);
    if (!d_in.tracker->follows()) {
        if (!signal.config.code)
            d_in.equalizer.detect(estimate, {std::max(closed.first, end - closing_length / 2),
                                             end + reach + d_in.equalizer.lookahead(), false, 0});
        if (const std::optional<double> turn = d_in.boundaries.check_training(end)) {
            judge_turn(end, *turn);
            return {};
        }
    }
    const std::optional<std::int64_t> early = d_in.boundaries.spot_training(
        std::max(d_in.frame.floor(), end - 2 * longest_block), end, plain_resemblance);
    if (early) {
        d_in.lock.add_slip_within(payload(*early), 1);
        d_in.lock.add_missing({*early, end});
    }
    return early;
}

} // namespace gr::mlse
