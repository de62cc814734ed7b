// SPDX-License-Identifier: GPL-3.0-or-later
#include "frame/coding.h"

#include "core/check.h"
#include "core/round_up.h"

#include <algorithm>
#include <numeric>

namespace gr::mlse
{
namespace
{

using ending = layout_segment::ending;
constexpr std::int64_t longest_order = 1 << 20;

void check(const binary_code& code)
{
    check_range(code.input_bits, 1, 4, "the bits in each of code's inputs");
    check_range(code.output_bits, code.input_bits, 8, "the bits in each of code's outputs");
    check_range(double(code.next_state.size()), 1U << code.input_bits, 4096,
                "code's states times its inputs");
    const auto is_below = [](std::size_t end) {
        return [end](std::int32_t v) { return std::size_t(v) < end; };
    };
    require(code.next_state.size() == code.states() << code.input_bits &&
                code.outputs.size() == code.next_state.size() &&
                std::ranges::all_of(code.next_state, is_below(code.states())) &&
                std::ranges::all_of(code.outputs, is_below(1U << code.output_bits)),
            "code must have a next state and an output for each state and input");

    const std::size_t inputs = 1U << code.input_bits;
    if (code.next_state[0] != 0 || !memory_of(code.next_state, inputs))
        return;
    std::vector<std::size_t> like_zeros;
    for (std::size_t entry = 1; entry < code.outputs.size(); ++entry)
        if (code.outputs[entry] == code.outputs[0])
            like_zeros.push_back(entry);
    require(!has_endless_path(code.next_state, inputs, std::move(like_zeros)),
            "code is catastrophic: another endless message sends the same bits as zeros do, as "
            "when its generators share a factor");
}

} // namespace

// States that each input takes to the same state become one, until only one is left.
std::optional<unsigned> memory_of(std::span<const std::int32_t> next_state, std::size_t inputs)
{
    constexpr unsigned longest = 16;
    std::vector<std::int32_t> table(next_state.begin(), next_state.end()), merged, classes;
    for (unsigned memory = 0; memory <= longest; ++memory, table.swap(merged)) {
        if (table.size() == inputs)
            return memory;
        using row = std::span<const std::int32_t>;
        const auto less = [](row a, row b) { return std::ranges::lexicographical_compare(a, b); };
        std::map<row, std::int32_t, decltype(less)> found;
        merged.clear();
        classes.clear();
        for (std::size_t first = 0; first < table.size(); first += inputs) {
            const auto [kind, fresh] = found.try_emplace(row(&table[first], inputs), found.size());
            classes.push_back(kind->second);
            if (fresh)
                merged.insert(merged.end(), kind->first.begin(), kind->first.end());
        }
        for (std::int32_t& state : merged)
            state = classes[state];
    }
    return {};
}

bool has_endless_path(std::span<const std::int32_t> next_state, std::size_t inputs,
                      std::vector<std::size_t> entries)
{
    std::vector<bool> goes_on;
    do {
        goes_on.assign(next_state.size() / inputs, false);
        for (const std::size_t entry : entries)
            goes_on[entry / inputs] = true;
    } while (
        std::erase_if(entries, [&](std::size_t entry) { return !goes_on[next_state[entry]]; }) > 0);
    return !entries.empty();
}

coding::coding(const layout_segment& coded)
    : code(coded.code), ends(coded.ends), d_order(coded.order), d_padding(coded.padding)
{
    check(code);
    const std::int64_t width = code.output_bits;
    if (d_order.empty()) {
        require(!coded.advance, "advance describes an order, so it needs one");
        d_order.resize(width);
        std::iota(d_order.begin(), d_order.end(), 0);
    }
    const auto [least, most] = std::ranges::minmax(d_order);
    require(period() <= longest_order && least > -longest_order && most >= 0 &&
                most < longest_order,
            "order must have at most 1048576 entries, each within that of 0, and not all negative");
    d_advance = coded.advance.value_or(round_up(most + 1, width));
    require(d_advance > 0 && d_advance <= 4 * longest_order && d_advance % width == 0 &&
                d_advance / width * code.input_bits <= period(),
            "advance must be a whole number of the code's steps, with no more of the message's "
            "bits than order has entries");
    if (ends != ending::open) {
        const std::optional<unsigned> memory = memory_of(code.next_state, 1U << code.input_bits);
        require(memory && code.next_state[0] == 0,
                "ends must be 'open' for a code that zeros do not bring to state 0");
        require(least >= 0 && most < d_advance,
                "order must lie from 0 to advance - 1, unless ends is 'open'");
        tail = ends == ending::zero ? memory.value_or(0) : 0;
        block = ends == ending::tail_biting && !coded.order.empty() ? d_advance / width : 0;
    }
    const std::int64_t tail_bits = tail * period() * width / d_advance;
    check_range(double(d_padding), double(-tail_bits), ends == ending::zero ? 4096 : 0,
                "padding, which needs ends='zero' and may take off no more than the tail,");
    std::vector<bool> sent(d_advance);
    for (const std::int64_t index : d_order) {
        const std::int64_t place = (index % d_advance + d_advance) % d_advance;
        d_repeats = d_repeats || sent[place];
        sent[place] = true;
    }
    d_least = d_most = d_order;
    std::inclusive_scan(d_order.rbegin(), d_order.rend(), d_least.rbegin(), std::ranges::min,
                        std::int32_t(least + d_advance));
    std::inclusive_scan(d_order.begin(), d_order.end(), d_most.begin(), std::ranges::max,
                        std::int32_t(most - d_advance));
}

std::int64_t coding::steps_for_message(std::int64_t bits) const
{
    return round_up((bits + code.input_bits - 1) / code.input_bits + tail,
                    std::max<std::int64_t>(block, 1));
}

std::int64_t coding::channel_bits_for(std::int64_t steps) const
{
    const std::int64_t end = steps * code.output_bits;
    if (ends == ending::zero)
        return end / d_advance * period() + d_padding +
               std::transform_reduce(d_order.begin(), d_order.end(), 0, std::plus(),
                                     [rest = std::int32_t(end % d_advance)](std::int32_t i) {
                                         return i < rest ? 1 : 0;
                                     });
    std::int64_t slot = std::max<std::int64_t>(end - d_least.back(), 0) / d_advance * period();
    while (least_from(slot) < end)
        ++slot;
    return slot;
}

std::int64_t coding::steps_in(std::int64_t channel_bits) const
{
    const std::int64_t last =
        channel_bits > 0 ? std::max<std::int64_t>(most_until(channel_bits - 1), 0) : -1;
    return round_up((last + code.output_bits) / code.output_bits, std::max<std::int64_t>(block, 1));
}

bit_vector coding::encode(std::span<const std::uint8_t> bits) const
{
    const std::size_t steps = bits.size() / code.input_bits, length = block > 0 ? block : steps;
    bit_vector coded(steps * code.output_bits);
    for (std::size_t first = 0; first < steps; first += length) {
        std::size_t state = 0;
        // A tail-biting block starts in the state in which it ends, which a first run finds.
        for (int run = ends == ending::tail_biting ? 2 : 1; run > 0; --run)
            for (std::size_t step = first; step < first + length; ++step) {
                std::size_t entry = state;
                for (const unsigned bit : bits.subspan(step * code.input_bits, code.input_bits))
                    entry = entry << 1U | bit;
                for (unsigned i = 0; i < code.output_bits; ++i)
                    coded[(step + 1) * code.output_bits - 1 - i] =
                        unsigned(code.outputs[entry]) >> i & 1U;
                state = code.next_state[entry];
            }
    }
    return coded;
}

} // namespace gr::mlse
