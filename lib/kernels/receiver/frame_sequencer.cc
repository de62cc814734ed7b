// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/receiver/frame_sequencer.h"

#include "core/round_up.h"
#include "dsp/vector_ops.h"
#include "estimate/lms_tracker.h"

namespace gr::mlse
{
namespace
{

/// Symbols past a block that its look-ahead, the channel and the filter may read. A long channel
/// reads further, past a shorter block.
constexpr std::int64_t margin = 640;
constexpr std::int64_t longest_padding = 1 << 20;

/// The noise that the detector sees, over the signal.
double relative_noise(const channel_estimate& estimate)
{
    return estimate.noise.whitened_power / (estimate.energy() + 1e-12);
}

std::unique_ptr<channel_tracker> make_tracker(const signal_model& signal, sampler& source,
                                              channel_estimate& estimate,
                                              adaptive_equalizer& equalizer)
{
    if (signal.config.tracking == tracking_method::lms)
        return std::make_unique<lms_tracker>(signal, source, estimate, equalizer);
    return std::make_unique<kalman_tracker>(signal, source, estimate, equalizer);
}

} // namespace

frame_sequencer::frame_sequencer(const signal_model& model, sampler& source, frame_writer& output)
    : frame_reception(model, source, output), d_fixed(model, source, estimate, equalizer),
      d_following(make_tracker(model, source, estimate, equalizer)),
      d_combining(model, source, estimate), d_ends(*this, d_fixed), d_closer(*this)
{
}

void frame_sequencer::start(const acquired& found)
{
    estimate = found.state;
    tracker = found.whole ? &d_fixed : d_following.get();
    tracker->start(found.quality);
    if (found.whole)
        d_first_fit = found.quality;
    d_combining.start();
    begin_frame();
    frame.trained = found.locked;
    d_fitted_noise = relative_noise(estimate);
    d_stale = false;
    lock.add_training(equalizer.snr(), equalizer.expected_mse(), found.quality.rows);
    if (found.misfit)
        lock.add_misfit(found.fitted.end);
    // Paths that move are known best in the middle of the fit.
    const std::int64_t learned =
        found.moves ? std::max<std::int64_t>((found.fitted.first + found.fitted.end) / 2, 0)
                    : found.fitted.end;
    if (frame.first < 0) {
        d_state = state::backward;
        d_backward = {frame.first, found.whole ? frame.first : learned};
        return;
    }
    // What the acquisition has fitted of the training need not be learned again.
    if (!signal.front_end)
        frame.next = std::min(learned, frame.map.training().end);
    constexpr std::int64_t enough_phases = 64;
    // The last rows hold some of the data, which may not be decided yet.
    const std::int64_t clean = std::max<std::int64_t>(
        frame.next - (found.fitted.end > frame.next + estimate.centre() ? 0 : estimate.centre()),
        0);
    if (clean >= monitored_group)
        lock.add_fitted(
            {clean - std::min(clean, enough_phases) / monitored_group * monitored_group, clean});
    tracker->begin_forward();
}

void frame_sequencer::begin_frame()
{
    d_state = state::forward;
    frame = frame_progress(signal);
    d_block_length.reset();
    lock.restart();
    d_ends.restart();
    tones.restart();
    d_undescribed = std::numeric_limits<int>::max();
    writer.begin(estimate);
}

std::int64_t frame_sequencer::delay() const
{
    const auto length = std::int64_t(signal.config.payload_length.value_or(0));
    const std::int64_t held = !signal.config.payload_length ? holdback()
                              : is_held_whole()             ? length + boundaries.training_reach()
                                                            : -frame.map.first();
    return std::min(held + (is_held_whole() ? 0 : longest_block) + margin + 512,
                    signal.patience() + signal_model::filter_delay * signal.parts() -
                        frame.map.first());
}

std::int64_t frame_sequencer::block_length() const
{
    if (!d_block_length)
        d_block_length =
            std::min({tracker->block_length(frame.next, 1), d_combining.interval(),
                      estimate.span() > longest_span ? longest_block / 2 : longest_block,
                      std::max<std::int64_t>(signal.patience() / 3 / 8 * 8, 8)});
    return *d_block_length;
}

std::int64_t frame_sequencer::needs(sampler& source) const
{
    std::int64_t end = d_state == state::backward ? std::max<std::int64_t>(d_backward.end, 0)
                                                  : frame.next + block_length();
    const std::optional<std::int64_t> last = frame.map.end();
    if (last)
        end =
            d_state == state::closing ? *last + boundaries.training_reach() : std::min(end, *last);
    const std::int64_t combined =
        estimate.sync.combining
            ? std::int64_t(estimate.sync.combining->filters[0].ahead()) / estimate.sps
            : 0;
    end = std::min(
        end + std::max({std::min(margin, 192 + 6 * estimate.span() + combined), 3 * estimate.span(),
                        estimate.is_long() ? equalizer.lookahead() + estimate.span() : 0}),
        std::max(frame.next, frame.map.training().end) + signal.patience() - unreleased());
    // Where silence follows a frame, there is nothing to wait for.
    constexpr std::int64_t silence = 12;
    const std::int64_t over =
        last.value_or(unbounded) + estimate.span() - estimate.centre() + combined + silence;
    constexpr double faded_mse = 0.15; // Above this, a fade could pass for silence.
    if (over >= end || !signal.frame.end() || frame.period ||
        (tracker->fading() && equalizer.expected_mse() > faded_mse))
        return std::int64_t(position_of(end));
    const auto early = std::int64_t(position_of(over));
    if (early >= source.end())
        return early;
    source.stop_at(early);
    const double left =
        energy(source.read(estimate.sync, (over + estimate.centre() - silence) * estimate.sps,
                           (over + estimate.centre()) * estimate.sps)) /
        silence;
    return left < 1.5 * double(estimate.sps) * estimate.noise.power + 0.05 * estimate.energy()
               ? early
               : std::int64_t(position_of(end));
}

/// The decided symbols that wait in case a frame of unknown length has ended.
std::int64_t frame_sequencer::unreleased() const
{
    return signal.frame.end() ? 0 : std::min(holdback(), signal.patience() / 4);
}

/// Only finding a frame's end, or a repair, goes back over what is decided.
std::int64_t frame_sequencer::oldest_symbol() const
{
    if (frame.next < 0 || frame.next - frame.first <= longest_still || is_held_whole())
        return frame.first;
    if (!signal.frame.end())
        return frame.next - holdback() - longest_block;
    const std::int64_t repaired =
        frame.map.end().value_or(frame.next) - closing_length * frame.step - longest_block;
    return std::min(frame.next, lock.weakest() ? repaired : frame.next - longest_block) - 256;
}

std::int64_t frame_sequencer::oldest_needed() const
{
    const std::int64_t trouble =
        std::max(lock.first_doubt().value_or(frame.next), frame.next - 16 * longest_block);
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
    bool carries_on = false;
    if (d_state == state::closing)
        carries_on = close(may_continue, stream_end, out);
    else if (d_state == state::backward)
        step_backward();
    else if (!pad(stream_end, out))
        step_forward(stream_end, out);
    d_block_length.reset();
    return carries_on;
}

/// Carries the estimate back from a training: from a midamble to the frame's first symbol, or from
/// the next frame's into a fade.
void frame_sequencer::step_backward()
{
    if (!d_backward.empty() && d_backward.end > before_stream()) {
        const std::int64_t end = d_backward.end;
        const segment_view part = frame.map.at(end - 1);
        const std::int64_t first =
            std::max({part.first, d_backward.first, end - tracker->block_length(end, -1)});
        tracker->prepare({first, end}, -1, pass::uncoded);
        // In a training, only the data that interferes with it is decided.
        const std::int64_t lead = first - equalizer.lookahead() - estimate.span();
        const symbol_window window =
            part.known ? symbol_window{std::min(lead, part.first), part.first, true, 0}
                       : symbol_window{lead, end, true, 0};
        const bool fitted =
            part.first > frame.first && !part.known && !frame.repaired; // By the acquisition.
        if (window.end > window.first)
            equalizer.detect_back(estimate, window);
        if (!part.known && lead < part.first)
            estimate.put_training(signal);
        const fit_report report = tracker->assess({first, end}, window);
        if (report.retry)
            return;
        if (report.excess < 3 || fitted || report.training_seen)
            tracker->update({first, end}, window, report);
        d_backward.end = first;
        return;
    }
    d_state = state::forward;
    if (frame.repaired)
        return;
    tracker->predict(double(frame.first), pass::uncoded);
    boundaries.settle_start(frame.first, frame.map.at(frame.first).end);
    tracker->begin_forward();
}

/// No symbol before this one has any part in the stream.
std::int64_t frame_sequencer::before_stream() const
{
    return std::int64_t(-position_of(0) / (estimate.sync.rate * double(estimate.sps))) - margin;
}

/// Far outside the stream there is nothing to follow. Returns false if the next symbol is not
/// there.
bool frame_sequencer::pad(std::optional<std::int64_t> stream_end, output& out)
{
    const std::int64_t from = frame.next;
    std::int64_t limit = std::min(before_stream(), -margin);
    if (const std::optional<std::int64_t> frame_end = frame.map.end();
        frame_end && stream_end && from > frame.map.training().end &&
        position_of(from - margin) > double(*stream_end) &&
        position_of(from - longest_padding) <= double(*stream_end))
        limit = *frame_end - margin;
    const std::int64_t end = from + std::min(limit - from, longest_block) / frame.step * frame.step;
    if (end <= from)
        return false;
    tracker->predict(double(estimate.sync.anchor) / double(estimate.sps), pass::final);
    const symbol_window window = window_for(end);
    equalizer.detect(estimate, window);
    lock.add_missing({from, end});
    commit(window, end);
    publish(end - from, out);
    estimate.symbols.forget_before(oldest_symbol() - 2 * margin);
    return true;
}

/// Symbols decided in the silence after a frame would spoil many of a long channel's last rows.
symbol_window frame_sequencer::cut_at_silence(symbol_window window)
{
    const std::int64_t end = frame.map.end().value_or(unbounded);
    if (long_tail() > 0 && !window.terminated && window.end > end && window.first < end &&
        boundaries.is_quiet_before(end + estimate.span() - boundaries.main_lag() +
                                   shortest_block)) {
        std::ranges::fill(estimate.symbols.range(end, window.end + 2 * estimate.span()), sample{});
        window.end = end;
        window.terminated = true;
    }
    return window;
}

void frame_sequencer::step_forward(std::optional<std::int64_t> stream_end, output& out)
{
    const std::int64_t from = frame.next;
    const segment_view part = frame.map.at(from);
    const std::optional<std::int64_t> frame_end = frame.map.end();
    const std::int64_t length = std::min(block_length(), suspect_stretch() || d_ends.next_training()
                                                             ? suspect_block
                                                             : longest_block),
                       scrap = std::min(length, shortest_block) / 2;
    std::int64_t limit = part.end;
    if (limit == unbounded && frame_end)
        limit = tracker->follows()
                    ? *frame_end -
                          round_up(length < shortest_block ? closing_length / 2 : closing_length,
                                   frame.step)
                    : from;
    // A frame that the stream cuts off is padded to its length, but not without end.
    if (frame_end && stream_end && from > frame.map.training().end &&
        position_of(from - longest_padding) > double(*stream_end)) {
        frame.map.end_at(limit = from);
        lock.add_missing({from - 1, from});
    }
    if (limit <= from + (part.end == unbounded ? scrap : 0)) {
        d_state = state::closing;
        return;
    }
    std::int64_t end = from + round_up(length, frame.step);
    if (end + scrap > limit)
        end = limit;
    tracker->prepare({from, end}, 1, pass::final);
    if (!frame_end)
        d_ends.remember(from);
    // A null lets decisions explain a gap, so a long block could run through one into the next
    // frame.
    if (!frame_end && !part.known && !signal.blind() && end - from > suspect_block)
        end = boundaries.until_silence({from, end}, round_up(suspect_block, frame.step));
    const symbol_window window = cut_at_silence(window_for(end));
    if (window.end > window.first)
        equalizer.detect(estimate, window);
    const bool in_run =
        !part.known && equalizer.ends_in_a_run(std::max(end - 8, from) - window.first);
    if (in_run && equalizer.set_in_run(true))
        return; // It is done again.
    if (!judge_and_learn({from, end}, window))
        return;
    commit(window, end);
    lock.look_for_slips(false);
    if (!in_run)
        equalizer.set_in_run(false);
    if (!lock.trouble())
        review(end - from);
    if (const std::optional<double> next = d_ends.next_training(); next && !frame.map.end())
        set_end(d_ends.end_before(*next));
    if (!frame.map.end() && !part.known && from >= 0)
        set_end(d_ends.watch(from, stream_end));
    publish(end - from, out);
    estimate.symbols.forget_before(oldest_symbol() - 2 * margin);
}

void frame_sequencer::review(std::int64_t fresh)
{
    tracker->review();
    const std::int64_t sure = lock.last_unclear() ? lock.last_unclear()->end : frame.first;
    if (signal.config.tracking == tracking_method::kalman &&
        d_combining.review({sure, frame.next}, fresh, *tracker))
        lock.forget_channel();
}

void frame_sequencer::publish(std::int64_t symbols, output& out)
{
    const std::optional<std::size_t> length = signal.config.payload_length;
    if (is_held_whole())
        return;
    const std::int64_t safe =
        length ? frame.next
               : std::min(frame.next - (lock.trouble() ? holdback() : unreleased()),
                          d_ends.suspected_end() - 2 * closing_length);
    const bool locked = frame.trained && lock.locked(safe);
    d_undescribed += symbols;
    if (d_undescribed >= std::int64_t(signal.config.status_interval) / 2 ||
        locked != d_described_lock || frame.released == frame.first) {
        describe(locked);
        d_described_lock = locked;
        d_undescribed = 0;
    }
    writer.report(symbols, out);
    if (safe > frame.floor() && (length || !frame.map.end())) {
        frame.released = frame.step_at_or_before(safe);
        settle(frame.released);
        writer.release(frame.released, out);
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
    const std::int64_t back =
        std::max(frame.floor(), last - round_up(closing_length + 2 * long_tail(), frame.step));
    if (back < frame.next)
        take_back(back);
    d_block_length.reset();
    lock.end_at(long_tail() > 0 ? back : last);
}

bool frame_sequencer::close(bool may_continue, std::optional<std::int64_t> stream_end, output& out)
{
    const std::int64_t from = frame.next;
    const frame_closer::outcome result = d_closer.close(may_continue, stream_end);
    if (result.repair) {
        d_backward = *result.repair;
        d_state = state::backward;
        return false;
    }
    const std::int64_t end = frame.next;
    const bool locked = frame.trained && lock.locked();
    if (out.wants_reports)
        describe(locked);
    settle(end);
    writer.end(out);
    writer.report(end - (frame.released == frame.first ? frame.first : from), out);
    if (result.turn) {
        carry_on(*result.turn, result.on_trust, locked);
        return true;
    }
    d_resume = estimate.position_of(signal.blind() ? end : result.resume, estimate.peak());
    d_state = state::idle;
    return false;
}

void frame_sequencer::carry_on(double turn, bool on_trust, bool locked)
{
    constexpr double error_free_mse = 0.1;
    const std::int64_t end = frame.next;
    const unsigned flywheel = on_trust ? frame.flywheel + 1 : 0;
    d_stale = !on_trust && (!locked || lock.first_doubt() ||
                            (relative_noise(estimate) > 2 * d_fitted_noise &&
                             equalizer.expected_mse() > error_free_mse));
    estimate.renumber(end, signal.config.rotation * double(end) + turn);
    estimate.put_training(signal);
    if (!tracker->follows()) {
        tracker = d_following.get();
        tracker->start(d_first_fit);
    }
    begin_frame();
    frame.period = end;
    frame.trained = !on_trust;
    frame.flywheel = flywheel;
}

std::optional<double> frame_sequencer::wants_fresh_fit() const
{
    return d_stale ? std::optional(estimate.position_of(0, estimate.peak())) : std::nullopt;
}

/// What the tracker knows of fading is worth keeping, unless the fresh fit is far better.
void frame_sequencer::offer(const acquired& fresh)
{
    const std::optional<std::int64_t> period = frame.period;
    d_stale = false;
    if (fresh.locked &&
        relative_noise(fresh.state) < (tracker->fading() ? 0.4 : 1.5) * relative_noise(estimate)) {
        start(fresh);
        frame.period = period;
    } else {
        d_fitted_noise = relative_noise(estimate);
    }
}

} // namespace gr::mlse
