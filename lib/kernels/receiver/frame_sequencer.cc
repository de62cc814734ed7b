// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/receiver/frame_sequencer.h"

#include "core/round_up.h"
#include "trellis/model.h"

namespace gr::mlse
{
namespace
{

/// Symbols past a block that its look-ahead, the channel and the filter may read.
constexpr std::int64_t margin = 640;
/// A frame up to this long is held back whole, so that its tag can speak for all of it.
constexpr std::int64_t longest_held = 16384;
constexpr std::int64_t longest_padding = 1 << 20;

/// Whether far more symbols equal the fourth before than chance would have it.
bool repeats(std::span<const std::uint8_t> symbols, std::size_t points)
{
    constexpr std::size_t period = 4;
    std::size_t same = 0;
    for (std::size_t k = period; k < symbols.size(); ++k)
        same += symbols[k] == symbols[k - period];
    return symbols.size() >= 24 &&
           double(same) > (0.42 + 0.95 / double(points)) * double(symbols.size() - period);
}

} // namespace

frame_sequencer::frame_sequencer(const signal_model& signal, sampler& source, frame_writer& writer)
    : d_signal(signal), d_source(source), d_writer(writer), d_estimate(signal),
      d_equalizer(signal, source), d_tracker(signal),
      d_boundaries(signal, source, d_equalizer, d_estimate)
{
    if (signal.config.tracking == tracking_method::lms)
        d_lms.emplace(signal, d_equalizer);
}

void frame_sequencer::start(acquired found, std::int64_t first)
{
    d_estimate = std::move(found.state);
    d_still = found.whole;
    d_trained = found.locked;
    d_longest = longest_block;
    d_period.reset();
    d_coasted = 0;
    d_tracker.start(d_estimate, found.quality);
    d_equalizer.forget();
    begin_frame(first);
    d_equalizer.tune(d_estimate, d_lms ? pass::coded : pass::final);
    d_lock.add_training(d_equalizer.snr(), d_equalizer.expected_mse(), found.quality.rows);
    // What the acquisition has fitted of the training need not be learned again.
    if (first < 0 && !d_signal.blind()) {
        d_part = part::backward;
        d_back = d_still ? first : std::max(found.first, std::int64_t(0));
        d_back_to = first;
    } else if (!d_signal.blind() && !d_signal.front_end) {
        d_next = std::min(found.end, d_signal.frame.training().size());
    }
    if (d_lms && d_part == part::body)
        d_lms->start(d_estimate);
}

void frame_sequencer::begin_frame(std::int64_t first)
{
    d_part = part::body;
    d_first = d_next = d_released = first;
    d_end = d_signal.frame.end();
    d_latest_end.reset();
    d_lock = {};
    d_rumour.reset();
    d_repaired = false;
    d_code_states = {0};
    d_undescribed = std::numeric_limits<int>::max();
    d_writer.begin(d_estimate, first);
}

double frame_sequencer::noise() const
{
    return std::max(d_estimate.noise.in_band, d_equalizer.noise_floor() * d_estimate.energy());
}

/// Symbols of trouble after which a frame of unknown length is over, and the most that it rewinds.
std::int64_t frame_sequencer::holdback() const
{
    return (d_signal.blind() ? 192 : 512) +
           (d_signal.blind() ? 0 : d_boundaries.training_reach() - d_signal.frame.first());
}

std::int64_t frame_sequencer::block_length(int direction) const
{
    if (d_still)
        return longest_block;
    if (d_lms)
        return lms_tracker::block_length;
    return std::min(d_longest,
                    d_tracker.block_length(d_estimate,
                                           (direction > 0 ? d_next : d_back) + d_estimate.centre(),
                                           direction, noise()));
}

std::int64_t frame_sequencer::needs() const
{
    std::int64_t end =
        d_part == part::backward ? std::max(d_back, std::int64_t(0)) : d_next + block_length(1);
    if (d_end)
        end = d_part == part::closing ? *d_end + d_boundaries.training_reach()
                                      : std::min(end, *d_end);
    const std::int64_t reach = std::min(margin, 192 + 6 * d_estimate.span());
    return std::int64_t(position_of(end + reach));
}

/// Only finding a frame's end, or a repair, goes back over what is decided.
std::int64_t frame_sequencer::oldest_symbol() const
{
    if (d_next < 0 || d_next - d_first <= longest_still)
        return d_first;
    if (!d_signal.config.payload_length)
        return d_next - holdback() - longest_block;
    const std::int64_t repaired =
        d_end.value_or(d_next) - closing_length * d_signal.step() - longest_block;
    return std::min(d_next, d_lock.weakest() ? repaired : d_next) - 256;
}

std::int64_t frame_sequencer::oldest_needed() const
{
    const std::int64_t trouble =
        std::max(d_lock.trouble().value_or(d_next), d_next - 4 * longest_held);
    return std::int64_t(position_of(std::min(trouble, oldest_symbol())));
}

bool frame_sequencer::step(bool may_continue, std::optional<std::int64_t> stream_end, output& out)
{
    if (d_part == part::closing)
        return close(may_continue, stream_end, out);
    if (d_part == part::backward)
        step_backward();
    else
        step_forward(stream_end, out);
    return false;
}

void frame_sequencer::retune(double row, pass purpose)
{
    if (!d_still)
        d_tracker.predict(d_estimate, row);
    if (!d_lms || d_part == part::backward)
        d_equalizer.tune(d_estimate, purpose);
}

/// Carries the link back from a training: from a midamble to the frame's first symbol, or from the
/// next frame's into a fade. Nothing is written.
void frame_sequencer::step_backward()
{
    if (d_back > d_back_to) {
        const bool known = d_back > 0 && d_back <= d_signal.frame.training().size();
        const std::int64_t first = std::max(known ? 0 : d_back_to, d_back - block_length(-1));
        retune(double(first + d_back) / 2 + double(d_estimate.centre()), pass::uncoded);
        const std::int64_t lead = first - d_equalizer.lookahead() - d_estimate.span();
        if (!known || lead < 0)
            d_equalizer.detect(d_estimate, {lead, known ? 0 : d_back, true, 0});
        d_rows.compare(d_source, d_estimate, first + d_estimate.centre(),
                       d_back + d_estimate.centre());
        if (d_rows.count() >= shortest_block / 2 &&
            d_rows.power() < 3 * d_estimate.noise.power + noise()) {
            d_tracker.measure(d_estimate, d_rows);
            d_tracker.learn(d_estimate, d_rows, d_rows.count(), true);
        }
        d_back = first;
        return;
    }
    d_part = part::body;
    if (d_next >= 0) // A repair, whose look-ahead may have run over the training.
        return d_estimate.put_training(d_signal);
    retune(double(d_first + d_estimate.centre()), pass::uncoded);
    d_boundaries.settle_start(d_first, 0);
    if (d_lms)
        d_lms->start(d_estimate);
}

std::int64_t frame_sequencer::steps_before(std::int64_t symbol) const
{
    return (symbol - std::clamp(symbol, std::int64_t(0), d_signal.frame.training().size()) -
            d_first) /
           d_signal.step();
}

unsigned frame_sequencer::code_state(std::int64_t symbol) const
{
    return d_signal.config.code
               ? *(d_code_states.end() - 1 - (steps_before(d_next) - steps_before(symbol)))
               : 0;
}

/// The window that decides the symbols from d_next to `end`. In the training it covers only the
/// data that interferes with them, if any.
symbol_window frame_sequencer::plan_block(std::int64_t end)
{
    const std::int64_t length = d_signal.frame.training().size(), step = d_signal.step();
    const std::int64_t lookahead =
        round_up(std::max(d_equalizer.lookahead(), d_estimate.centre() + 8), step);
    if (d_next >= 0 && d_next < length)
        return {length, end + d_estimate.centre() > length ? length + lookahead : length, false,
                code_state(d_next)};
    const std::int64_t floor = d_next < 0 || d_signal.blind() ? d_first : length;
    const std::int64_t first = std::max(floor, d_next - round_up(d_equalizer.lead_in(), step));
    const bool meets_training = d_next < 0 && length > 0 && end + lookahead >= 0;
    return {first, meets_training ? 0 : end + lookahead, meets_training, code_state(first)};
}

void frame_sequencer::step_forward(std::optional<std::int64_t> stream_end, output& out)
{
    const std::int64_t length = d_signal.frame.training().size(), from = d_next;
    const bool known = from >= 0 && from < length;
    const std::int64_t closing = d_end ? *d_end - round_up(closing_length, d_signal.step())
                                       : std::numeric_limits<std::int64_t>::max();
    const std::int64_t limit = from < 0 ? 0 : known ? length : d_still ? from : closing;
    // A frame that the stream cuts off is padded to its length, but not without end.
    if (d_end && stream_end && from > length &&
        position_of(from - longest_padding) > double(*stream_end)) {
        d_end = from;
        d_lock.mark_broken();
        d_part = part::closing;
        return;
    }
    if (limit <= from) {
        d_part = part::closing;
        return;
    }
    std::int64_t end = from + round_up(block_length(1), d_signal.step());
    if (end + shortest_block / 2 > limit)
        end = limit;
    retune(double(from + end) / 2 + double(d_estimate.centre()), pass::final);
    const symbol_window plan = plan_block(end);
    if (plan.end > plan.first)
        d_equalizer.detect(d_estimate, plan);
    const bool in_run =
        !known && !d_lms &&
        repeats(
            std::span(d_equalizer.found().symbols).subspan(std::max(end - 8, from) - plan.first),
            d_signal.config.constellation.size());
    if (in_run && d_equalizer.set_in_run(true))
        return; // It is done again.

    // Blind, what comes before the symbols that gave the lock may be noise.
    if (!(d_signal.blind() && from < 0) && !judge_and_learn(end, plan))
        return;
    commit(plan, end);
    if (!in_run)
        d_equalizer.set_in_run(false);
    if (!d_still && !d_lms && !d_lock.trouble() && !(d_signal.blind() && from < 0))
        d_tracker.review_span(d_estimate, d_rows, noise());
    if (d_latest_end && d_next >= length)
        end_before(*d_latest_end);
    if (!d_end && !known && from >= 0)
        watch_for_end(from, stream_end);
    publish(end - from, out);
    d_estimate.symbols.forget_before(oldest_symbol() - 2 * margin);
}

/// Returns false if the block must be done again, shorter.
bool frame_sequencer::judge_and_learn(std::int64_t end, const symbol_window& plan)
{
    const std::int64_t count = end - d_next;
    const bool decided = d_next >= plan.first && end <= plan.end;
    const std::int64_t centre = d_estimate.centre();
    const std::int64_t spare = count - most_measured(d_estimate);
    const std::int64_t skipped = decided && spare > 4 * max_channel_memory ? spare / 2 : 0;
    const std::span<const sample> samples = d_source.read(
        d_estimate.sync, (d_next + centre) * d_estimate.sps, (end + centre) * d_estimate.sps);
    d_rows.compare(d_source, d_estimate, d_next + centre + skipped, end + centre - skipped);
    const double usual =
        d_estimate.noise.power + d_equalizer.noise_floor() * d_estimate.energy() / 4;
    double excess = d_rows.power() / usual;
    if (skipped > 0)
        excess *= d_equalizer.excess_beyond(d_estimate, plan, {d_next, end},
                                            {d_next + skipped, end - skipped});
    const double moved = d_still ? 0 : d_tracker.measure(d_estimate, d_rows);
    const bool surprising =
        excess > 1.25 + 5 / std::sqrt(double(d_rows.count() * d_estimate.sps)) ||
        moved > 0.2 * noise();
    if (surprising && count >= 2 * shortest_block && !d_still && !d_lms) {
        d_longest = std::max(shortest_block, count / 3);
        return false;
    }
    d_longest = surprising ? shortest_block : std::min(2 * d_longest, longest_block);
    const double normalized_mse =
        decided
            ? d_equalizer.normalized_mse(d_next - plan.first, std::min<std::int64_t>(count, 256))
        : excess > 3 ? 1
                     : 0;
    if (!decided && !d_lms) {
        const auto [modelled, gain] = d_rows.match();
        const double left =
            d_rows.power() - modelled * std::norm(1.0 - gain) / double(count * d_estimate.sps);
        const double worse =
            std::max(left / d_estimate.noise.power, 0.01) / std::clamp(std::norm(gain), 0.01, 1.0);
        d_lock.add_training(d_equalizer.snr() / worse, d_equalizer.expected_mse() * worse,
                            double(count));
    }
    // The noise's model may have learned from an outburst, and then only the doubt tells.
    const bool poor = excess > 2 || (decided && normalized_mse > 5 * d_equalizer.expected_mse());
    if (decided && !d_tracker.fading())
        d_lock.add_noise(d_estimate.noise.whitened_power, d_equalizer.expected_mse(), d_next,
                         count);
    if (!d_lock.add(d_signal, d_estimate, samples, d_next, poor, normalized_mse) || d_still ||
        count < 8)
        return true;
    if (excess > 8 && d_tracker.blinded()) // A tone passes for repeating symbols.
        return true;

    if (excess < 8 || d_estimate.noise.power < d_equalizer.noise_floor() * d_estimate.energy())
        d_estimate.noise.add(
            d_rows.residual().first(std::min<std::size_t>(d_rows.residual().size(), 512)), 1,
            surprising || d_rows.power() < d_estimate.noise.power / 2 ? 512 : 8192);
    if (decided && d_tracker.fading())
        d_tracker.discount(d_estimate, d_equalizer.expected_mse());
    const double change = d_tracker.learn(d_estimate, d_rows, count, !d_lms);
    if (d_lms) {
        d_lms->learn(d_estimate, d_next, end);
    } else if (decided &&
               change > 0.04 * noise()) { // The block has taught enough to decide it better.
        d_equalizer.tune(d_estimate, pass::final);
        d_equalizer.detect(d_estimate, plan);
    }
    return true;
}

void frame_sequencer::commit(const symbol_window& plan, std::int64_t end)
{
    const bool known = d_next >= 0 && d_next < d_signal.frame.training().size();
    if (!known || d_signal.front_end)
        d_writer.add(d_estimate, d_equalizer, plan.first, d_next, end);
    if (const auto& code = d_signal.config.code; code && !known) {
        const std::int64_t step = d_signal.step();
        for (const std::uint8_t& input :
             std::span(d_equalizer.found().inputs)
                 .subspan((d_next - plan.first) / step, (end - d_next) / step))
            d_code_states.push_back(state_after(*code, d_code_states.back(), {&input, 1}));
        while (std::ssize(d_code_states) > holdback() + 3 * longest_block)
            d_code_states.pop_front();
    }
    d_next = end;
}

void frame_sequencer::publish(std::int64_t symbols, output& out)
{
    const bool held_whole =
        d_signal.config.payload_length.value_or(SIZE_MAX) <= std::size_t(longest_held) &&
        !d_signal.front_end;
    if (held_whole)
        return;
    const std::int64_t safe =
        d_signal.config.payload_length ? d_next : d_next - symbols - holdback();
    const bool locked = d_trained && d_lock.locked(safe);
    d_undescribed += symbols;
    if (d_undescribed >= std::int64_t(d_signal.config.status_interval) / 2 ||
        locked != d_described_lock || d_released == d_first) {
        d_writer.describe(d_estimate, d_equalizer, locked, d_lock.snr(d_equalizer.snr()));
        d_described_lock = locked;
        d_undescribed = 0;
    }
    d_writer.report(symbols, out);
    const std::int64_t length = d_signal.frame.training().size(), step = d_signal.step();
    if (safe > std::max(d_released, d_signal.blind() ? d_first : length) &&
        (d_signal.config.payload_length || !d_end)) {
        d_released = length + (safe - length) / step * step;
        d_writer.release(d_released, out);
    }
}

} // namespace gr::mlse
