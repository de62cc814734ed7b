// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/receiver/frame_sequencer.h"

#include "core/round_up.h"
#include "estimate/lms_tracker.h"

namespace gr::mlse
{
namespace
{

/// Symbols past a block that its look-ahead, the channel and the filter may read.
constexpr std::int64_t margin = 640;
/// A frame up to this long is held back whole, so that its tag can speak for all of it.
constexpr std::int64_t longest_held = 16384;
constexpr std::int64_t longest_padding = 1 << 20;
constexpr std::int64_t closing_length = 32;

std::unique_ptr<channel_tracker> make_tracker(const signal_model& signal, sampler& source,
                                              channel_estimate& estimate,
                                              adaptive_equalizer& equalizer)
{
    if (signal.config.tracking == tracking_method::lms)
        return std::make_unique<lms_tracker>(signal, source, estimate, equalizer);
    return std::make_unique<kalman_tracker>(signal, source, estimate, equalizer);
}

} // namespace

frame_sequencer::frame_sequencer(const signal_model& model, sampler& source, frame_writer& writer)
    : frame_reception(model, source), d_source(source), d_writer(writer),
      d_fixed(model, source, estimate, equalizer),
      d_following(make_tracker(model, source, estimate, equalizer)), d_ends(*this)
{
}

void frame_sequencer::start(acquired found, std::int64_t first)
{
    estimate = std::move(found.state);
    tracker = found.whole ? &d_fixed : d_following.get();
    tracker->start(found.quality);
    begin_frame(first);
    frame.trained = found.locked;
    lock.add_training(equalizer.snr(), equalizer.expected_mse(), found.quality.rows);
    // What the acquisition has fitted of the training need not be learned again.
    if (first < 0 && !signal.blind()) {
        d_state = state::backward;
        d_backward = {first, found.whole ? first : std::max<std::int64_t>(found.first, 0)};
        return;
    }
    if (!signal.blind() && !signal.front_end)
        frame.next = std::min(found.end, frame.map.training().end);
    tracker->begin_forward();
}

void frame_sequencer::begin_frame(std::int64_t first)
{
    d_state = state::forward;
    frame = {signal, first};
    lock = {};
    d_ends.restart();
    d_undescribed = std::numeric_limits<int>::max();
    d_writer.begin(estimate, first);
}

std::int64_t frame_sequencer::needs() const
{
    std::int64_t end = d_state == state::backward
                           ? std::max<std::int64_t>(d_backward.end, 0)
                           : frame.next + tracker->block_length(frame.next, 1);
    if (const std::optional<std::int64_t> last = frame.map.end())
        end =
            d_state == state::closing ? *last + boundaries.training_reach() : std::min(end, *last);
    return std::int64_t(position_of(end + std::min(margin, 192 + 6 * estimate.span())));
}

/// Only finding a frame's end, or a repair, goes back over what is decided.
std::int64_t frame_sequencer::oldest_symbol() const
{
    if (frame.next < 0 || frame.next - frame.first <= longest_still)
        return frame.first;
    if (!signal.frame.end())
        return frame.next - holdback() - longest_block;
    const std::int64_t repaired =
        frame.map.end().value_or(frame.next) - closing_length * frame.step - longest_block;
    return std::min(frame.next, lock.weakest() ? repaired : frame.next) - 256;
}

std::int64_t frame_sequencer::oldest_needed() const
{
    const std::int64_t trouble =
        std::max(lock.trouble().value_or(frame.next), frame.next - 4 * longest_held);
    return std::int64_t(position_of(std::min(trouble, oldest_symbol())));
}

std::optional<double> frame_sequencer::next_training() const
{
    const std::optional<std::int64_t> end = frame.map.end();
    return d_state == state::closing && end ? std::optional(position_of(*end)) : std::nullopt;
}

std::optional<symbol_range> frame_sequencer::suspect_stretch() const
{
    return open_ended() && d_state == state::forward ? d_ends.suspect_stretch() : std::nullopt;
}

bool frame_sequencer::step(bool may_continue, std::optional<std::int64_t> stream_end, output& out)
{
    if (d_state == state::closing)
        return close(may_continue, stream_end, out);
    if (d_state == state::backward)
        step_backward();
    else
        step_forward(stream_end, out);
    return false;
}

/// Carries the estimate back from a training: from a midamble to the frame's first symbol, or from
/// the next frame's into a fade.
void frame_sequencer::step_backward()
{
    if (!d_backward.empty()) {
        const std::int64_t end = d_backward.end;
        const segment_view part = frame.map.at(end - 1);
        const std::int64_t first = std::max(part.known ? part.first : d_backward.first,
                                            end - tracker->block_length(end, -1));
        tracker->predict(double(first + end) / 2, pass::uncoded);
        const std::int64_t lead = first - equalizer.lookahead() - estimate.span();
        if (!part.known || lead < part.first)
            equalizer.detect(estimate, {lead, part.known ? part.first : end, true, 0});
        tracker->update_backward({first, end});
        d_backward.end = first;
        return;
    }
    d_state = state::forward;
    if (frame.repaired) // Its look-ahead may have run over the training.
        return estimate.put_training(signal);
    tracker->predict(double(frame.first), pass::uncoded);
    boundaries.settle_start(frame.first, frame.map.at(frame.first).end);
    tracker->begin_forward();
}

/// The window that decides the symbols from the next to `end`. In a training it covers only the
/// data that interferes with them, if any.
symbol_window frame_sequencer::window_for(std::int64_t end) const
{
    const segment_view part = frame.map.at(frame.next);
    const std::int64_t lookahead =
        round_up(std::max(equalizer.lookahead(), estimate.centre() + 8), frame.step);
    if (part.known)
        return {part.end, part.end + (end + estimate.centre() > part.end ? lookahead : 0), false,
                frame.code_state(frame.next)};
    const std::int64_t first =
        std::max({part.first, frame.first, frame.next - round_up(equalizer.lead_in(), frame.step)});
    return {first, std::min(end + lookahead, part.end), end + lookahead >= part.end,
            frame.code_state(first)};
}

void frame_sequencer::step_forward(std::optional<std::int64_t> stream_end, output& out)
{
    const std::int64_t from = frame.next;
    const segment_view part = frame.map.at(from);
    const std::optional<std::int64_t> frame_end = frame.map.end();
    // Blind, what comes before the symbols that gave the lock may be noise.
    const bool trusted = !signal.blind() || from >= 0;
    std::int64_t limit = trusted ? part.end : 0;
    if (limit == unbounded && frame_end)
        limit = tracker->follows() ? *frame_end - round_up(closing_length, frame.step) : from;
    // A frame that the stream cuts off is padded to its length, but not without end.
    if (frame_end && stream_end && from > frame.map.training().end &&
        position_of(from - longest_padding) > double(*stream_end)) {
        frame.map.end_at(limit = from);
        lock.mark_broken();
    }
    if (limit <= from) {
        d_state = state::closing;
        return;
    }
    std::int64_t end = from + round_up(tracker->block_length(from, 1), frame.step);
    if (end + shortest_block / 2 > limit)
        end = limit;
    tracker->predict(double(from + end) / 2, pass::final);
    const symbol_window window = window_for(end);
    if (window.end > window.first)
        equalizer.detect(estimate, window);
    const bool in_run =
        !part.known && equalizer.ends_in_a_run(std::max(end - 8, from) - window.first);
    if (in_run && equalizer.set_in_run(true))
        return; // It is done again.
    if (trusted && !judge_and_learn({from, end}, window))
        return;
    commit(window, end);
    if (!in_run)
        equalizer.set_in_run(false);
    if (trusted && !lock.trouble())
        tracker->review();
    if (const std::optional<double> next = d_ends.next_training(); next && !frame.map.end())
        set_end(d_ends.end_before(*next));
    if (!frame.map.end() && !part.known && from >= 0)
        set_end(d_ends.watch(from, stream_end));
    publish(end - from, out);
    estimate.symbols.forget_before(oldest_symbol() - 2 * margin);
}

/// Returns false if the block must be done again, shorter.
bool frame_sequencer::judge_and_learn(symbol_range block, const symbol_window& window)
{
    const std::int64_t centre = estimate.centre();
    const std::span<const sample> samples = d_source.read(
        estimate.sync, (block.first + centre) * estimate.sps, (block.end + centre) * estimate.sps);
    const fit_report report = tracker->assess(block, window);
    if (report.retry)
        return false;
    const bool decided = covers(window, block);
    const double mse = decided ? equalizer.normalized_mse(block.first - window.first,
                                                          std::min<std::int64_t>(block.size(), 256))
                       : report.excess > 3 ? 1
                                           : 0;
    if (const std::optional<double> loss = report.training_loss)
        lock.add_training(equalizer.snr() / *loss, equalizer.expected_mse() * *loss,
                          double(block.size()));
    // The noise's model may have learned from an outburst, and then only the decisions tell.
    const bool poor = report.excess > 2 || (decided && mse > 5 * equalizer.expected_mse());
    if (decided && !tracker->fading())
        lock.add_noise(estimate.noise.whitened_power, equalizer.expected_mse(), block.first,
                       block.size());
    if (lock.add(signal, estimate, samples, block.first, poor, mse))
        tracker->update(block, window, report);
    return true;
}

void frame_sequencer::commit(const symbol_window& window, std::int64_t end)
{
    const bool known = frame.map.at(frame.next).known;
    if (!known || signal.front_end)
        d_writer.add(estimate, equalizer, window.first, frame.next, end);
    if (const auto& code = signal.config.code; code && !known)
        frame.code.append(
            *code,
            std::span(equalizer.found().inputs)
                .subspan((frame.next - window.first) / frame.step, (end - frame.next) / frame.step),
            holdback() + 3 * longest_block);
    frame.next = end;
}

void frame_sequencer::publish(std::int64_t symbols, output& out)
{
    const std::optional<std::size_t> length = signal.config.payload_length;
    if (length.value_or(SIZE_MAX) <= std::size_t(longest_held) && !signal.front_end)
        return;
    const std::int64_t safe = length ? frame.next : frame.next - symbols - holdback();
    const bool locked = frame.trained && lock.locked(safe);
    d_undescribed += symbols;
    if (d_undescribed >= std::int64_t(signal.config.status_interval) / 2 ||
        locked != d_described_lock || frame.released == frame.first) {
        d_writer.describe(estimate, equalizer, locked, lock.snr(equalizer.snr()));
        d_described_lock = locked;
        d_undescribed = 0;
    }
    d_writer.report(symbols, out);
    if (safe > (signal.blind() ? frame.released : frame.floor()) && (length || !frame.map.end())) {
        frame.released = signal.blind() ? safe : frame.step_at_or_before(safe);
        d_writer.release(frame.released, out);
    }
}

void frame_sequencer::end_before(double position) { set_end(d_ends.end_before(position)); }

/// Takes back what was decided near or past the end, if one is given.
void frame_sequencer::set_end(std::optional<std::int64_t> end)
{
    if (!end)
        return;
    const std::int64_t last = frame.step_at_or_before(*end);
    frame.map.end_at(last);
    const std::int64_t back = std::max(frame.floor(), last - round_up(closing_length, frame.step));
    if (back < frame.next) {
        frame.code.take_back(frame.steps_since(back));
        d_writer.truncate(back);
        frame.next = back;
    }
    lock.end_at(last);
}

/// Takes the taps from a training at this symbol alone, if one is there.
bool frame_sequencer::reinitialize(std::int64_t training)
{
    const std::optional<std::vector<sample>> taps = boundaries.refit_training(training);
    if (taps) {
        estimate.put_training(signal, training);
        tracker->reinitialize(*taps, boundaries.training_rows(training));
    }
    return taps.has_value();
}

/// The next training does not fit the taps, and there was a deep fade: they went astray in it. They
/// start again from that training, and run back to the fade, from where it is all decided anew.
bool frame_sequencer::repair(std::int64_t end)
{
    if (!may_repair() || !reinitialize(end))
        return false;
    frame.repaired = true;
    frame.next = std::clamp(
        lock.weakest().value_or(end),
        std::min(frame.next, std::max(frame.floor(), frame.next - longest_block)), frame.next);
    d_backward = {frame.next, end};
    d_writer.truncate(frame.next);
    d_state = state::backward;
    return true;
}

/// The last symbols of a frame, and all of a short one, are too few for the lock detector.
bool frame_sequencer::is_damaged(std::int64_t end, verdict next)
{
    return lock.trouble() || (next != verdict::present && boundaries.stops_early(end)) ||
           (end - frame.first <= longest_still && !tracker->fading() &&
            boundaries.has_bad_stretch(frame.first, end));
}

/// `open` ran on past the end. Known symbols there, or silence, make for better decisions.
void frame_sequencer::decide_last(const symbol_window& open, std::int64_t end,
                                  bool training_follows)
{
    const symbol_window closed{open.first, end, true, open.code_state};
    if (training_follows)
        equalizer.detect(estimate, closed);
    else if (!boundaries.ends_in_silence(closed))
        equalizer.detect(estimate, open);
    commit(closed, end);
}

bool frame_sequencer::close(bool may_continue, std::optional<std::int64_t> stream_end, output& out)
{
    const std::int64_t from = frame.next, end = frame.map.end().value_or(from);
    const bool has_length = signal.frame.end().has_value();
    if (!has_length)
        equalizer.set_in_run(false); // That was only the silence after the end.
    may_continue = may_continue && !signal.blind() && frame.map.first() == 0 &&
                   tracker->follows() && (frame.trained || frame.flywheel > 0);
    tracker->predict(double(from + end) / 2, pass::final);
    const symbol_window open =
        window_for(end + (may_continue ? round_up(boundaries.training_reach(), frame.step) : 0));
    equalizer.detect(estimate, open);
    if (!tracker->follows() && end > from)
        judge_and_learn({from, end}, open);

    verdict next = may_continue ? boundaries.check_training(end) : verdict::absent;
    if (may_continue && next != verdict::present && repair(end))
        return false;
    if (frame.repaired && next != verdict::present) {
        lock.mark_broken(); // The training is there, but the way to it was lost again.
        next = reinitialize(end) ? verdict::present : next;
    }
    const bool on_trust = may_continue && next != verdict::present && may_flywheel(end);
    if (on_trust) {
        estimate.put_training(signal, end);
        next = verdict::present;
    }
    if (end > from)
        decide_last(open, end, next == verdict::present);

    const bool cut_short = stream_end && estimate.position_of(end - 1, estimate.peak()) >
                                             double(*stream_end + estimate.sps);
    // A transmitter may start its rotation afresh with each frame, which looks like a slip.
    const bool slipped =
        next == verdict::slipped && (signal.config.rotation == 0 || lock.weakest());
    if (slipped || (has_length && (cut_short || is_damaged(end, next))))
        lock.mark_broken();
    d_writer.describe(estimate, equalizer, frame.trained && lock.locked(),
                      lock.snr(equalizer.snr()));
    d_writer.end(out);
    d_writer.report(end - (frame.released == frame.first ? frame.first : from), out);

    if (next == verdict::present) {
        const unsigned flywheel = on_trust ? frame.flywheel + 1 : 0;
        estimate.renumber(end, signal.config.rotation);
        estimate.put_training(signal);
        begin_frame(0);
        frame.period = end;
        frame.trained = !on_trust;
        frame.flywheel = flywheel;
        return true;
    }
    const std::int64_t resume = std::max(std::min(end - 16, lock.trouble().value_or(end) - 64),
                                         frame.map.training().size() / 2);
    d_resume = estimate.position_of(signal.blind() ? end : resume, estimate.peak());
    d_state = state::idle;
    return false;
}

} // namespace gr::mlse
