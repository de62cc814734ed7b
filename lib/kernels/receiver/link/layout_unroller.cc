// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/receiver/link/layout_unroller.h"

namespace gr::mlse
{
namespace
{

using kind = layout_segment::kind;
using event = layout_walker::step;

/// Every hypothesis of a Choice is unrolled, so that goes only so many symbols past twice as far
/// as the equalizer has come.
constexpr std::int64_t choice_horizon = 512;
/// An interleaver of no more bits than this is too short to be worth cutting chunks by.
constexpr std::int64_t short_period = 64;
/// A chunk takes in the last symbols, if that adds at most this part of the allowed delay.
constexpr std::int64_t stretch_divisor = 8;

} // namespace

layout_unroller::layout_unroller(const checked_layout& rules, std::int64_t patience)
    : d_rules(rules), d_patience(patience)
{
}

void layout_unroller::start(const sync_pattern& word, std::optional<unsigned> passes)
{
    d_word = &word;
    d_passes = passes;
    d_walker = std::make_unique<layout_walker>(d_rules);
    d_waits_for = waiting::nothing;
    d_faulty = false;
    d_chooser.reset();
    d_branches.clear();
    stages.clear();
    timeline.clear();
    d_before_message.reset();
    d_open = nullptr;
    d_message_start = d_sections = 0;
    unroll(0, word.range().end);
}

std::size_t layout_unroller::passes_for(const coding& rules) const
{
    // A staggered interleaver makes each pass wait for its whole depth.
    constexpr std::int64_t most_at_once = 12, most_staggered = 4;
    const std::int64_t most = rules.is_staggered()
                                  ? std::clamp<std::int64_t>(d_patience / rules.depth(), 1,
                                                             d_passes.value_or(most_staggered))
                                  : d_passes.value_or(most_at_once);
    return rules.is_plain() ? 1 : most;
}

turbo_section& layout_unroller::open_section(const coding& rules)
{
    const binary_code& code = rules.code;
    code_decoder& decoder =
        d_decoders.try_emplace(&rules, 1U << code.input_bits, code.next_state, code.outputs)
            .first->second;
    stages.push_back({std::make_unique<turbo_section>(d_sections++, rules, d_walker->steps(),
                                                      decoder, passes_for(rules))});
    d_open = stages.back().section.get();
    return *d_open;
}

void layout_unroller::close_section()
{
    if (d_open != nullptr)
        d_open->bits.close();
    d_open = nullptr;
}

void layout_unroller::add_stage(const layout_walker::event& found)
{
    const layout_segment& part = *found.part;
    const bool opens = found.what == event::open;
    close_section();
    if (part.what != kind::coded)
        stages.push_back(
            {nullptr, &part, opens, d_rules.is_open(part) ? d_walker->left() : std::nullopt});
    else if (opens)
        open_section(d_rules.coding_of(part));
    if (part.what == kind::delimited && opens) {
        d_before_message = std::make_unique<layout_walker>(*d_walker);
        d_message_start = timeline.end();
    }
    if (part.what == kind::header && !opens)
        d_waits_for = waiting::header;
}

void layout_unroller::take_event(const layout_walker::event& found)
{
    if (found.what == event::open || found.what == event::close) {
        add_stage(found);
    } else if (found.what == event::choice && !d_branches.empty()) {
        d_walker->choose(d_branches.front());
        d_branches.erase(d_branches.begin());
    } else if (found.what == event::choice) {
        d_chooser = std::make_unique<branch_chooser>(d_rules, *d_walker, timeline.end());
        d_chooser->keep_senders_of(*d_word);
        if (d_branches = d_chooser->agreed(); !d_branches.empty())
            d_chooser.reset();
    } else if (found.what != event::symbols) {
        close_section();
        d_waits_for = waiting::end;
        d_faulty = found.what == event::fault;
    }
}

/// What the walker adds at once is all known, or all whole labels of one alphabet.
void layout_unroller::add_symbols()
{
    if (d_planned.empty())
        return;
    std::int32_t number = -1;
    std::int64_t bit = 0, width = 0;
    if (const alphabet* points = d_planned.front().data) {
        turbo_section& section = d_open != nullptr ? *d_open : open_section(d_rules.plain);
        number = section.number;
        width = points->width;
        bit =
            section.bits.add(std::int64_t(d_planned.size() / points->chips), points->width) - width;
    }
    for (const planned_symbol& plan : d_planned) {
        frame_symbol& symbol = timeline.emplace_back();
        symbol.take_plan(plan);
        symbol.bit = bit += plan.chip == 0 ? width : 0;
        symbol.section = number;
    }
}

void layout_unroller::unroll(std::int64_t next, std::int64_t end)
{
    while (!d_chooser && d_waits_for == waiting::nothing && timeline.end() < end) {
        d_planned.clear();
        take_event(d_walker->next(d_planned, end - timeline.end()));
        add_symbols();
    }
    if (d_chooser)
        d_chooser->extend(timeline,
                          std::min(end, std::max(next, d_chooser->first()) * 2 + choice_horizon));
}

turbo_section* layout_unroller::section_numbered(std::int32_t number)
{
    const auto found = std::ranges::find_if(
        stages, [&](const stage& each) { return each.section && each.section->number == number; });
    return found == stages.end() ? nullptr : found->section.get();
}

frame_chunk layout_unroller::plan_chunk(std::int64_t first, std::int64_t length)
{
    const std::int64_t limit =
        d_chooser && first < d_chooser->first() ? d_chooser->first() : timeline.end();
    // A few symbols are not worth a chunk of their own.
    std::int64_t end = first + length + std::min(length / 2, d_patience / stretch_divisor) >= limit
                           ? limit
                           : timeline.label_boundary(first + length);
    frame_chunk chunk;
    const coded_bits* bits = nullptr;
    std::optional<std::pair<std::int64_t, std::int64_t>> period; // Its first symbol and bit.
    bool has_long_periods = false;
    for (std::int64_t k = first - 1;
         const frame_symbol& symbol : timeline.range(first, std::max(first, end))) {
        ++k;
        if (!symbol.plan.starts_label())
            continue;
        if (bits == nullptr) {
            chunk.section = symbol.section;
            chunk.bits.first = symbol.bit;
            bits = &section_numbered(symbol.section)->bits;
            has_long_periods = bits->rules().period() > short_period;
        } else if (symbol.section != chunk.section) {
            end = k;
            break;
        } else if (has_long_periods && bits->starts_period(symbol.bit)) {
            period = {k, symbol.bit};
        }
        chunk.bits.end = symbol.bit + symbol.plan.data->width;
    }
    if (period)
        std::tie(end, chunk.bits.end) = *period;
    chunk.symbols = {first, end};
    return chunk;
}

bool layout_unroller::take_header(const layout_segment& header,
                                  std::span<const std::int64_t> values)
{
    d_waits_for = waiting::nothing;
    return d_walker->take_header(header, values);
}

std::int64_t layout_unroller::take_choice()
{
    d_branches = d_chooser->agreed();
    timeline.end_at(d_chooser->first());
    d_chooser.reset();
    return timeline.end();
}

void layout_unroller::cut(std::int64_t symbol)
{
    const auto unfinished =
        std::ranges::find_if(stages, [](const stage& each) { return each.section != nullptr; });
    if (unfinished != stages.end()) {
        unfinished->section->cut(symbol);
        stages.erase(unfinished + 1, stages.end());
    }
}

std::int64_t layout_unroller::end_for_message(std::int64_t bytes)
{
    layout_walker walker = *d_before_message;
    walker.set_length(bytes);
    std::int64_t symbol = d_message_start;
    for (event found = event::open;
         found == event::symbols || found == event::open || found == event::close;
         symbol += std::ssize(d_planned)) {
        d_planned.clear();
        found = walker.next(d_planned, horizon).what;
    }
    return symbol;
}

std::int64_t layout_unroller::oldest(std::int64_t next) const
{
    std::int64_t oldest = d_chooser ? std::min(next, d_chooser->first()) : next;
    for (const stage& each : stages)
        oldest = std::min(oldest, each.section ? each.section->oldest() : unbounded);
    return oldest;
}

} // namespace gr::mlse
