// SPDX-License-Identifier: GPL-3.0-or-later
#include "frame/checked_layout.h"

#include "core/check.h"
#include "dsp/vector_ops.h"

#include <algorithm>
#include <array>
#include <bit>
#include <numbers>
#include <numeric>

namespace gr::mlse
{
namespace
{

using kind = layout_segment::kind;
constexpr std::array kind_names{"Known",     "Data",  "Repeat",  "Choice",   "Header",
                                "Scrambled", "Coded", "Checked", "Delimited"};
constexpr std::int64_t most_count = 1U << 30U;
constexpr std::size_t most_segments = 1 << 18, deepest_nesting = 32;

/// Puts the segment's place and kind before the message of whatever `work` throws.
template <class Work>
auto naming(const std::string& path, const layout_segment& part, const Work& work)
{
    try {
        return work();
    } catch (const std::invalid_argument& error) {
        throw std::invalid_argument(path + " (" + kind_names.at(std::size_t(part.what)) +
                                    "): " + error.what());
    }
}

void check_symbols(std::span<const sample> symbols, const std::string& name)
{
    check_range(double(symbols.size()), 1, 1 << 20, "the length of " + name);
    require(std::ranges::all_of(symbols, [](sample s) { return std::abs(s) < 1e12F; }),
            name + " must be finite, and under 1e12");
}

void check_crc(const crc_parameters& crc)
{
    check_range(crc.width, 1, 32, "the width of crc");
    require(std::uint64_t(crc.polynomial | crc.initial | crc.final_xor) >> crc.width == 0 &&
                crc.polynomial % 2 == 1,
            "crc must have an odd polynomial, and values that fit its width");
}

} // namespace

struct checked_layout::context {
    bool header = false, coded = false, checked = false, delimited = false, repeated = false,
         cut = false;
    std::size_t depth = 0;
};

/// The least that some segments hold. Bits are the message's, or inside Coded the channel's.
struct checked_layout::extent {
    double symbols = 0, bits = 0;
    bool open = false;
};

checked_layout::checked_layout(frame_layout given) : layout(std::move(given))
{
    check_range(layout.rotation, -2 * std::numbers::pi, 2 * std::numbers::pi,
                "rotation, in radians per symbol,");
    require(!layout.segments.empty(), "layout must have a segment");
    open_ended = check_all(layout.segments, {}, "layout").open;
    scale = d_longest_known.empty()
                ? peak
                : std::sqrt(energy(d_longest_known) / float(d_longest_known.size()));
    require(scale > 1e-12F, "layout's symbols must not all be 0");
    peak /= scale;
    require(peak < 30,
            d_loudest +
                ": its symbols must be on the scale of the longest Known, not 30 times that");
    for (const std::unique_ptr<alphabet>& each : d_alphabets) {
        for (sample& point : each->points)
            point /= scale;
        for (std::size_t chip = 0; chip < each->chips; ++chip) {
            const std::span<const sample> points = each->of_chip(chip);
            const sample mean = std::reduce(points.begin(), points.end()) / float(points.size());
            float variance = 0;
            for (const sample point : points)
                variance += std::norm(point - mean) / float(points.size());
            each->means.push_back(mean);
            each->variances.push_back(variance < 1e-9F ? 0 : variance);
        }
    }
}

checked_layout::extent checked_layout::check_all(const layout_segments& parts,
                                                 const context& inside, const std::string& path)
{
    extent sum;
    for (std::size_t i = 0; i < parts.size(); ++i) {
        const std::string place = path + "[" + std::to_string(i) + "]";
        require(parts[i] != nullptr, place + " must be a segment");
        const extent one = check(*parts[i], inside, place);
        naming(place, *parts[i], [&] {
            require(!sum.open || (!one.open && one.bits == 0),
                    "data cannot follow data that lasts until the message ends");
        });
        sum = {sum.symbols + one.symbols, sum.bits + one.bits, sum.open || one.open};
    }
    return sum;
}

checked_layout::extent checked_layout::check(const layout_segment& part, const context& inside,
                                             const std::string& path)
{
    require(++d_visits <= most_segments && inside.depth < deepest_nesting,
            "layout may have 262144 segments, nested 32 deep");
    const float peak_before = peak;
    naming(path, part, [&] { check_own(part, inside); });
    if (peak > peak_before)
        d_loudest = path + " (" + kind_names.at(std::size_t(part.what)) + ")";
    const context within{inside.header || part.what == kind::header,
                         inside.coded || part.what == kind::coded,
                         inside.checked || part.what == kind::checked,
                         inside.delimited || part.what == kind::delimited,
                         inside.repeated || part.what == kind::repeat,
                         inside.cut || (part.what == kind::repeat && !part.whole),
                         inside.depth + 1};
    extent held = check_all(part.segments, within, path + ".segments");
    for (std::size_t i = 0; i < part.branches.size(); ++i) {
        const value& name = part.branches[i].name;
        const auto* text = std::get_if<std::string>(&name);
        const extent one =
            check_all(part.branches[i].segments, within,
                      path + ".branches[" +
                          (text ? "'" + *text + "'"
                                : std::to_string(value_as<std::int64_t>(name, "a branch's name"))) +
                          "]");
        held = i == 0 ? one
                      : extent{std::min(held.symbols, one.symbols), std::min(held.bits, one.bits),
                               held.open || one.open};
    }
    held = naming(path, part, [&] { return conclude(part, held, inside); });
    if (held.open)
        d_open.insert(&part);
    return held;
}

/// All that does not depend on what the segment holds.
void checked_layout::check_own(const layout_segment& part, const context& inside)
{
    check_range(double(part.count.value_or(0)), 0, most_count,
                part.what == kind::data ? "count" : "times");
    require(part.field.empty() || (field_names.contains(part.field) && !inside.header),
            "'" + part.field + "' must be a field of an earlier Header");
    require(!inside.cut || part.what == kind::known || part.what == kind::data ||
                part.what == kind::repeat || part.what == kind::choice ||
                part.what == kind::scrambled,
            "it cannot be inside a Repeat with whole=False");
    switch (part.what) {
    case kind::known:
        check_symbols(part.symbols, "symbols");
        for (const sample symbol : part.symbols)
            peak = std::max(peak, std::abs(symbol));
        if (part.symbols.size() > d_longest_known.size() && energy(part.symbols) > 0)
            d_longest_known = part.symbols;
        break;
    case kind::data:
        add_alphabet(part);
        break;
    case kind::repeat:
        require(part.whole || (!part.count && part.field.empty()), "whole=False needs times=None");
        break;
    case kind::choice:
        check_branches(part);
        break;
    case kind::header:
        require(!inside.header && !inside.coded && !inside.checked && !inside.delimited,
                "it cannot be inside Header, Coded, Checked or Delimited; put those inside it");
        break;
    case kind::scrambled:
        require(!part.symbols.empty() || !part.flips.empty(), "give turns or xor");
        require(
            std::ranges::all_of(part.symbols,
                                [](sample turn) { return std::abs(std::norm(turn) - 1) < 1e-3F; }),
            "each of turns must have a magnitude of 1");
        break;
    case kind::coded:
        require(!inside.coded, "it cannot be inside another Coded");
        deepest = std::max(deepest, d_codings.try_emplace(&part, part).first->second.depth());
        break;
    case kind::checked:
        require(!inside.coded && !inside.checked,
                "it cannot be inside Coded or Checked; put Checked outside Coded");
        check_crc(part.crc);
        has_check = has_check || !inside.header;
        break;
    case kind::delimited:
        require(!inside.header && !inside.coded && !inside.checked && !inside.delimited &&
                    !inside.repeated && !has_length,
                "it must be outside Header, Repeat, Coded, Checked and Delimited, in a frame with "
                "no length field");
        for (const bit_vector* word : {&part.start_word, &part.end_word})
            require(word->empty() ||
                        (word->size() >= 16 && word->size() <= 64 && std::ranges::max(*word) == 1),
                    "start and end must each be empty, or 16 to 64 bits that are not all 0");
        check_range(double(part.flush), 0, 1 << 20, "flush");
        has_delimiters = true;
    }
}

void checked_layout::check_branches(const layout_segment& choice)
{
    check_range(double(choice.branches.size()), 1, 256, "the number of branches");
    std::vector<value>& names = choice_names[choice.field.empty() ? choice.name : choice.field];
    for (const layout_branch& branch : choice.branches)
        if (std::ranges::find(names, branch.name) == names.end())
            names.push_back(branch.name);
}

void checked_layout::check_fields(const layout_segment& header)
{
    require(!header.fields.empty(), "fields must not be empty");
    for (const header_field& field : header.fields) {
        const std::string name = "the field '" + field.name + "'";
        check_range(field.width, 1, 32, "the width of " + name);
        check_range(double(field.value), 0, std::ldexp(1, int(field.width)) - 1,
                    "the value of " + name);
        check_range(double(field.scale), 1, 4096, "the scale of " + name);
        field_names.insert(field.name);
        has_length = has_length || field.use == header_field::role::length;
    }
}

void checked_layout::add_alphabet(const layout_segment& data)
{
    if (d_alphabet_of.contains(&data))
        return;
    check_symbols(data.symbols, "points");
    check_range(double(data.chips), 1, 256, "the symbols in each row of points");
    const std::size_t size = data.symbols.size() / data.chips;
    require(size * data.chips == data.symbols.size() && size >= 2 && size <= 256 &&
                std::has_single_bit(size),
            "points must number 2, 4, 8, ... or 256, not " + std::to_string(size));
    alphabet made{unsigned(std::countr_zero(size)),
                  data.chips,
                  std::vector<sample>(data.symbols.size()),
                  {},
                  {}};
    const auto row = [&](std::size_t label) {
        return std::span(data.symbols).subspan(label * data.chips, data.chips);
    };
    for (std::size_t label = 0; label < size; ++label) {
        for (std::size_t other = 0; other < label; ++other)
            require(!std::ranges::equal(row(label), row(other)), "points must all differ");
        for (std::size_t chip = 0; chip < data.chips; ++chip) {
            made.points[chip * size + label] = row(label)[chip];
            peak = std::max(peak, std::abs(row(label)[chip]));
        }
    }
    const auto same = std::ranges::find_if(d_alphabets, [&](const auto& other) {
        return other->width == made.width && other->points == made.points;
    });
    d_alphabet_of[&data] =
        same != d_alphabets.end()
            ? same->get()
            : d_alphabets.emplace_back(std::make_unique<alphabet>(std::move(made))).get();
}

/// The segment's extent, from that of what it holds.
checked_layout::extent checked_layout::conclude(const layout_segment& part, extent held,
                                                const context& inside)
{
    const bool endless = !part.count && part.field.empty();
    // A field may say 0, but the frames that matter have data.
    const auto times = double(part.count.value_or(1));
    if (part.what != kind::known && part.what != kind::data && part.what != kind::choice)
        require(held.symbols > 0 || (part.what != kind::repeat && held.bits > 0),
                "segments must hold at least one symbol");
    switch (part.what) {
    case kind::known:
        return {double(part.symbols.size()), 0, false};
    case kind::data:
        return {part.field.empty() ? times * double(part.chips) : 0,
                times * alphabet_of(part).width, endless};
    case kind::repeat:
        require(!held.open, "it cannot repeat what lasts until the message ends");
        require(!endless || held.bits > 0, "with times=None, segments must hold Data");
        return {part.field.empty() ? times * held.symbols : 0, times * held.bits, endless};
    case kind::header: {
        check_fields(part);
        double width = 0;
        for (const header_field& field : part.fields)
            width += field.width;
        require(!held.open && held.bits >= width && held.bits <= 1 << 16,
                "segments must hold a fixed number of bits: from the fields' " +
                    std::to_string(std::lrint(width)) + " to 65536");
        return {held.symbols, 0, false};
    }
    case kind::coded: {
        const coding& rules = coding_of(part);
        require(held.bits > 0, "segments must hold Data");
        require(!held.open || rules.ends != layout_segment::ending::tail_biting || rules.block > 0,
                "a tail-biting code needs an order, or segments of a fixed size");
        require(!held.open || rules.ends != layout_segment::ending::zero || has_length ||
                    inside.header,
                "a zero-ended code needs a length field, or segments of a fixed size");
        if (!held.open)
            held.bits =
                double(rules.bits_in(rules.steps_in(std::int64_t(std::min(held.bits, 1e12)))));
        require(held.bits > 0, "segments hold no more than the code's tail");
        return held;
    }
    case kind::checked:
        require(!held.open || has_length || inside.header,
                "it needs a length field, or segments of a fixed size");
        held.bits -= held.open ? 0 : part.crc.width;
        require(held.bits > 0, "segments hold no more bits than the check");
        return held;
    default:
        return held;
    }
}

} // namespace gr::mlse
