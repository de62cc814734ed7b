// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/receiver/link/link_reception.h"

#include <utility>

namespace gr::mlse
{
namespace
{

using kind = layout_segment::kind;
using event = layout_walker::step;

/// Symbols that are unrolled ahead of the equalizer, and that it may read behind and beyond them.
constexpr std::int64_t horizon = 3072, spare = 768;
/// Nats. Known symbols show that the signal is there; they would show its absence; they confirm a
/// sync word that was too weak by itself, within so many symbols.
constexpr double enough_evidence = 3, telling_evidence = 20, confirming_evidence = 25;
constexpr double deep_fade = 0.03; ///< Of the usual power.
/// The Es/N0 of a whole sync word that noise does not reach, not even real noise.
constexpr double beyond_chance = 150;
constexpr std::int64_t probation = 1500;
/// A failed frame is searched again from no further back than this.
constexpr std::int64_t longest_rewind = 1 << 19;
constexpr std::size_t longest_checked = 1 << 23; // Bits.

} // namespace

link_reception::link_reception(const signal_model& signal, sampler& source,
                               const checked_layout& rules, std::optional<unsigned> passes,
                               message_writer& writer)
    : d_signal(signal), d_rules(rules), d_passes(passes), d_writer(writer),
      d_equalizer(signal, source, d_timeline, rules.layout.rotation),
      d_header(rules.layout.lsb_first), d_message(rules.layout.lsb_first)
{
}

void link_reception::start(const acquired& found, const sync_pattern& word, bool promised)
{
    d_walker = std::make_unique<layout_walker>(d_rules);
    d_waits_for = waiting::nothing;
    d_chooser.reset();
    d_branches.clear();
    d_stages.clear();
    d_open = nullptr;
    d_timeline.clear();
    d_word = word;
    d_before_message = {};
    d_chunk.reset();
    d_lost.reset();
    d_next = d_passed_on = d_joined_bits = d_sections = 0;
    d_most_passes = 1;
    d_evidence = 0;
    d_confirmed = found.locked;
    d_strong = found.state.energy() * double(word.symbols.size()) >
               beyond_chance * found.state.noise.in_band;
    d_promised = promised;
    d_damaged = d_in_doubt = d_in_header = false;
    d_header = d_message = checked_bits(d_rules.layout.lsb_first);

    unroll(word.range().end);
    d_equalizer.start(found, word.range());
    d_verified = word.range().end - 4;
    d_verified_position = d_equalizer.model().position_of(d_verified);
    const double peak = found.state.peak();
    d_writer.begin(found.state.position_of(-word.offset, peak), found.state.position_of(0, peak),
                   d_rules.has_check || d_rules.has_length || !d_rules.open_ended);
}

std::size_t link_reception::passes_for(const coding& rules) const
{
    // A staggered interleaver makes each pass wait for its whole depth.
    constexpr std::int64_t most_at_once = 12, most_staggered = 4;
    const std::int64_t most = rules.is_staggered()
                                  ? std::clamp<std::int64_t>(d_signal.patience() / rules.depth(), 1,
                                                             d_passes.value_or(most_staggered))
                                  : d_passes.value_or(most_at_once);
    return rules.is_plain() ? 1 : most;
}

std::int64_t link_reception::hold() const
{
    // A broadcast keeps its timing through a long fade. After a packet, others are waiting.
    if (!d_rules.open_ended || d_rules.has_length)
        return 2048;
    // A message that cannot be joined again is worth the longest wait.
    constexpr std::int64_t longest = 16384;
    return d_rules.has_delimiters && d_word.offset < d_before_message.second
               ? longest
               : std::clamp<std::int64_t>(d_rules.deepest / 4, 4096, longest);
}

std::int64_t link_reception::delay() const
{
    return std::min(d_signal.patience() + signal_model::filter_delay, horizon) + d_rules.deepest;
}

turbo_section& link_reception::open_section(const coding& rules)
{
    const binary_code& code = rules.code;
    code_decoder& decoder =
        d_decoders.try_emplace(&rules, 1U << code.input_bits, code.next_state, code.outputs)
            .first->second;
    d_stages.push_back({std::make_unique<turbo_section>(d_sections++, rules, d_walker->steps(),
                                                        decoder, passes_for(rules))});
    d_open = d_stages.back().section.get();
    return *d_open;
}

void link_reception::close_section()
{
    if (d_open != nullptr)
        d_open->bits.close();
    d_open = nullptr;
}

void link_reception::add_stage(const layout_walker::event& found)
{
    const layout_segment& part = *found.part;
    const bool opens = found.what == event::open;
    close_section();
    if (part.what != kind::coded)
        d_stages.push_back(
            {nullptr, &part, opens, d_rules.is_open(part) ? d_walker->left() : std::nullopt});
    else if (opens)
        open_section(d_rules.coding_of(part));
    if (part.what == kind::delimited && opens)
        d_before_message = {std::make_unique<layout_walker>(*d_walker), d_timeline.end()};
    if (part.what == kind::header && !opens)
        d_waits_for = waiting::header;
}

void link_reception::unroll(std::int64_t end)
{
    while (!d_chooser && d_waits_for == waiting::nothing && d_timeline.end() < end) {
        d_planned.clear();
        const layout_walker::event found = d_walker->next(d_planned, end - d_timeline.end());
        if (found.what == event::open || found.what == event::close) {
            add_stage(found);
        } else if (found.what == event::choice && !d_branches.empty()) {
            d_walker->choose(d_branches.front());
            d_branches.erase(d_branches.begin());
        } else if (found.what == event::choice) {
            d_chooser = std::make_unique<branch_chooser>(d_rules, *d_walker, d_timeline.end());
            d_chooser->keep_senders_of(d_word);
            if (d_branches = d_chooser->agreed(); !d_branches.empty())
                d_chooser.reset();
        } else if (found.what != event::symbols) {
            close_section();
            d_waits_for = waiting::end;
            d_damaged = d_damaged || found.what == event::fault;
        }
        std::int64_t bit = 0;
        for (const planned_symbol& plan : d_planned) {
            frame_symbol symbol = symbol_timeline::planned(plan);
            if (plan.data != nullptr) {
                turbo_section& section = d_open != nullptr ? *d_open : open_section(d_rules.plain);
                symbol.bit = bit = plan.chip == 0 ? section.bits.add(plan.data->width) : bit;
                symbol.section = section.number;
            }
            d_timeline.push_back(symbol);
        }
    }
    if (d_chooser)
        d_chooser->extend(d_timeline,
                          std::min(end, std::max(d_next, d_chooser->first()) * 2 + 512));
}

turbo_section* link_reception::section_numbered(std::int32_t number)
{
    const auto found = std::ranges::find_if(d_stages, [&](const stage& each) {
        return each.section && each.section->number == number;
    });
    return found == d_stages.end() ? nullptr : found->section.get();
}

/// A chunk has the data of one section. It ends with a period of the interleaver, if one ends in
/// it.
frame_chunk link_reception::plan_chunk()
{
    unroll(d_next + horizon);
    const std::int64_t length = d_equalizer.chunk_length(d_next),
                       limit = d_chooser && d_next < d_chooser->first() ? d_chooser->first()
                                                                        : d_timeline.end();
    // A few symbols are not worth a chunk of their own.
    std::int64_t end =
        d_next + length + std::min<std::int64_t>(length / 2, d_signal.patience() / 8) >= limit
            ? limit
            : d_timeline.label_boundary(d_next + length);
    frame_chunk chunk;
    const coded_bits* bits = nullptr;
    std::optional<std::pair<std::int64_t, std::int64_t>> period; // Its first symbol and bit.
    for (std::int64_t k = d_next; k < end; ++k) {
        const frame_symbol& symbol = d_timeline[k];
        if (!symbol.plan.starts_label())
            continue;
        if (bits == nullptr) {
            chunk.section = symbol.section;
            chunk.bits.first = symbol.bit;
            bits = &section_numbered(symbol.section)->bits;
        } else if (symbol.section != chunk.section) {
            end = k;
            break;
        } else if (bits->rules().period() > 64 && bits->starts_period(symbol.bit)) {
            period = {k, symbol.bit};
        }
        chunk.bits.end = symbol.bit + symbol.plan.data->width;
    }
    if (period)
        std::tie(end, chunk.bits.end) = *period;
    chunk.symbols = {d_next, end};
    return chunk;
}

std::int64_t link_reception::needs()
{
    if (!d_chunk)
        d_chunk = plan_chunk();
    const path_model& model = d_equalizer.model();
    constexpr std::int64_t filter_reach = 5;
    return std::int64_t(model.sync.position_of(double(
        (d_equalizer.rows_for(model, d_chunk->symbols, d_timeline.end()).end + filter_reach) *
        model.sps)));
}

std::int64_t link_reception::oldest_needed() const
{
    std::int64_t oldest =
        std::min({d_next, d_chooser ? d_chooser->first() : unbounded, d_lost.value_or(unbounded),
                  std::max(d_verified, d_next - longest_rewind)});
    for (const stage& each : d_stages)
        oldest = std::min(oldest, each.section ? each.section->oldest() : unbounded);
    return std::int64_t(d_equalizer.model().position_of(oldest - spare - (d_next - oldest) / 64));
}

void link_reception::judge_presence(frame_chunk& chunk, std::optional<std::int64_t> stream_end)
{
    const path_model& model = d_equalizer.model();
    // Soon after the start, or after a packet, a signal at another place is rather the next frame.
    const bool may_have_moved = !d_chooser && !d_rules.has_check && d_next > 2 * probation &&
                                d_next - d_lost.value_or(d_next) < probation;
    const auto [evidence, expected] =
        d_equalizer.look(chunk.symbols, d_timeline.end(), may_have_moved);
    if (!d_walker->length() && d_rules.open_ended)
        chunk.silent_from = d_equalizer.silent_from().value_or(unbounded);
    if (stream_end)
        chunk.silent_from =
            std::min(chunk.silent_from, std::int64_t((double(*stream_end) - model.position_of(0)) /
                                                     (model.sync.rate * double(model.sps))) +
                                            1);
    if (chunk.silent_from >= chunk.symbols.end + spare)
        chunk.silent_from = unbounded;
    else if (chunk.silent_from > chunk.symbols.first && d_rules.open_ended && !d_walker->length())
        d_equalizer.end_at(chunk.silent_from);
    const bool first = chunk.symbols.first < d_word.range().end;
    chunk.present =
        first ||
        (chunk.silent_from > chunk.symbols.first &&
         (evidence > std::clamp(deep_fade * expected, enough_evidence, confirming_evidence) ||
          expected < telling_evidence));
    d_evidence = std::max(d_evidence + evidence, 0.0);
    d_confirmed = d_confirmed || d_evidence > confirming_evidence;
    // Other packets, which a false length covers, may fit a few pilots.
    d_in_doubt = d_in_doubt || (d_rules.has_length && !first &&
                                (evidence < expected / 3 || d_equalizer.is_contradicted()));
    if (!d_in_doubt && chunk.present && evidence > telling_evidence / 2 &&
        chunk.symbols.first > d_verified) {
        d_verified = chunk.symbols.first;
        d_verified_position = model.position_of(d_verified);
    }
    d_lost = chunk.present ? std::nullopt : std::optional(d_lost.value_or(chunk.symbols.first));
}

/// Returns false if no branch fits.
bool link_reception::choose(bool final)
{
    if (!d_confirmed && !d_promised && !final) // Most such trials are noise.
        return true;
    const branch_chooser::verdict found = d_chooser->weigh(final);
    // Only the sync word speaks for this frame, and a periodic word has strong sidelobes.
    if (found == branch_chooser::verdict::undecided && d_next > d_word.range().end + probation &&
        std::max(d_evidence, d_chooser->best_score() - 2 * std::sqrt(double(d_next))) <
            confirming_evidence)
        return false;
    if (found == branch_chooser::verdict::decided) {
        d_branches = d_chooser->agreed();
        d_timeline.end_at(d_next = d_chooser->first());
        d_equalizer.rewind(d_next);
        d_chooser.reset();
        d_lost.reset();
    }
    // The first symbols may have been the tail of a transmission in another mode.
    if (found == branch_chooser::verdict::none_fits && !final && d_next < 3 * probation)
        d_verified_position = d_equalizer.model().position_of(d_word.range().end - 4);
    return found != branch_chooser::verdict::none_fits;
}

void link_reception::step(std::optional<std::int64_t> stream_end, output& out)
{
    frame_chunk chunk = d_chunk ? std::move(*d_chunk) : plan_chunk();
    d_chunk.reset();
    const bool choosing = d_chooser && d_next >= d_chooser->first();
    turbo_section* section = section_numbered(chunk.section);
    if (!chunk.symbols.empty()) {
        judge_presence(chunk, stream_end);
        if (choosing && chunk.present)
            d_equalizer.estimate(chunk.symbols, d_chooser->estimates);
        else if (choosing)
            d_chooser->estimates.resize(chunk.symbols.end - d_chooser->first(), {{}, 1e6F});
        else if (chunk.present)
            d_equalizer.decide(chunk, section != nullptr ? &section->bits : nullptr,
                               section != nullptr && section->iterates());
        if (d_writer.tap.open && !choosing && chunk.present && section != nullptr)
            d_writer.show(d_equalizer.equalized(chunk, d_rules.scale),
                          d_equalizer.model().position_of(chunk.symbols.first),
                          d_equalizer.model().position_of(chunk.symbols.end), out);
        if (section != nullptr) {
            if (section->iterates())
                chunk.model = std::make_shared<const path_model>(d_equalizer.model());
            section->add(chunk);
        }
        d_next = chunk.symbols.end;
    }
    const bool ended = d_waits_for == waiting::end && d_next == d_timeline.end(),
               past_the_stream = stream_end &&
                                 d_equalizer.model().position_of(d_next) > double(*stream_end) &&
                                 !ended,
               gone = past_the_stream || (d_lost && d_next - *d_lost > hold());
    d_damaged =
        d_damaged || (!d_rules.has_check && !d_rules.open_ended && d_equalizer.is_contradicted());
    // A code can bridge a fade, and its error estimate says whether it did.
    const bool bridged = section != nullptr && !section->bits.rules().is_plain();
    d_damaged = d_damaged || (!d_rules.open_ended && !bridged &&
                              (!chunk.present || chunk.silent_from < chunk.symbols.end));
    if (!d_confirmed && !d_promised && (gone || d_next > d_word.range().end + probation))
        return finish(false, out);
    if (choosing) {
        if (!choose(gone || chunk.symbols.empty()))
            give_up(out);
    } else if (gone) {
        give_up(out);
    } else if ((!d_lost || d_next == d_timeline.end()) && drain(out)) {
        if (ended)
            return finish(!d_damaged, out);
        d_writer.reporter.report(chunk.symbols.size(), out);
    }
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
    d_confirmed = d_header.valid == true || (d_confirmed && (!d_header.valid || d_strong));
    d_damaged = d_damaged || (!d_header.valid && doubt > most_doubt);
    d_waits_for = waiting::nothing;
    return d_header.valid != false && d_walker->take_header(header, values);
}

/// Hands the writer the message's bits that no check still holds. Returns false if they end it.
bool link_reception::pass_on(output& out)
{
    std::vector<soft_bit>& ready = d_message.bits;
    if (d_message.is_open() || !(d_confirmed || d_promised))
        return ready.size() < longest_checked;
    if (const std::optional<std::int64_t> length = d_walker->length())
        ready.resize(std::clamp<std::int64_t>(8 * *length - d_passed_on, 0, std::ssize(ready)));
    describe();
    d_passed_on += std::ssize(ready);
    const bool goes_on = d_writer.add(ready, d_equalizer.model().position_of(d_next - 1), out);
    ready.clear();
    return goes_on;
}

/// The symbol at which a delimited frame ended, flush and all. The next may be of another mode.
std::int64_t link_reception::end_of_message()
{
    auto& [walker, symbol] = d_before_message;
    const std::optional<std::int64_t> spare_bits = d_writer.ended_before();
    if (!spare_bits)
        return d_next;
    // The walker counts the words itself, and knows nothing of what was sent before the frame.
    walker->set_length(
        std::max<std::int64_t>(d_passed_on - d_joined_bits - *spare_bits - d_word_bits, 0) / 8);
    for (event found = event::open;
         found == event::symbols || found == event::open || found == event::close;
         symbol += std::ssize(d_planned)) {
        d_planned.clear();
        found = walker->next(d_planned, horizon).what;
    }
    d_verified_position =
        std::min(d_verified_position, d_equalizer.model().position_of(symbol - 4));
    return symbol;
}

/// Takes the bits as far as they can go. Returns false if that has ended the frame.
bool link_reception::drain(output& out)
{
    for (; !d_stages.empty(); d_stages.pop_front()) {
        const auto& [section, part, opens, length] = d_stages.front();
        if (section) {
            section->advance(d_equalizer, [&](std::span<const soft_bit> rest) {
                return bits().would_pass(rest);
            });
            if (const std::optional<std::int64_t> symbol = section->misfit();
                symbol && !d_in_header && !abandon_from(*symbol, out))
                return false;
            section->take(!d_in_header && d_rules.open_ended && !d_walker->length(), bits().bits);
            d_joined_bits = std::max(d_joined_bits, section->earlier_bits());
            d_most_passes = std::max(d_most_passes, d_in_header ? 1 : section->passes_run());
            if (!section->is_over())
                break;
        } else if (part->what == kind::checked) {
            opens ? bits().open(part->crc, length) : bits().close();
        } else if (part->what == kind::delimited) {
            d_word_bits = std::ssize(part->start_word) + std::ssize(part->end_word);
            d_writer.delimit(*part, d_word.offset >= d_before_message.second);
        } else if (d_in_header = opens; opens) {
            d_header = checked_bits(d_rules.layout.lsb_first);
        } else if (!take_header(*part)) {
            finish(false, out);
            return false;
        }
    }
    if (!pass_on(out)) {
        d_next = end_of_message();
        finish(!d_message.is_open(), out);
        return false;
    }
    std::int64_t oldest = d_chooser ? std::min(d_next, d_chooser->first()) : d_next;
    for (const stage& each : d_stages)
        oldest = std::min(oldest, each.section ? each.section->oldest() : unbounded);
    d_timeline.forget_before(oldest - spare);
    d_equalizer.forget_before(oldest);
    return true;
}

/// From this symbol on, the signal does not carry the frame's code. Returns false if that ends it.
bool link_reception::abandon_from(std::int64_t symbol, output& out)
{
    d_damaged = d_damaged || !d_rules.has_check;
    if (!d_rules.open_ended || d_rules.has_length || !d_writer.is_between_messages())
        return true;
    // Another transmission has taken over, so soon that the channel seemed only to have moved.
    d_lost = std::max(symbol, d_word.range().end);
    d_verified_position = std::min(d_verified_position, d_equalizer.model().position_of(*d_lost));
    give_up(out);
    return false;
}

/// The signal has ended before the layout did.
void link_reception::give_up(output& out)
{
    d_next = std::min(d_next, d_lost.value_or(d_next));
    const auto unfinished =
        std::ranges::find_if(d_stages, [](const stage& each) { return each.section != nullptr; });
    if (unfinished != d_stages.end()) {
        unfinished->section->cut(d_next);
        d_stages.erase(unfinished + 1, d_stages.end());
    }
    const bool endless = d_rules.open_ended && !d_rules.has_length;
    if (drain(out))
        finish(endless, out);
}

void link_reception::describe()
{
    d_equalizer.describe(d_writer.reporter.details);
    d_writer.reporter.details["passes"] = d_most_passes;
    d_writer.choices = d_walker->choices();
    // Far from all known symbols, the carrier slips where decisions are poor, and leaves no trace.
    constexpr double anchored_errors = 0.12, drifting_errors = 0.035;
    const bool drifting =
        d_evidence < confirming_evidence && d_next - d_word.range().end > 6 * d_word.range().size();
    d_writer.most_errors = drifting ? drifting_errors : anchored_errors;
}

void link_reception::finish(bool whole, output& out)
{
    const path_model& model = d_equalizer.model();
    const bool unused = d_chooser != nullptr || (d_writer.is_idle() && !d_writer.ended_before());
    if (d_message.is_open()) {
        const bool endless = d_rules.open_ended && !d_rules.has_length;
        if (endless &&
            d_message.valid) // The signal ended between two checked blocks, or within one.
            d_message.drop_open();
        else
            d_message.close();
    }
    const bool complete =
        whole || (d_waits_for == waiting::end && d_next == d_timeline.end() && d_stages.empty());
    const std::optional<bool> valid = d_rules.has_check && (d_message.valid || !complete)
                                          ? std::optional(complete && d_message.valid == true)
                                          : std::nullopt;
    if (d_confirmed || d_promised || valid == true) {
        d_confirmed = d_confirmed || valid == true;
        pass_on(out);
        describe();
        d_writer.end(valid, whole && d_confirmed, model.position_of(d_next - 1), out);
        d_writer.reporter.report(0, out);
    }
    // Another frame may lie where a failed one was taken to be.
    const bool held = valid.value_or(whole) && !unused;
    d_resume = held ? std::max(model.position_of(d_next - 8), d_verified_position)
                    : std::max(d_verified_position, model.position_of(d_next - longest_rewind));
    if (!d_confirmed)
        d_resume.reset();
    d_walker.reset();
}

} // namespace gr::mlse
