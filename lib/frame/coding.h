// SPDX-License-Identifier: GPL-3.0-or-later
// A code, and the order in which its bits are sent.
//
// A slot is a place in that order. A zero-ended message that is shorter than its last period leaves
// some slots out.
#pragma once

#include "frame/crc.h"

#include <algorithm>
#include <limits>

namespace gr::mlse
{

class coding
{
public:
    /// No code: each bit is sent as it is.
    coding() : coding(layout_segment{}) {}
    /// Throws std::invalid_argument if the segment's code or order is bad.
    explicit coding(const layout_segment& coded);

    /// The coded bit that a slot carries. Those before 0 were in the interleaver at the start.
    std::int64_t index(std::int64_t slot) const { return of(d_order, slot); }
    /// The least coded bit that this slot or a later one carries.
    std::int64_t least_from(std::int64_t slot) const { return of(d_least, slot); }
    /// The greatest that this slot or an earlier one does.
    std::int64_t most_until(std::int64_t slot) const { return of(d_most, slot); }

    std::int64_t period() const { return std::ssize(d_order); }
    /// The slots between the first and the last of one step's neighbours, roughly.
    std::int64_t depth() const
    {
        return (most_until(period() - 1) + 1 - least_from(0)) * period() / d_advance;
    }
    /// Each period reaches into the coded bits of others.
    bool is_staggered() const { return depth() > period(); }
    /// Some coded bit is sent more than once.
    bool repeats() const { return d_repeats; }
    /// A decoder has nothing to add to the channel's LLRs.
    bool is_plain() const
    {
        return code.states() == 1 && code.output_bits == code.input_bits && period() <= d_advance;
    }

    /// The steps of a message of so many bits, with its tail.
    std::int64_t steps_for_message(std::int64_t bits) const;
    /// The channel bits that send so many steps whole.
    std::int64_t channel_bits_for(std::int64_t steps) const;
    /// The steps that so many channel bits reach into, and the message's bits in those.
    std::int64_t steps_in(std::int64_t channel_bits) const;
    std::int64_t bits_in(std::int64_t steps) const { return (steps - tail) * code.input_bits; }

    /// Encodes whole steps.
    bit_vector encode(std::span<const std::uint8_t> bits) const;

    binary_code code;
    layout_segment::ending ends;
    std::int64_t tail = 0;  ///< Steps that bring the encoder back to state 0.
    std::int64_t block = 0; ///< Steps in each tail-biting block; 0 if all form one.

private:
    friend class slot_cursor;

    std::int64_t of(const std::vector<std::int32_t>& table, std::int64_t slot) const
    {
        return table[slot % period()] + slot / period() * d_advance;
    }

    std::vector<std::int32_t> d_order, d_least, d_most;
    std::int64_t d_advance = 1, d_padding;
    bool d_repeats = false;
};

/// Gives the coded bit of one channel bit after another.
class slot_cursor
{
public:
    /// With `steps`, the slots of later ones are left out.
    slot_cursor(const coding& rules, std::optional<std::int64_t> steps)
        : d_rules(&rules),
          d_end(steps ? *steps * rules.code.output_bits : std::numeric_limits<std::int64_t>::max())
    {
    }

    /// Calls `put(n, index, slot)` for the next `count` channel bits, from 0. The last call for
    /// each holds. Once those steps are sent, channel bits are padding, and their index is the
    /// steps' end. `starts_period(n)` is called for a bit that used or skipped a period's first
    /// slot.
    template <class Put, class Mark>
    void next(std::int64_t count, const Put& put, const Mark& starts_period)
    {
        const std::span<const std::int32_t> order = d_rules->d_order;
        const std::int64_t end = d_end; // Copies stay in registers.
        std::int64_t n = 0, slot = d_slot;
        while (n < count && !is_spent()) {
            if (d_place == 0)
                starts_period(n);
            const auto run =
                order.subspan(d_place, std::min(order.size() - d_place, std::size_t(count - n)));
            // Slots are left out at random, so no branch may depend on that.
            for (const std::int64_t base = d_base; const std::int32_t offset : run) {
                put(n, base + offset, slot++);
                n += std::int64_t(base + offset < end);
            }
            d_place += run.size();
            if (d_place == order.size()) {
                d_place = 0;
                d_base += d_rules->d_advance;
            }
        }
        for (; n < count; ++n)
            put(n, end, slot - 1);
        d_slot = slot;
    }

    /// The index of one more.
    std::int64_t next()
    {
        std::int64_t found = 0;
        next(
            1, [&](std::int64_t, std::int64_t index, std::int64_t) { found = index; },
            [](std::int64_t) {});
        return found;
    }

    /// No index so far is higher.
    std::int64_t highest() const
    {
        return is_spent() ? d_end : std::min(d_rules->most_until(d_slot), d_end);
    }

private:
    bool is_spent() const { return d_base + d_rules->d_least[d_place] >= d_end; }

    const coding* d_rules;
    std::int64_t d_end, d_slot = 0, d_base = 0;
    std::size_t d_place = 0;
};

/// The steps after which the state no longer depends on the first, if there is such a number.
std::optional<unsigned> memory_of(std::span<const std::int32_t> next_state, std::size_t inputs);

/// Whether a path can go on for ever by these entries of `next_state` alone.
bool has_endless_path(std::span<const std::int32_t> next_state, std::size_t inputs,
                      std::vector<std::size_t> entries);

} // namespace gr::mlse
