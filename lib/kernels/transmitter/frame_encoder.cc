// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/transmitter/frame_encoder.h"

#include "core/check.h"

#include <algorithm>
#include <utility>

namespace gr::mlse
{
namespace
{

using kind = layout_segment::kind;
using step = layout_walker::step;
constexpr std::size_t most_symbols = 1 << 23;

/// The symbols that carry some of a stream's bits, through one code.
struct section {
    const coding* rules;
    std::size_t first, end;
    std::int64_t first_bit;
    std::optional<std::int64_t> steps;
};

struct check {
    const crc_parameters* crc;
    std::int64_t first, end;
};

/// The message, or one header.
struct bit_stream {
    bit_vector content;
    std::vector<section> sections;
    std::vector<check> checks;
};

class frame_encoder
{
public:
    frame_encoder(const checked_layout& rules, std::span<const std::uint8_t> message,
                  const fields& choices, std::int64_t number)
        : d_rules(rules), d_choices(choices), d_number(number), d_walker(rules),
          d_bytes(std::ssize(message))
    {
        d_walker.set_length(d_bytes);
        append_bits(message, rules.layout.lsb_first, d_message.content);
    }

    std::vector<sample> run()
    {
        for (;;) {
            const std::size_t before = d_plan.size();
            const std::int64_t placed = d_walker.placed();
            constexpr std::int64_t at_once = 4096; // Symbols between two checks of the size.
            const auto [what, part] = d_walker.next(d_plan, at_once);
            require(d_plan.size() <= most_symbols,
                    "the message makes a frame of over 8388608 symbols; split it");
            if (what == step::end)
                break;
            if (what == step::fault)
                throw std::invalid_argument("the value of the field '" + part->field +
                                            "' selects no branch");
            if (what == step::choice)
                d_walker.choose(branch_of(*part));
            else if (what == step::open)
                open(*part);
            else if (what == step::close)
                close(*part);
            else if (!d_coded && part->what == kind::data)
                stream().sections.push_back({&d_rules.plain, before, d_plan.size(), placed, {}});
        }
        if (const std::int64_t excess = d_walker.left().value_or(0); excess > 0)
            throw std::invalid_argument("the message has " + std::to_string(d_bytes) +
                                        " bytes, and the layout holds " +
                                        std::to_string(d_bytes - (excess + 7) / 8));
        modulate(d_message);
        std::vector<sample> symbols(d_plan.size());
        std::ranges::transform(d_plan, symbols.begin(), &planned_symbol::value);
        return symbols;
    }

private:
    bit_stream& stream() { return d_in_header ? d_header : d_message; }

    std::size_t branch_of(const layout_segment& choice) const
    {
        const auto given = d_choices.find(choice.name);
        if (given == d_choices.end())
            return 0;
        const auto found = std::ranges::find(choice.branches, given->second, &layout_branch::name);
        require(found != choice.branches.end(),
                "choices: that '" + choice.name + "' does not go with the others");
        return found - choice.branches.begin();
    }

    std::int64_t value_of(const header_field& field) const
    {
        const auto end = std::int64_t(std::uint64_t(1) << field.width);
        if (field.use == header_field::role::length) {
            require(field.value + d_bytes * field.scale < end,
                    "the message has " + std::to_string(d_bytes) + " bytes, and the layout holds " +
                        std::to_string((end - 1 - field.value) / field.scale));
            return field.value + d_bytes * field.scale;
        }
        const auto given = d_choices.find(field.name);
        if (given == d_choices.end())
            return field.use == header_field::role::counter ? (field.value + d_number) % end
                                                            : field.value;
        if (const auto* name = std::get_if<std::string>(&given->second);
            name && d_rules.choice_names.contains(field.name)) {
            const std::vector<value>& names = d_rules.choice_names.at(field.name);
            return std::ranges::find(names, given->second) - names.begin();
        }
        const auto number = value_as<std::int64_t>(given->second, field.name);
        check_range(double(number), 0, double(end - 1), "the field '" + field.name + "'");
        return number;
    }

    void open(const layout_segment& part)
    {
        d_in_header = d_in_header || part.what == kind::header;
        const std::int64_t placed = d_walker.placed();
        if (part.what == kind::coded) {
            d_coded = true;
            stream().sections.push_back(
                {&d_rules.coding_of(part), d_plan.size(), 0, placed, d_walker.steps()});
        } else if (part.what == kind::checked) {
            stream().checks.push_back({&part.crc, placed, placed + d_walker.left().value_or(0)});
        } else if (part.what == kind::delimited) {
            delimit(part);
        }
    }

    void delimit(const layout_segment& part)
    {
        bit_vector& bits = d_message.content;
        const std::size_t length = bits.size();
        bits.insert(bits.end(), part.end_word.begin(), part.end_word.end());
        bit_vector ending = part.end_word;
        constexpr std::int64_t looked_at = 32; // The zeros by which the receiver knows an end word.
        ending.resize(ending.size() + std::min<std::int64_t>(part.flush, looked_at));
        for (std::size_t i = 0;
             !part.end_word.empty() && i < length && i + ending.size() <= bits.size(); i += 8)
            require(!std::equal(ending.begin(), ending.end(), &bits[i]),
                    "the message holds the end word at byte " + std::to_string(i / 8) +
                        ", and would be cut short there");
        bits.insert(bits.begin(), part.start_word.begin(), part.start_word.end());
    }

    void close(const layout_segment& part)
    {
        if (part.what == kind::coded) {
            d_coded = false;
            stream().sections.back().end = d_plan.size();
        } else if (part.what == kind::checked && !d_rules.is_open(part)) {
            stream().checks.back().end = d_walker.placed();
        } else if (part.what == kind::header) {
            std::vector<std::int64_t> values;
            for (const header_field& field : part.fields) {
                values.push_back(value_of(field));
                for (unsigned bit = field.width; bit-- > 0;)
                    d_header.content.push_back(std::uint64_t(values.back()) >> bit & 1U);
            }
            require(d_walker.take_header(part, values), "choices cannot change a constant field");
            modulate(std::exchange(d_header, {}));
            d_in_header = false;
        }
    }

    void modulate(const bit_stream& stream)
    {
        bit_vector bits;
        std::span<const std::uint8_t> rest = stream.content;
        const auto fill_to = [&](std::int64_t end) {
            const std::size_t count = std::min<std::size_t>(end - bits.size(), rest.size());
            bits.insert(bits.end(), rest.begin(), rest.begin() + std::ptrdiff_t(count));
            bits.resize(end);
            rest = rest.subspan(count);
        };
        for (const auto& [crc, first, end] : stream.checks) {
            fill_to(std::max(end - crc->width, first));
            const bit_vector sum =
                crc_of(*crc, std::span(bits).subspan(first), d_rules.layout.lsb_first);
            bits.insert(bits.end(), sum.begin(), sum.end());
        }
        fill_to(std::ssize(bits) + std::ssize(rest));
        for (const section& part : stream.sections)
            modulate(part,
                     std::span(bits).subspan(std::min<std::size_t>(part.first_bit, bits.size())));
    }

    void modulate(const section& part, std::span<const std::uint8_t> bits)
    {
        const coding& rules = *part.rules;
        const std::span<planned_symbol> symbols =
            std::span(d_plan).first(part.end).subspan(part.first);
        std::int64_t channel_bits = 0;
        for (const planned_symbol& symbol : symbols)
            channel_bits += symbol.starts_label() ? symbol.data->width : 0;
        const bool pruned = part.steps && rules.ends == layout_segment::ending::zero;
        const std::int64_t steps = pruned ? part.steps.value_or(0) : rules.steps_in(channel_bits);
        bit_vector input(steps * rules.code.input_bits);
        std::copy_n(bits.begin(),
                    std::clamp<std::int64_t>(rules.bits_in(steps), 0, std::ssize(bits)),
                    input.begin());
        const bit_vector coded = rules.encode(input);

        slot_cursor slots(rules, pruned ? part.steps : std::nullopt);
        unsigned label = 0;
        for (planned_symbol& symbol : symbols) {
            if (symbol.data == nullptr)
                continue;
            if (symbol.starts_label()) {
                label = 0;
                for (unsigned i = 0; i < symbol.data->width; ++i) {
                    const std::int64_t index = slots.next();
                    label =
                        label << 1U | (index >= 0 && index < std::ssize(coded) ? coded[index] : 0U);
                }
                label ^= symbol.flip;
            }
            symbol.value *= symbol.data->of_chip(symbol.chip)[label];
        }
    }

    const checked_layout& d_rules;
    const fields& d_choices;
    std::int64_t d_number;
    layout_walker d_walker;
    std::int64_t d_bytes;
    std::vector<planned_symbol> d_plan;
    bit_stream d_message, d_header;
    bool d_in_header = false, d_coded = false;
};

} // namespace

void check_choices(const checked_layout& rules, const fields& choices)
{
    for (const auto& [name, given] : choices) {
        const auto branches = rules.choice_names.find(name);
        const bool is_field = rules.field_names.contains(name);
        require(is_field || branches != rules.choice_names.end(),
                "choices: the layout has no Choice or field named '" + name + "'");
        require((is_field && std::holds_alternative<std::int64_t>(given)) ||
                    (branches != rules.choice_names.end() &&
                     std::ranges::count(branches->second, given) > 0),
                "choices: '" + name + "' has no such " + (is_field ? "value" : "branch"));
    }
}

std::vector<sample> encode_frame(const checked_layout& rules, std::span<const std::uint8_t> message,
                                 const fields& choices, std::int64_t number)
{
    return frame_encoder(rules, message, choices, number).run();
}

} // namespace gr::mlse
