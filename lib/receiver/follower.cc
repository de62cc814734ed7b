// SPDX-License-Identifier: GPL-3.0-or-later
#include "receiver/follower.h"

#include "detectors/model.h"

namespace gr::mlse
{
namespace
{

/// The last symbols of a frame, which are decided once it is known what follows them.
constexpr std::int64_t closing_length = 32;
/// Symbols past a block that its look-ahead, the channel and the filter may read.
constexpr std::int64_t margin = 640;
/// A frame up to this long is held back whole, so that its tag can speak for all of it.
constexpr std::int64_t longest_held = 16384;

std::int64_t round_up(std::int64_t n, std::int64_t step) { return (n + step - 1) / step * step; }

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

std::int64_t follower::oldest_needed() const
{
    const std::int64_t trouble =
        std::max(d_health.trouble().value_or(d_next), d_next - 4 * longest_held);
    return std::int64_t(
        position_of(d_next < 0 ? d_first : std::min(trouble, d_next - holdback() - longest_block)));
}

std::optional<double> follower::next_training() const
{
    return d_part == part::closing && d_end ? std::optional(position_of(*d_end)) : std::nullopt;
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
            d_tracker.learn(d_link, d_rows, true);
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
    // Blind, what comes before the symbols that gave the lock may be noise.
    if (!(d_setup.blind() && from < 0) && !judge_and_learn(end, plan))
        return;
    commit(plan, end);
    if (!d_still && !d_lms && !d_health.trouble() && !(d_setup.blind() && from < 0))
        d_tracker.review_span(d_link, d_rows, noise());
    if (d_latest_end && d_next >= length)
        end_before(*d_latest_end);
    if (!d_end && !known && from >= 0)
        watch_for_end(from, stream_end);
    publish(end - from, out);
    d_link.symbols.forget_before(d_next - holdback() - 2 * longest_block);
}

/// Returns false if the block must be done again, shorter.
bool follower::judge_and_learn(std::int64_t end, const window_plan& plan)
{
    const std::int64_t count = end - d_next;
    const bool decided = d_next >= plan.first && end <= plan.end;
    d_rows.compare(d_source, d_link, d_next + d_link.centre(), end + d_link.centre());
    const double usual = d_link.noise.power + d_stage.harmless_noise() * d_link.energy() / 4;
    const double excess = d_rows.power() / usual;
    const double moved = d_still ? 0 : d_tracker.measure(d_link, d_rows);
    const bool surprising =
        excess > 1.25 + 5 / std::sqrt(double(count * d_link.phases)) || moved > 0.2 * noise();
    if (surprising && count >= 2 * shortest_block && !d_still && !d_lms) {
        d_longest = std::max(shortest_block, count / 3);
        return false;
    }
    d_longest = surprising ? shortest_block : std::min(2 * d_longest, longest_block);
    const double doubt =
        decided      ? d_stage.doubt(d_next - plan.first, std::min<std::int64_t>(count, 256))
        : excess > 3 ? 1
                     : 0;
    if (const double worse = d_rows.power() / d_link.noise.power; !decided && !d_lms)
        d_health.add_training(d_stage.snr() / worse, d_stage.expected_doubt() * worse,
                              double(count));
    if (!d_health.add(d_link, d_rows, d_next, excess, doubt) || d_still || count < 8)
        return true;

    if (excess < 8 || d_link.noise.power < d_stage.harmless_noise() * d_link.energy())
        d_link.noise.add(
            d_rows.residual().first(std::min<std::size_t>(d_rows.residual().size(), 512)), 1,
            surprising || d_rows.power() < d_link.noise.power / 2 ? 512 : 8192);
    const double change = d_tracker.learn(d_link, d_rows, !d_lms);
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

std::optional<tap_range> follower::suspect_stretch() const
{
    const std::int64_t since =
        std::min(d_health.trouble().value_or(d_next), d_rumour.value_or(d_next));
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
    return d_period == end && d_coasted < 3 && d_tracker.fading() && d_stage.expected_doubt() > 0.7;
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
    if (trouble ? d_next - *trouble > holdback() - 128 : d_health.hopeless()) {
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
    if ((d_undescribed += symbols) >= std::int64_t(d_setup.config.status_interval) / 2 ||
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

bool follower::close(bool may_continue, std::optional<std::int64_t> stream_end, output& out)
{
    const std::int64_t end = d_end.value_or(d_next), from = d_next;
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
    if (slipped || (cut_short && d_setup.config.payload_length))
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
