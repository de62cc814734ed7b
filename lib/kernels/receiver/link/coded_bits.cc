// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/receiver/link/coded_bits.h"

#include "dsp/vector_ops.h"

#include <cmath>
#include <numeric>
#include <utility>

namespace gr::mlse
{
namespace
{
using ending = layout_segment::ending;
/// Max-log LLRs are too sure of themselves, and a turbo loop gains from taking less of them.
constexpr float extrinsic_share = 0.85F;
/// One in 1000 bits with this LLR is wrong. Random bits make a decoder overrule 4% to 12%.
constexpr float clear = 7;
constexpr int overruled_one_in = 40;
/// The decoder's LLR for a bit that the code fixes, which would otherwise be infinite.
constexpr float surest_decoded = 1e3F;
} // namespace

coded_bits::coded_bits(const coding& rules, std::optional<std::int64_t> steps,
                       code_decoder& decoder)
    : d_rules(rules), d_decoder(decoder),
      d_steps(rules.ends == ending::zero ? steps : std::nullopt), d_slots(rules, d_steps),
      d_first_step(std::min<std::int64_t>(step_of(rules.least_from(0)), 0)),
      d_coded(d_first_step * rules.code.output_bits), d_llrs(d_first_step * rules.code.input_bits),
      d_doubts(d_first_step)
{
    constexpr std::int64_t most_reserved = 8192; // The length may have come over the air.
    const std::int64_t bits = std::min(steps.value_or(0) * rules.code.output_bits, most_reserved);
    d_channel.reserve(bits + bits / 8);
    d_marks.reserve(bits + bits / 8);
    d_coded.reserve(bits + 1);
}

std::int64_t coded_bits::step_of(std::int64_t index) const
{
    const std::int64_t width = d_rules.code.output_bits;
    return (index < 0 ? index - width + 1 : index) / width;
}

std::int64_t coded_bits::add(std::int64_t labels, unsigned width)
{
    const std::int64_t first = size();
    d_channel.end_at(first + labels * width);
    if (size() == first)
        return first;
    d_marks.end_at(size());
    channel_bit* const added = &d_channel[first];
    d_slots.next(
        size() - first,
        [=](std::int64_t n, std::int64_t index, std::int64_t slot) {
            added[n].index = index;
            added[n].skipped = std::int32_t(slot - first - n);
        },
        [&](std::int64_t n) { d_marks[first + n] = period_mark; });
    std::uint8_t* const marks = &d_marks[first];
    for (std::int64_t n = 0; n < labels * width; n += width)
        marks[n] |= label_mark;
    d_coded.extend_to(d_slots.highest() + 1);
    return first;
}

void coded_bits::put(std::int64_t first, std::span<float> llrs)
{
    limit(llrs, surest);
    for (const float llr : llrs)
        replace(first++, llr);
}

void coded_bits::close(std::optional<std::int64_t> cut)
{
    if (cut && (*cut < size() || !d_closed)) {
        d_cut = true;
        for (std::int64_t bit = *cut; bit < size(); ++bit)
            put(bit, 0);
        d_channel.end_at(*cut);
        d_marks.end_at(*cut);
    }
    d_closed = true;
}

std::int64_t coded_bits::complete_before(std::int64_t bit) const
{
    if (bit == 0 || (d_rules.ends == ending::tail_biting && d_rules.block == 0))
        return d_first_step;
    const std::int64_t step = step_of(d_rules.least_from(slot_after(bit - 1))),
                       block = std::max<std::int64_t>(d_rules.block, 1);
    return std::min(step / block * block, d_steps.value_or(step));
}

symbol_range coded_bits::steps_of(symbol_range bits) const
{
    if (bits.empty())
        return {d_first_step, d_first_step};
    const std::int64_t end = d_steps && d_closed && !d_cut && bits.end == size()
                                 ? *d_steps
                                 : d_rules.steps_in(slot_after(bits.end - 1));
    return {complete_before(bits.first), std::min(end, d_steps.value_or(end))};
}

void coded_bits::decode(symbol_range steps)
{
    const auto overlap = std::int64_t(d_decoder.overlap());
    const std::int64_t end = steps_of({size() - 1, size()}).end;
    d_coded.extend_to(end * d_rules.code.output_bits);
    d_llrs.extend_to(end * d_rules.code.input_bits);
    d_doubts.extend_to(end);
    if (d_rules.ends != ending::tail_biting)
        return decode_run(
            steps,
            {std::max(steps.first - overlap, d_first_step), std::min(steps.end + overlap, end)},
            {});
    const std::int64_t block = d_rules.block > 0 ? d_rules.block : end;
    for (std::int64_t first = steps.first / block * block; first < steps.end; first += block) {
        const symbol_range ring{first, first + block};
        decode_run(ring, {ring.first - overlap, ring.end + overlap}, ring);
    }
}

/// It reads the steps `read`, which go round the `ring` if there is one.
void coded_bits::decode_run(symbol_range steps, symbol_range read, std::optional<symbol_range> ring)
{
    const unsigned inputs = d_rules.code.input_bits, width = d_rules.code.output_bits;
    const std::size_t outputs = d_decoder.outputs();
    const std::size_t count = read.size();
    const bool starts = !ring && read.first == 0 && d_first_step == 0,
               stops =
                   d_rules.ends == ending::zero && d_closed && !d_cut && read.end == d_doubts.end();
    const auto place_of = [&](std::int64_t step) {
        return ring ? ring->first +
                          ((step - ring->first) % ring->size() + ring->size()) % ring->size()
                    : step;
    };
    if (!d_extrinsics && d_decoder.weighs_inputs()) {
        d_row.resize(count * width);
        for (std::int64_t step = read.first, run = ring ? 1 : read.size(); step < read.end;
             step += run)
            std::ranges::transform(
                d_coded.range(place_of(step) * width, (place_of(step) + run) * width),
                &d_row[(step - read.first) * width], &coded_bit::total);
        // Bits that were never heard must not be called sure.
        const bool hard =
            !d_soft && starts && 2 * std::ranges::count(d_row, 0.F) < std::ssize(d_row);
        std::span<const float> llrs;
        if (hard)
            llrs = d_decoder.decide_inputs(d_row, width, stops);
        if (llrs.empty())
            llrs = d_decoder.weigh_inputs(d_row, width, starts, stops);
        for (std::int64_t step = steps.first; step < steps.end; ++step)
            d_doubts[step] = doubt_of(d_llrs[step] = llrs[step - read.first]);
        return;
    }
    d_gains.assign(count * outputs, 0);
    d_row.resize(count);
    for (unsigned i = 0; i < width; ++i) {
        for (std::int64_t step = read.first; step < read.end; ++step)
            d_row[step - read.first] = d_coded[(place_of(step) + 1) * width - 1 - i].total;
        for (std::size_t output = 0; output < outputs; ++output) {
            const float sign = (output >> i & 1U) != 0 ? 1 : -1;
            float* gains = &d_gains[output * count];
            for (std::size_t n = 0; n < count; ++n)
                gains[n] += (sign * d_row[n] - std::abs(d_row[n])) / 2;
        }
    }
    d_decoder.run(d_gains, starts ? std::optional<std::size_t>(0) : std::nullopt,
                  stops ? std::optional<std::size_t>(0) : std::nullopt);

    d_row.resize(steps.size());
    for (unsigned bit = 0; bit < inputs + (d_extrinsics ? width : 0);
         ++bit) { // The inputs come first.
        d_decoder.compare(
            [&](const code_decoder::branch_kind& kind) {
                return ((kind.input << width | kind.output) >> (inputs + width - 1 - bit) & 1U) !=
                       0;
            },
            steps.first - read.first, d_row);
        for (float& llr : d_row)
            llr = within(llr, surest_decoded);
        for (std::int64_t step = steps.first; step < steps.end; ++step) {
            const float llr = d_row[step - steps.first];
            if (bit < inputs) {
                d_llrs[step * inputs + bit] = llr;
                d_doubts[step] = (bit > 0 ? d_doubts[step] : 0) + doubt_of(llr);
            } else {
                coded_bit& coded = d_coded[step * width + bit - inputs];
                coded.extrinsic = extrinsic_share * (llr - coded.total);
            }
        }
    }
    if (d_extrinsics && !d_rules.is_plain())
        distrust_misfits(steps);
}

/// A decoder is sure of its best path even through bits that are of no codeword.
void coded_bits::distrust_misfits(symbol_range steps)
{
    constexpr std::int64_t stretch = 128, reach = 20;
    constexpr int least = 6;
    const std::int64_t inputs = d_rules.code.input_bits, width = d_rules.code.output_bits;
    for (std::int64_t first = steps.first; first < steps.end; first += stretch) {
        const std::int64_t end = std::min(first + stretch, steps.end);
        int counted = 0, overruled = 0;
        symbol_range met{end, first};
        for (std::int64_t i = std::max(steps.first, end - stretch) * width; i < end * width; ++i)
            if (const auto [total, extrinsic] = d_coded[i]; std::abs(total) > clear) {
                ++counted;
                if (total * (total + extrinsic / extrinsic_share) < 0) {
                    ++overruled;
                    met = {std::min(met.first, step_of(i) - reach), step_of(i) + reach};
                }
            }
        if (overruled < least || overruled * overruled_one_in < counted)
            continue;
        for (std::int64_t bit = std::max(met.first, first) * inputs;
             bit < std::min(met.end, end) * inputs; ++bit) {
            d_llrs[bit] = std::clamp(d_llrs[bit], -0.5F, 0.5F);
            d_doubts[bit >= 0 ? bit / inputs : (bit - inputs + 1) / inputs] =
                float(inputs) * doubt_of(0.5F);
        }
    }
}

double coded_bits::doubt(symbol_range steps) const
{
    steps = {std::max(steps.first, d_doubts.first()), std::min(steps.end, d_doubts.end())};
    if (steps.empty())
        return 0;
    const std::span<const float> doubts = d_doubts.range(steps.first, steps.end);
    return std::reduce(doubts.begin(), doubts.end(), 0.0);
}

bool coded_bits::defy_the_code(symbol_range bits) const
{
    constexpr int least = 20;
    int counted = 0, overruled = 0;
    for (std::int64_t bit = bits.first; bit < bits.end; ++bit)
        if (const float llr = d_channel[bit].llr; std::abs(llr) > clear) {
            ++counted;
            overruled += llr * belief(bit) < 0 ? 1 : 0;
        }
    return overruled >= least && overruled * overruled_one_in > counted;
}

void coded_bits::take(symbol_range steps, std::vector<soft_bit>& out) const
{
    const std::int64_t inputs = d_rules.code.input_bits;
    if (d_closed && !d_cut)
        steps.end = std::min(steps.end, d_doubts.end() - d_rules.tail);
    const bool labels = d_rules.code.states() == 1 && d_rules.period() == 1;
    const std::size_t next = out.size();
    out.resize(next + std::max<std::int64_t>(steps.end - steps.first, 0) * inputs);
    const std::span<soft_bit> added = std::span(out).subspan(next);
    if (added.empty())
        return;
    const std::int64_t first = steps.first * inputs;
    const std::span<const float> llrs = d_llrs.range(first, first + std::ssize(added));
    for (std::size_t n = 0; n < added.size(); ++n)
        added[n].llr = llrs[n];
    for (std::int64_t n = 0; (labels || inputs > 1) && n < std::ssize(added); ++n)
        added[n].starts_item = labels ? (d_marks[first + n] & label_mark) != 0 : n % inputs == 0;
}

void coded_bits::forget_before(std::int64_t step, std::int64_t bit)
{
    // The equalizer reads a little way behind the bits that it decides.
    constexpr std::int64_t spare_bits = 4096;
    d_channel.forget_before(std::min(bit - spare_bits, d_rules.period() == 1 ? step : bit));
    d_marks.forget_before(d_channel.first());
    const std::int64_t kept =
        std::min(step, complete_before(std::max(bit - spare_bits + 1, std::int64_t(0)))) -
        2 * std::int64_t(d_decoder.overlap());
    d_coded.forget_before(kept * d_rules.code.output_bits);
    d_llrs.forget_before(kept * d_rules.code.input_bits);
    d_doubts.forget_before(kept);
}

// The forward algorithm, with two more states: the encoder idles on zeros; and the bits are any at
// all, as after lost samples.
double code_evidence(const binary_code& code, std::span<const float> llrs)
{
    constexpr float switching = 1e-3F, least = 1e-3F; // A step's chances; a bit's least odds.
    constexpr float breaking = 1e-5F;
    const std::size_t states = code.states(), inputs = 1U << code.input_bits;
    constexpr float first_coded = 0.4F, first_other = 0.3F; // The chances at the start.
    std::vector<float> now(states, first_coded / float(states)), next(states),
        odds(1U << code.output_bits);
    float idle = first_other, free = first_other;
    double evidence = 0;
    for (; llrs.size() >= code.output_bits; llrs = llrs.subspan(code.output_bits)) {
        std::ranges::fill(odds, 1.F);
        for (unsigned i = 0; i < code.output_bits; ++i) {
            const float llr = llrs[code.output_bits - 1 - i],
                        one = llr == 0
                                  ? 1
                                  : least + (2 - 2 * least) /
                                                (1 + std::exp(std::min(-llr, widest_exponent)));
            for (std::size_t output = 0; output < odds.size(); ++output)
                odds[output] *= (output >> i & 1U) != 0 ? one : 2 - one;
        }
        const bool heard = std::ranges::count(llrs.first(code.output_bits), 0.F) < code.output_bits;
        const float moved = heard ? switching * (idle - now[0]) : 0;
        now[0] += moved;
        idle = (idle - moved) * odds[code.outputs[0]];
        const float coded = std::reduce(now.begin(), now.end());
        std::ranges::fill(next, breaking * free * float(inputs) / float(states) + 1e-20F);
        free += breaking * (coded + idle - free);
        for (std::size_t entry = 0; entry < code.outputs.size(); ++entry)
            next[code.next_state[entry]] +=
                now[entry >> code.input_bits] * odds[code.outputs[entry]];
        const float sum = free + idle + std::reduce(next.begin(), next.end()) / float(inputs);
        std::ranges::transform(next, now.begin(), [scale = 1 / (sum * float(inputs))](float each) {
            return each * scale;
        });
        idle = idle / sum + 1e-20F;
        free /= sum;
        evidence += std::log(sum) - breaking * (1 - free);
    }
    return evidence;
}

} // namespace gr::mlse
