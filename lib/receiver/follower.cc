// SPDX-License-Identifier: GPL-3.0-or-later
#include "receiver/follower.h"

#include "core/round_up.h"
#include "detectors/model.h"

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

follower::follower(const receiver_setup& setup, sampler& source, frame_writer& writer)
    : d_setup(setup), d_source(source), d_writer(writer), d_link(setup), d_stage(setup, source),
      d_tracker(setup), d_edges(setup, source, d_stage, d_link)
{
    if (setup.config.tracking == tracking_method::lms)
        d_lms.emplace(setup, d_stage);
}

void follower::start(acquired found, std::int64_t first)
{
    d_link = std::move(found.state);
    d_still = found.whole;
    d_trained = found.locked;
    d_longest = longest_block;
    d_period.reset();
    d_coasted = 0;
    d_tracker.start(d_link, found.quality);
    d_stage.forget();
    begin_frame(first);
    d_stage.tune(d_link, d_lms ? pass::coded : pass::final);
    d_health.add_training(d_stage.snr(), d_stage.expected_doubt(), found.quality.rows);
    // What the acquisition has fitted of the training need not be learned again.
    if (first < 0 && !d_setup.blind()) {
        d_part = part::backward;
        d_back = d_still ? first : std::max(found.first, std::int64_t(0));
        d_back_to = first;
    } else if (!d_setup.blind() && !d_setup.front_end) {
        d_next = std::min(found.end, d_setup.training_length());
    }
    if (d_lms && d_part == part::body)
        d_lms->start(d_link);
}

void follower::begin_frame(std::int64_t first)
{
    d_part = part::body;
    d_first = d_next = d_released = first;
    d_end = d_setup.frame_end();
    d_latest_end.reset();
    d_health = {};
    d_rumour.reset();
    d_repaired = false;
    d_code_states = {0};
    d_undescribed = std::numeric_limits<int>::max();
    d_writer.begin(d_link, first);
}

double follower::noise() const
{
    return std::max(d_link.noise.in_band, d_stage.harmless_noise() * d_link.energy());
}

/// Symbols of trouble after which a frame of unknown length is over, and the most that it rewinds.
std::int64_t follower::holdback() const
{
    return (d_setup.blind() ? 192 : 512) +
           (d_setup.blind() ? 0 : d_edges.training_reach() - d_setup.head());
}

std::int64_t follower::block_length(int direction) const
{
    if (d_still)
        return longest_block;
    if (d_lms)
        return lms_front_end::block_length;
    return std::min(d_longest, d_tracker.block_length(
                                   d_link, (direction > 0 ? d_next : d_back) + d_link.centre(),
                                   direction, noise()));
}

std::int64_t follower::needs() const
{
    std::int64_t end =
        d_part == part::backward ? std::max(d_back, std::int64_t(0)) : d_next + block_length(1);
    if (d_end)
        end = d_part == part::closing ? *d_end + d_edges.training_reach() : std::min(end, *d_end);
    const std::int64_t reach = std::min(margin, 192 + 6 * d_link.span());
    return std::int64_t(position_of(end + reach));
}

/// Only finding a frame's end, or a repair, goes back over what is decided.
std::int64_t follower::oldest_symbol() const
{
    if (d_next < 0 || d_next - d_first <= longest_still)
        return d_first;
    if (!d_setup.config.payload_length)
        return d_next - holdback() - longest_block;
    const std::int64_t repaired =
        d_end.value_or(d_next) - closing_length * d_setup.step() - longest_block;
    return std::min(d_next, d_health.weakest() ? repaired : d_next) - 256;
}

std::int64_t follower::oldest_needed() const
{
    const std::int64_t trouble =
        std::max(d_health.trouble().value_or(d_next), d_next - 4 * longest_held);
    return std::int64_t(position_of(std::min(trouble, oldest_symbol())));
}

bool follower::step(bool may_continue, std::optional<std::int64_t> stream_end, output& out)
{
    if (d_part == part::closing)
        return close(may_continue, stream_end, out);
    if (d_part == part::backward)
        step_backward();
    else
        step_forward(stream_end, out);
    return false;
}

void follower::retune(double row, pass purpose)
{
    if (!d_still)
        d_tracker.predict(d_link, row);
    if (!d_lms || d_part == part::backward)
        d_stage.tune(d_link, purpose);
}

/// Carries the link back from a training: from a midamble to the frame's first symbol, or from the
/// next frame's into a fade. Nothing is written.
void follower::step_backward()
{
    if (d_back > d_back_to) {
        const bool known = d_back > 0 && d_back <= d_setup.training_length();
        const std::int64_t first = std::max(known ? 0 : d_back_to, d_back - block_length(-1));
        retune(double(first + d_back) / 2 + double(d_link.centre()), pass::uncoded);
        const std::int64_t lead = first - d_stage.lookahead() - d_link.span();
        if (!known || lead < 0)
            d_stage.detect(d_link, {lead, known ? 0 : d_back, true, 0});
        d_rows.compare(d_source, d_link, first + d_link.centre(), d_back + d_link.centre());
        if (d_rows.count() >= shortest_block / 2 &&
            d_rows.power() < 3 * d_link.noise.power + noise()) {
            d_tracker.measure(d_link, d_rows);
            d_tracker.learn(d_link, d_rows, d_rows.count(), true);
        }
        d_back = first;
        return;
    }
    d_part = part::body;
    if (d_next >= 0) // A repair, whose look-ahead may have run over the training.
        return d_link.put_training(d_setup);
    retune(double(d_first + d_link.centre()), pass::uncoded);
    d_edges.settle_start(d_first, 0);
    if (d_lms)
        d_lms->start(d_link);
}

std::int64_t follower::steps_before(std::int64_t symbol) const
{
    return (symbol - std::clamp(symbol, std::int64_t(0), d_setup.training_length()) - d_first) /
           d_setup.step();
}

unsigned follower::code_state(std::int64_t symbol) const
{
    return d_setup.config.code
               ? *(d_code_states.end() - 1 - (steps_before(d_next) - steps_before(symbol)))
               : 0;
}

/// The window that decides the symbols from d_next to `end`. In the training it covers only the
/// data that interferes with them, if any.
window_plan follower::plan_block(std::int64_t end)
{
    const std::int64_t length = d_setup.training_length(), step = d_setup.step();
    const std::int64_t lookahead =
        round_up(std::max(d_stage.lookahead(), d_link.centre() + 8), step);
    if (d_next >= 0 && d_next < length)
        return {length, end + d_link.centre() > length ? length + lookahead : length, false,
                code_state(d_next)};
    const std::int64_t floor = d_next < 0 || d_setup.blind() ? d_first : length;
    const std::int64_t first = std::max(floor, d_next - round_up(d_stage.lead_in(), step));
    const bool meets_training = d_next < 0 && length > 0 && end + lookahead >= 0;
    return {first, meets_training ? 0 : end + lookahead, meets_training, code_state(first)};
}

void follower::step_forward(std::optional<std::int64_t> stream_end, output& out)
{
    const std::int64_t length = d_setup.training_length(), from = d_next;
    const bool known = from >= 0 && from < length;
    const std::int64_t closing = d_end ? *d_end - round_up(closing_length, d_setup.step())
                                       : std::numeric_limits<std::int64_t>::max();
    const std::int64_t limit = from < 0 ? 0 : known ? length : d_still ? from : closing;
    // A frame that the stream cuts off is padded to its length, but not without end.
    if (d_end && stream_end && from > length &&
        position_of(from - longest_padding) > double(*stream_end)) {
        d_end = from;
        d_health.mark_broken();
        d_part = part::closing;
        return;
    }
    if (limit <= from) {
        d_part = part::closing;
        return;
    }
    std::int64_t end = from + round_up(block_length(1), d_setup.step());
    if (end + shortest_block / 2 > limit)
        end = limit;
    retune(double(from + end) / 2 + double(d_link.centre()), pass::final);
    const window_plan plan = plan_block(end);
    if (plan.end > plan.first)
        d_stage.detect(d_link, plan);
    const bool in_run =
        !known && !d_lms &&
        repeats(std::span(d_stage.found().symbols).subspan(std::max(end - 8, from) - plan.first),
                d_setup.config.constellation.size());
    if (in_run && d_stage.set_in_run(true))
        return; // It is done again.

    // Blind, what comes before the symbols that gave the lock may be noise.
    if (!(d_setup.blind() && from < 0) && !judge_and_learn(end, plan))
        return;
    commit(plan, end);
    if (!in_run)
        d_stage.set_in_run(false);
    if (!d_still && !d_lms && !d_health.trouble() && !(d_setup.blind() && from < 0))
        d_tracker.review_span(d_link, d_rows, noise());
    if (d_latest_end && d_next >= length)
        end_before(*d_latest_end);
    if (!d_end && !known && from >= 0)
        watch_for_end(from, stream_end);
    publish(end - from, out);
    d_link.symbols.forget_before(oldest_symbol() - 2 * margin);
}

/// Returns false if the block must be done again, shorter.
bool follower::judge_and_learn(std::int64_t end, const window_plan& plan)
{
    const std::int64_t count = end - d_next;
    const bool decided = d_next >= plan.first && end <= plan.end;
    const std::int64_t centre = d_link.centre();
    const std::int64_t spare = count - most_measured(d_link);
    const std::int64_t skipped = decided && spare > 4 * max_channel_memory ? spare / 2 : 0;
    const std::span<const sample> samples = d_source.read(
        d_link.sync, (d_next + centre) * d_link.phases, (end + centre) * d_link.phases);
    d_rows.compare(d_source, d_link, d_next + centre + skipped, end + centre - skipped);
    const double usual = d_link.noise.power + d_stage.harmless_noise() * d_link.energy() / 4;
    double excess = d_rows.power() / usual;
    if (skipped > 0)
        excess *=
            d_stage.excess_beyond(d_link, plan, {d_next, end}, {d_next + skipped, end - skipped});
    const double moved = d_still ? 0 : d_tracker.measure(d_link, d_rows);
    const bool surprising = excess > 1.25 + 5 / std::sqrt(double(d_rows.count() * d_link.phases)) ||
                            moved > 0.2 * noise();
    if (surprising && count >= 2 * shortest_block && !d_still && !d_lms) {
        d_longest = std::max(shortest_block, count / 3);
        return false;
    }
    d_longest = surprising ? shortest_block : std::min(2 * d_longest, longest_block);
    const double doubt =
        decided      ? d_stage.doubt(d_next - plan.first, std::min<std::int64_t>(count, 256))
        : excess > 3 ? 1
                     : 0;
    if (!decided && !d_lms) {
        const auto [modelled, gain] = d_rows.match();
        const double left =
            d_rows.power() - modelled * std::norm(1.0 - gain) / double(count * d_link.phases);
        const double worse =
            std::max(left / d_link.noise.power, 0.01) / std::clamp(std::norm(gain), 0.01, 1.0);
        d_health.add_training(d_stage.snr() / worse, d_stage.expected_doubt() * worse,
                              double(count));
    }
    // The noise's model may have learned from an outburst, and then only the doubt tells.
    const bool poor = excess > 2 || (decided && doubt > 5 * d_stage.expected_doubt());
    if (decided && !d_tracker.fading())
        d_health.add_noise(d_link.noise.whitened_power, d_stage.expected_doubt(), d_next, count);
    if (!d_health.add(d_setup, d_link, samples, d_next, poor, doubt) || d_still || count < 8)
        return true;
    if (excess > 8 && d_tracker.blinded()) // A tone passes for repeating symbols.
        return true;

    if (excess < 8 || d_link.noise.power < d_stage.harmless_noise() * d_link.energy())
        d_link.noise.add(
            d_rows.residual().first(std::min<std::size_t>(d_rows.residual().size(), 512)), 1,
            surprising || d_rows.power() < d_link.noise.power / 2 ? 512 : 8192);
    if (decided && d_tracker.fading())
        d_tracker.discount(d_link, d_stage.expected_doubt());
    const double change = d_tracker.learn(d_link, d_rows, count, !d_lms);
    if (d_lms) {
        d_lms->learn(d_link, d_next, end);
    } else if (decided &&
               change > 0.04 * noise()) { // The block has taught enough to decide it better.
        d_stage.tune(d_link, pass::final);
        d_stage.detect(d_link, plan);
    }
    return true;
}

void follower::commit(const window_plan& plan, std::int64_t end)
{
    const bool known = d_next >= 0 && d_next < d_setup.training_length();
    if (!known || d_setup.front_end)
        d_writer.add(d_link, d_stage, plan.first, d_next, end);
    if (const auto& code = d_setup.config.code; code && !known) {
        const std::int64_t step = d_setup.step();
        for (const std::uint8_t& input :
             std::span(d_stage.found().inputs)
                 .subspan((d_next - plan.first) / step, (end - d_next) / step))
            d_code_states.push_back(state_after(*code, d_code_states.back(), {&input, 1}));
        while (std::ssize(d_code_states) > holdback() + 3 * longest_block)
            d_code_states.pop_front();
    }
    d_next = end;
}

void follower::publish(std::int64_t symbols, output& out)
{
    const bool held_whole =
        d_setup.config.payload_length.value_or(SIZE_MAX) <= std::size_t(longest_held) &&
        !d_setup.front_end;
    if (held_whole)
        return;
    const std::int64_t safe =
        d_setup.config.payload_length ? d_next : d_next - symbols - holdback();
    const bool locked = d_trained && d_health.believable(safe);
    d_undescribed += symbols;
    if (d_undescribed >= std::int64_t(d_setup.config.status_interval) / 2 ||
        locked != d_described_lock || d_released == d_first) {
        d_writer.describe(d_link, d_stage, locked, d_health.snr(d_stage.snr()));
        d_described_lock = locked;
        d_undescribed = 0;
    }
    d_writer.report(symbols, out);
    const std::int64_t length = d_setup.training_length(), step = d_setup.step();
    if (safe > std::max(d_released, d_setup.blind() ? d_first : length) &&
        (d_setup.config.payload_length || !d_end)) {
        d_released = length + (safe - length) / step * step;
        d_writer.release(d_released, out);
    }
}

} // namespace gr::mlse
