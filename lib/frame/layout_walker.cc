// SPDX-License-Identifier: GPL-3.0-or-later
#include "frame/layout_walker.h"

#include <algorithm>

namespace gr::mlse
{
namespace
{
using kind = layout_segment::kind;
} // namespace

layout_walker::layout_walker(const checked_layout& rules)
    : d_rules(&rules), d_levels{{nullptr, &rules.layout.segments}}
{
}

std::optional<std::int64_t> layout_walker::left() const
{
    if (!d_length || d_in_header)
        return {};
    return std::max<std::int64_t>(8 * *d_length + d_added - d_placed, 0);
}

std::optional<std::int64_t> layout_walker::wanted() const
{
    if (d_coding == nullptr)
        return left();
    return d_channel_bits ? std::optional(std::max<std::int64_t>(*d_channel_bits - d_sent, 0))
                          : std::nullopt;
}

layout_walker::event layout_walker::next(std::vector<planned_symbol>& out, std::int64_t most)
{
    while (!d_levels.empty()) {
        level& top = d_levels.back();
        std::optional<event> found;
        if (top.list != nullptr)
            found =
                top.next < top.list->size() && !d_cut ? enter(*(*top.list)[top.next++]) : leave();
        else if (top.part->what == kind::choice)
            found = {top.part->field.empty() ? step::choice : step::fault, top.part};
        else if (add_symbols(out, most))
            found = {step::symbols, top.part};
        else
            d_levels.pop_back();
        if (found)
            return *found;
    }
    return {step::end, nullptr};
}

std::optional<layout_walker::event> layout_walker::enter(const layout_segment& part)
{
    const auto field = d_fields.find(part.field);
    const std::optional<std::int64_t> count = part.field.empty()        ? part.count
                                              : field == d_fields.end() ? 0
                                                                        : field->second;
    level& top = d_levels.emplace_back(level{&part, &part.segments});
    switch (part.what) {
    case kind::known:
    case kind::data:
        d_cut = d_cutting && part.what == kind::data && wanted() == 0;
        top.list = nullptr;
        top.left = count;
        return {};
    case kind::repeat:
        top.left = count;
        top.next = part.segments.size(); // As if a round had just ended.
        d_cutting = d_cutting || !part.whole;
        return {};
    case kind::choice:
        top.list = nullptr;
        if (part.field.empty() && part.branches.size() == 1)
            choose(0);
        for (std::size_t i = 0; field != d_fields.end() && i < part.branches.size(); ++i)
            if (part.branches[i].code == field->second)
                choose(i);
        return {};
    case kind::scrambled:
        return {};
    case kind::header:
        d_in_header = true;
        d_header_placed = 0;
        break;
    case kind::coded:
        d_coding = &d_rules->coding_of(part);
        d_sent = 0;
        if (const std::optional<std::int64_t> bits = left(); bits && d_rules->is_open(part)) {
            d_steps = d_coding->steps_for_message(*bits);
            d_channel_bits = d_coding->channel_bits_for(*d_steps);
        }
        break;
    case kind::checked:
        d_added += d_in_header ? 0 : part.crc.width;
        break;
    case kind::delimited:
        d_added += std::ssize(part.start_word) + std::ssize(part.end_word) + part.flush;
    }
    return event{step::open, &part};
}

std::optional<layout_walker::event> layout_walker::leave()
{
    level& top = d_levels.back();
    const layout_segment* part = top.part;
    if (part != nullptr && part->what == kind::repeat && !d_cut &&
        (top.left ? (*top.left)-- > 0 : wanted() != 0)) {
        top.next = 0;
        return {};
    }
    d_levels.pop_back();
    if (part == nullptr || part->what == kind::choice || part->what == kind::scrambled)
        return {};
    if (part->what == kind::repeat) {
        d_cutting = d_cutting && part->whole;
        d_cut = d_cut && d_cutting;
        return {};
    }
    if (part->what == kind::coded) {
        (d_in_header ? d_header_placed : d_placed) +=
            d_coding->bits_in(d_steps.value_or(d_coding->steps_in(d_sent)));
        d_coding = nullptr;
        d_steps = d_channel_bits = std::nullopt;
    }
    d_in_header = d_in_header && part->what != kind::header;
    return event{step::close, part};
}

/// Returns false if the segment is over.
bool layout_walker::add_symbols(std::vector<planned_symbol>& out, std::int64_t most)
{
    level& top = d_levels.back();
    const std::size_t first = out.size();
    if (top.part->what == kind::known) {
        const std::span<const sample> rest = std::span(top.part->symbols).subspan(top.next);
        for (const sample symbol :
             rest.first(std::min<std::size_t>(rest.size(), std::max<std::int64_t>(most, 1))))
            out.emplace_back().value = symbol / d_rules->scale;
        top.next += out.size() - first;
    } else {
        const alphabet& points = d_rules->alphabet_of(*top.part);
        std::int64_t labels = std::max<std::int64_t>(most / std::int64_t(points.chips), 1);
        labels = std::min(labels, top.left.value_or(labels));
        if (const std::optional<std::int64_t> bits = wanted(); bits && (d_cutting || !top.left))
            labels = std::min(labels, (*bits + points.width - 1) / points.width);
        out.resize(first + std::size_t(std::max<std::int64_t>(labels, 0)) * points.chips);
        for (planned_symbol& symbol : std::span(out).subspan(first))
            symbol.data = &points;
        for (std::size_t n = first; points.chips > 1 && n < out.size(); ++n)
            out[n].chip = std::uint8_t((n - first) % points.chips);
        if (top.left)
            *top.left -= labels;
        (d_coding != nullptr ? d_sent
         : d_in_header       ? d_header_placed
                             : d_placed) += labels * points.width;
    }
    scramble(std::span(out).subspan(first));
    return out.size() > first;
}

void layout_walker::scramble(std::span<planned_symbol> added)
{
    for (level& each : d_levels) {
        if (each.part == nullptr || each.part->what != kind::scrambled)
            continue;
        const layout_segment& by = *each.part;
        const std::span turns = by.symbols;
        const std::span flips = by.flips;
        std::size_t turned = each.turned, flipped = each.flipped; // Copies stay in registers.
        for (planned_symbol& symbol : added) {
            if (!turns.empty()) {
                symbol.value *= turns[turned];
                turned = turned + 1 < turns.size() ? turned + 1 : 0;
            }
            if (!flips.empty() && symbol.starts_label()) {
                symbol.flip ^= flips[flipped] & ((1U << symbol.data->width) - 1);
                flipped = flipped + 1 < flips.size() ? flipped + 1 : 0;
            }
        }
        each.turned = turned;
        each.flipped = flipped;
    }
    if (const double rotation = d_rules->layout.rotation; rotation != 0)
        for (std::int64_t k = d_symbols; planned_symbol& symbol : added)
            symbol.value *= sample(std::polar(1.0, rotation * double(k++)));
    d_symbols += std::ssize(added);
}

void layout_walker::choose(std::size_t branch)
{
    level& top = d_levels.back();
    const layout_branch& taken = top.part->branches.at(branch);
    top.list = &taken.segments;
    d_choices[top.part->field.empty() ? top.part->name : top.part->field] = taken.name;
}

bool layout_walker::take_header(const layout_segment& header, std::span<const std::int64_t> values)
{
    std::optional<std::int64_t> said;
    for (std::size_t i = 0; i < values.size(); ++i) {
        const header_field& field = header.fields[i];
        d_choices[field.name] = d_fields[field.name] = values[i];
        if (field.use == header_field::role::constant && values[i] != field.value)
            return false;
        if (field.use == header_field::role::length) {
            if (values[i] < field.value || (values[i] - field.value) % field.scale != 0)
                return false;
            d_length = (values[i] - field.value) / field.scale;
            if (said && said != d_length)
                return false;
            said = d_length;
        }
    }
    return true;
}

} // namespace gr::mlse
