// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/receiver/link/link_reception.h"

#include <climits>
#include <utility>

namespace gr::mlse
{
namespace
{

using kind = layout_segment::kind;

/// Bits. A check that is still open after so many ends the frame, so that memory stays bounded.
constexpr std::size_t longest_checked = 1 << 23;
/// A quick attempt keeps all its samples, and gives way after so many symbols. That is enough for
/// 1500 bytes of BPSK at rate 1/2.
constexpr std::int64_t longest_quick = 1 << 15;
/// It trusts no CRC of fewer bits. This one passes one wrong message in 65,536.
constexpr unsigned trusted_check = 16;

} // namespace

link_reception::link_reception(const signal_model& signal, sampler& source,
                               const checked_layout& rules, std::optional<unsigned> passes,
                               message_writer& writer)
    : d_signal(signal), d_rules(rules), d_passes(passes), d_writer(writer),
      d_plan(rules, signal.patience()),
      d_equalizer(signal, source, d_plan.timeline, rules.layout.rotation),
      d_judge(rules, d_plan, d_equalizer), d_header(rules.layout.lsb_first),
      d_message(rules.layout.lsb_first)
{
}

void link_reception::start(const acquired& found, const sync_pattern& word, bool promised)
{
    d_found = std::make_unique<acquired>(found);
    d_word = &word;
    d_promised = promised;
    const bool packet = d_rules.has_check && !d_rules.is_endless() && !d_rules.has_delimiters;
    begin(packet && found.locked ? effort::quick : effort::full);
}

void link_reception::begin(effort chosen)
{
    d_effort = chosen;
    d_shown.clear();
    d_chunk.reset();
    d_next = d_passed_on = d_joined_bits = 0;
    d_most_passes = 1;
    d_damaged = d_in_header = false;
    d_header = d_message = checked_bits(d_rules.layout.lsb_first);

    d_plan.start(*d_word, chosen == effort::quick ? 1 : d_passes);
    d_equalizer.start(*d_found, d_word->range(), chosen);
    d_judge.start(*d_found, d_word->range(), d_promised);
    const channel_estimate& channel = d_found->state;
    const double peak = channel.peak();
    d_writer.begin(channel.position_of(-d_word->offset, peak), channel.position_of(0, peak),
                   d_rules.has_check || !d_rules.is_endless());
}

bool link_reception::retry()
{
    if (d_effort == effort::full)
        return false;
    begin(effort::full);
    return true;
}

std::int64_t link_reception::delay() const
{
    return std::min(d_signal.patience() + signal_model::filter_delay, layout_unroller::horizon) +
           d_rules.deepest;
}

frame_chunk link_reception::plan_chunk()
{
    d_plan.unroll(d_next, d_next + layout_unroller::horizon);
    return d_plan.plan_chunk(d_next, d_equalizer.chunk_length(d_next));
}

std::int64_t link_reception::needs()
{
    if (!d_chunk)
        d_chunk = plan_chunk();
    const path_model& model = d_equalizer.model();
    constexpr std::int64_t filter_reach = 5;
    return std::int64_t(model.sync.position_of(double(
        (d_equalizer.rows_for(model, d_chunk->symbols, d_plan.timeline.end()).end + filter_reach) *
        model.sps)));
}

std::int64_t link_reception::oldest_needed() const
{
    constexpr std::int64_t clock_change = 64; // A later clock moves one symbol in so many, at most.
    const std::int64_t oldest =
        d_effort == effort::quick ? 0 : std::min(d_plan.oldest(d_next), d_judge.oldest(d_next));
    return std::int64_t(
        position_of(oldest - frame_judge::spare - (d_next - oldest) / clock_change));
}

/// Returns false if no branch fits.
bool link_reception::choose(bool final)
{
    using verdict = branch_chooser::verdict;
    if (!d_judge.is_believed() && !final) // Most such trials are noise.
        return true;
    const verdict found = d_plan.chooser()->weigh(final);
    if (found == verdict::undecided)
        return !d_judge.is_unsupported(d_next, d_plan.chooser()->best_score());
    if (found == verdict::decided) {
        d_next = d_plan.take_choice();
        d_equalizer.rewind(d_next);
        d_judge.rewind();
    } else if (!final) {
        d_judge.take_misfit(d_next);
    }
    return found == verdict::decided;
}

void link_reception::first_pass(frame_chunk& chunk, bool choosing, output& out)
{
    turbo_section* section = d_plan.section_numbered(chunk.section);
    branch_chooser* chooser = d_plan.chooser();
    if (choosing && chunk.present)
        d_equalizer.estimate(chunk.symbols, chooser->estimates);
    else if (choosing)
        chooser->estimates.resize(chunk.symbols.end - chooser->first(), {{}, 1e6F});
    else if (chunk.present)
        d_equalizer.decide(chunk, section != nullptr ? &section->bits : nullptr,
                           section != nullptr && section->iterates(),
                           d_plan.ends_at(chunk.symbols.end));
    if (section == nullptr)
        return;
    if (d_writer.tap.open && !choosing && chunk.present)
        d_shown.push_back({d_equalizer.equalized(chunk, section->bits, d_rules.scale),
                           position_of(chunk.symbols.first), position_of(chunk.symbols.end)});
    if (d_effort == effort::full)
        show(out);
    if (section->iterates())
        chunk.model = std::make_shared<const path_model>(d_equalizer.model());
    section->add(chunk);
}

void link_reception::show(output& out)
{
    for (const auto& [symbols, first, end] : std::exchange(d_shown, {}))
        d_writer.show(symbols, first, end, out);
}

void link_reception::step(std::optional<std::int64_t> stream_end, output& out)
{
    frame_chunk chunk = d_chunk ? std::move(*d_chunk) : plan_chunk();
    d_chunk.reset();
    const bool choosing = d_plan.chooser() != nullptr && d_next >= d_plan.chooser()->first();
    if ((choosing || d_next > longest_quick) && retry())
        return;
    if (!chunk.symbols.empty()) {
        d_judge.look(chunk, stream_end);
        if (!chunk.present && retry())
            return;
        first_pass(chunk, choosing, out);
        d_next = chunk.symbols.end;
    }
    const bool ended = d_plan.ends_at(d_next),
               past_the_stream = stream_end && position_of(d_next) > double(*stream_end) && !ended,
               gone = past_the_stream || d_judge.is_gone(d_next);
    d_damaged = d_damaged || is_damaged(chunk);
    if (!d_judge.is_believed() && (gone || d_judge.is_overdue(d_next)))
        return finish(false, out);
    if (choosing) {
        if (!choose(gone || chunk.symbols.empty()))
            give_up(out);
    } else if (gone) {
        give_up(out);
    } else if ((!d_judge.lost() || d_next == d_plan.timeline.end()) && drain(out)) {
        if (ended)
            return finish(!d_damaged, out);
        if (d_effort == effort::full)
            d_writer.reporter.report(chunk.symbols.size(), out);
    }
}

bool link_reception::is_damaged(const frame_chunk& chunk)
{
    if (d_plan.is_faulty() || d_rules.open_ended)
        return d_plan.is_faulty();
    // A code can bridge a fade, and its error estimate says whether it did.
    const turbo_section* section = d_plan.section_numbered(chunk.section);
    const bool bridged = section != nullptr && !section->bits.rules().is_plain();
    return (!d_rules.has_check && d_equalizer.is_contradicted()) ||
           (!bridged && (!chunk.present || chunk.silent_from < chunk.symbols.end));
}

bool link_reception::take_header(const layout_segment& header)
{
    // With no check, the header is believed only if no bit is in doubt.
    constexpr double most_doubt = 0.05;
    double doubt = 0;
    std::vector<std::int64_t> values;
    std::size_t next = 0;
    for (const header_field& field : header.fields) {
        values.push_back(0);
        for (const std::size_t end = next + field.width; next < std::min(end, d_header.bits.size());
             ++next) {
            values.back() = 2 * values.back() + (d_header.bits[next].llr > 0 ? 1 : 0);
            doubt += doubt_of(d_header.bits[next].llr);
        }
    }
    d_judge.take_header(d_header.valid);
    d_damaged = d_damaged || (!d_header.valid && doubt > most_doubt);
    // No check would tell if a quick attempt had misread this header.
    const bool usable = d_header.valid.value_or(d_effort == effort::full);
    return usable && d_plan.take_header(header, values);
}

/// Hands the writer the message's bits that no check still holds. Returns false if they end it.
bool link_reception::pass_on(output& out)
{
    std::vector<soft_bit>& ready = d_message.bits;
    if (d_message.is_open() || !d_judge.is_believed())
        return ready.size() < longest_checked;
    if (const std::optional<std::int64_t> length = d_plan.walker().length())
        ready.resize(
            std::clamp<std::int64_t>(CHAR_BIT * *length - d_passed_on, 0, std::ssize(ready)));
    if (out.wants_reports)
        describe();
    d_passed_on += std::ssize(ready);
    const bool goes_on = d_writer.add(ready, position_of(d_next - 1), out);
    ready.clear();
    return goes_on;
}

/// A delimited frame ends after its end word and flush. The next may be of another mode.
void link_reception::end_with_message(output& out)
{
    if (const std::optional<std::int64_t> spare_bits = d_writer.ended_before()) {
        // The walker counts the words itself, and knows nothing of what was sent before the frame.
        const std::int64_t sent = d_passed_on - d_joined_bits - *spare_bits - d_word_bits;
        d_next = d_plan.end_for_message(std::max<std::int64_t>(sent, 0) / CHAR_BIT);
        d_judge.end_at(d_next);
    }
    finish(!d_message.is_open(), out);
}

/// Returns false if it has ended the frame, or the attempt.
bool link_reception::drain_section(turbo_section& section, output& out)
{
    if (!d_in_header && !d_message.is_open() && retry())
        return false;
    if (d_effort == effort::quick) {
        if (!section.is_heard()) // Its check would hold the first bits back anyway.
            return true;
        section.bits.skip_extrinsics(d_writer.writes_llrs() && !d_in_header);
    }
    section.advance(d_equalizer,
                    [&](std::span<const soft_bit> rest) { return bits().would_pass(rest); });
    if (const std::optional<std::int64_t> symbol =
            d_effort == effort::full ? section.misfit() : std::nullopt;
        symbol && !d_in_header && !abandon_from(*symbol, out))
        return false;
    section.take(!d_in_header && d_plan.is_open_ended(), bits().bits);
    d_joined_bits = std::max(d_joined_bits, section.earlier_bits());
    d_most_passes = std::max(d_most_passes, d_in_header ? 1 : section.passes_run());
    return true;
}

/// Returns false if the frame, or the attempt, cannot go on.
bool link_reception::take_wrapper(const layout_unroller::stage& wrapper)
{
    const layout_segment& part = *wrapper.part;
    if (part.what == kind::checked) {
        wrapper.opens ? bits().open(part.crc, wrapper.length) : bits().close();
        return d_effort == effort::full || d_in_header ||
               (part.crc.width >= trusted_check && d_message.valid != false);
    }
    if (part.what == kind::delimited) {
        d_word_bits = std::ssize(part.start_word) + std::ssize(part.end_word);
        d_writer.delimit(part, d_plan.is_broadcast());
        return true;
    }
    d_in_header = wrapper.opens;
    if (d_in_header)
        d_header = checked_bits(d_rules.layout.lsb_first);
    return d_in_header || take_header(part);
}

/// Takes the bits as far as they can go. Returns false if that has ended the frame, or the attempt.
bool link_reception::drain(output& out)
{
    for (; !d_plan.stages.empty(); d_plan.stages.pop_front()) {
        const layout_unroller::stage& next = d_plan.stages.front();
        if (next.section) {
            if (!drain_section(*next.section, out))
                return false;
            if (!next.section->is_over())
                break;
        } else if (!take_wrapper(next)) {
            if (!retry())
                finish(false, out);
            return false;
        }
    }
    if (!pass_on(out)) {
        end_with_message(out);
        return false;
    }
    const std::int64_t oldest = d_plan.oldest(d_next);
    d_plan.timeline.forget_before(oldest - frame_judge::spare);
    d_equalizer.forget_before(oldest);
    return true;
}

/// From this symbol on, the signal does not carry the frame's code. Returns false if that ends it.
bool link_reception::abandon_from(std::int64_t symbol, output& out)
{
    d_damaged = d_damaged || !d_rules.has_check;
    if (!d_rules.is_endless() || !d_writer.is_between_messages())
        return true;
    // Another transmission has taken over, so soon that the channel seemed only to have moved.
    d_judge.lose_from(symbol);
    give_up(out);
    return false;
}

/// The signal has ended before the layout did.
void link_reception::give_up(output& out)
{
    if (retry())
        return;
    d_next = std::min(d_next, d_judge.lost().value_or(d_next));
    d_plan.cut(d_next);
    if (drain(out))
        finish(d_rules.is_endless(), out);
}

void link_reception::describe()
{
    d_equalizer.describe(d_writer.reporter.details);
    d_writer.reporter.details["passes"] = d_most_passes;
    d_writer.choices = d_plan.walker().choices();
    d_writer.most_errors = d_judge.most_errors(d_next);
}

void link_reception::finish(bool whole, output& out)
{
    const bool unused =
        d_plan.chooser() != nullptr || (d_writer.is_idle() && !d_writer.ended_before());
    if (d_message.is_open()) {
        // The signal may have ended between two checked blocks, or within one.
        if (d_rules.is_endless() && d_message.valid)
            d_message.drop_open();
        else
            d_message.close();
    }
    const bool complete = whole || (d_plan.ends_at(d_next) && d_plan.stages.empty());
    const std::optional<bool> valid = d_rules.has_check && (d_message.valid || !complete)
                                          ? std::optional(complete && d_message.valid == true)
                                          : std::nullopt;
    if (valid == true)
        d_judge.confirm();
    else if (retry())
        return;
    show(out);
    if (d_judge.is_believed()) {
        pass_on(out);
        if (out.wants_reports)
            describe();
        d_writer.end(valid, whole && d_judge.is_confirmed(), position_of(d_next - 1), out);
        d_writer.reporter.report(d_effort == effort::quick ? d_next : 0, out);
    }
    d_resume = d_judge.resume_position(d_next, valid.value_or(whole) && !unused);
    d_found.reset();
}

} // namespace gr::mlse
