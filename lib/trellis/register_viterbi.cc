// SPDX-License-Identifier: GPL-3.0-or-later
#include "trellis/register_viterbi.h"

#include <cmath>
#include <limits>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "trellis/register_viterbi.cc"
#include <hwy/foreach_target.h>

#include "trellis/rounding-inl.h"
#include "trellis/transpose-inl.h"

HWY_BEFORE_NAMESPACE();
namespace gr::mlse::HWY_NAMESPACE
{

#if HWY_TARGET == HWY_SCALAR
bool has_blocks() { return false; }
void decide_inputs(std::span<const sample>, const linear_gains&, std::size_t,
                   register_viterbi::workspace&, std::span<std::uint8_t>)
{
}
#else
namespace
{
using workspace = register_viterbi::workspace;
using namespace register_shape;

constexpr hn::CappedTag<std::int16_t, pick_bytes / 2> d;
constexpr hn::Repartition<std::uint8_t, decltype(d)> bytes;
using vec = hn::Vec<decltype(d)>;
constexpr std::size_t lanes = hn::MaxLanes(d), blocks = lanes / block_lanes;

/// Steps whose decisions a metric holds.
constexpr std::size_t leap = 3, patterns = 1U << leap;
constexpr std::int16_t decision_bits = patterns - 1;

/// In memories of the code: nearly twice the usual depth of a traceback.
constexpr std::size_t overlap_memories = 9;

constexpr float full_scale = 32767;

/// The stretches are of one length. The first starts with the window, and the last ends with it.
struct block_cut {
    block_cut(std::size_t given, unsigned memory)
        : steps(round_up(given, leap)), overlap(overlap_memories * memory),
          hop(round_up(steps - std::min(steps, 2 * overlap), blocks * leap) / blocks),
          length(std::min(steps, hop + 2 * overlap))
    {
    }
    std::size_t start(std::size_t block) const { return std::min(block * hop, steps - length); }

    std::size_t steps, overlap, hop, length;
};

/// Metrics lie within `memory` spans of register 0's, or twice that just after a known state. A
/// leap, and the rounding, move them by less than four more.
float room_for_span(unsigned memory) { return full_scale / float(2 * memory + 4); }

/// Turns the parts of a step's samples, four at a time, into the gain of every output in each
/// block.
class gain_maker
{
public:
    gain_maker(std::span<const sample> samples, const linear_gains& gains, const block_cut& cut,
               unsigned memory)
        : d_parts(reinterpret_cast<const float*>(samples.data()), 2 * samples.size()), d_cut(cut),
          d_width(2 * gains.period), d_limit(gains.limit)
    {
        const float scale = room_for_span(memory) / std::max(gains.widest_span(), 1e-30F);
        const auto for_outputs = [&](const auto& value) HWY_ATTR {
            alignas(16) std::int16_t values[block_lanes] = {};
            for (std::size_t output = 0; output < gains.offsets.size(); ++output)
                values[output] = std::int16_t(std::lrint(scale * value(output)));
            return hn::LoadDup128(d, values);
        };
        d_offsets = for_outputs([&](std::size_t output) { return gains.offsets[output]; });
        for (std::size_t part = 0; part < d_width; ++part) {
            const vec weights = for_outputs(
                [&](std::size_t output) { return 2 * gains.limit * gains.parts(output)[part]; });
            if (quad& its = d_quads[part / quad_parts]; !hn::AllTrue(d, weights == hn::Zero(d))) {
                its.weights[its.terms] = weights;
                its.picks[its.terms++] =
                    hn::Set(d, std::int16_t(0x0100 + 0x0404 * (part % quad_parts)));
            }
        }
    }

    /// Writes a vector for each of these times, which are whole leaps.
    void run(std::size_t time, std::size_t count, std::int16_t* out) const
    {
        starts parts{};
        for (std::size_t block = 0; block < blocks; ++block)
            parts[block] = &d_parts[(d_cut.start(block) + time) * d_width];
        if (time + count < d_cut.length)
            return make(parts, count, out);
        make(parts, count - leap, out);
        make_last_leap(out + (count - leap) * lanes);
    }

private:
    using starts = std::array<const float*, blocks>;
    static constexpr std::size_t quad_parts = 4;
    /// Only the parts that have some weight are terms.
    struct quad {
        vec weights[quad_parts]{}, picks[quad_parts]{};
        std::size_t terms = 0;
    };

    /// It reads copies, since it may pass the samples' end. The steps there have no gains.
    void make_last_leap(std::int16_t* out) const
    {
        const auto rest = [&](std::size_t block) {
            const auto all = d_parts.subspan((d_cut.start(block) + d_cut.length - leap) * d_width);
            return all.first(std::min(all.size(), leap * d_width));
        };
        float copies[blocks][leap * block_lanes] = {};
        starts parts{};
        for (std::size_t block = 0; block < blocks; ++block) {
            std::ranges::copy(rest(block), copies[block]);
            parts[block] = copies[block];
        }
        make(parts, leap, out);
        for (std::size_t block = 0; block < blocks; ++block)
            for (std::size_t step = rest(block).size() / d_width; step < leap; ++step)
                std::fill_n(out + step * lanes + block * block_lanes, block_lanes, 0);
    }

    void make(const starts& parts, std::size_t steps, std::int16_t* out) const
    {
        if (d_width > quad_parts)
            add_terms<2, quad_parts>(parts, steps, out);
        else if (d_quads[0].terms > 2)
            add_terms<1, quad_parts>(parts, steps, out);
        else
            add_terms<1, 2>(parts, steps, out);
    }

    template <std::size_t Quads, std::size_t Terms>
    HWY_NOINLINE void add_terms(const starts parts, std::size_t steps,
                                std::int16_t* HWY_RESTRICT out) const
    {
        constexpr hn::Repartition<float, decltype(d)> f;
        const auto most = hn::Set(f, d_limit), factor = hn::Set(f, full_scale / d_limit);
        // The limit becomes the full scale, in the low half of each float.
        const auto rounded = [&](std::size_t first) HWY_ATTR {
            auto x = load_blocks(f, [&](std::size_t block) { return parts[block] + first; });
            x = hn::Min(hn::Max(x, hn::Neg(most)), most);
            return hn::BitCast(d, hn::MulAdd(x, factor, hn::Set(f, rounding_shift)));
        };
        const std::array quads = d_quads; // A copy can stay in registers.
        const vec offsets = d_offsets;
        for (std::size_t first = 0, width = d_width; first < steps * width;)
            for (std::size_t step = 0; step < leap; ++step, first += width, out += lanes) {
                vec sum = offsets;
                for (std::size_t i = 0; i < Quads; ++i) {
                    const vec values = rounded(first + i * quad_parts);
                    for (std::size_t term = 0; term < Terms; ++term)
                        sum += hn::MulHigh(hn::TableLookupBytes(values, quads[i].picks[term]),
                                           quads[i].weights[term]);
                }
                hn::Store(hn::AndNot(hn::Set(d, decision_bits), sum), d, out);
            }
    }

    std::span<const float> d_parts;
    block_cut d_cut;
    std::size_t d_width;
    float d_limit;
    vec d_offsets;
    std::array<quad, block_lanes / quad_parts> d_quads;
};

/// A metric's place among those that are stored for one time.
std::size_t place_of(std::size_t bits, std::size_t block)
{
    return bits / block_lanes * lanes + block * block_lanes + bits % block_lanes;
}

/// `bias` is taken off every gain.
template <bool Antipodal, std::size_t Count>
HWY_INLINE void step_forward(vec (&metrics)[Count], vec gains, vec bias, std::int16_t decision,
                             const std::uint8_t* picks)
{
    vec next[Count];
    const vec for_high = hn::Set(d, decision) - bias;
    HWY_UNROLL(16)
    for (std::size_t i = 0; i < Count / 2; ++i) {
        const auto pick = [&](vec from, std::size_t branch) HWY_ATTR {
            return hn::TableLookupBytes(
                from, hn::BitCast(d, hn::Load(bytes, picks + (4 * i + branch) * pick_bytes)));
        };
        vec low = metrics[i], high = metrics[i + Count / 2], zero, one;
        if constexpr (Antipodal) {
            const vec gain = pick(gains, 0);
            low -= bias;
            high += for_high;
            zero = hn::Max(low + gain, high - gain);
            one = hn::Max(low - gain, high + gain);
        } else {
            zero = hn::Max(low + pick(gains - bias, 0), high + pick(gains + for_high, 2));
            one = hn::Max(low + pick(gains - bias, 1), high + pick(gains + for_high, 3));
        }
        next[2 * i] = hn::InterleaveLower(d, zero, one);
        next[2 * i + 1] = hn::InterleaveUpper(d, zero, one);
    }
    HWY_UNROLL(32)
    for (std::size_t i = 0; i < Count; ++i)
        metrics[i] = next[i];
}

/// Starts from the stored metrics, and stores more after each leap.
template <bool Antipodal, unsigned Memory = least_register>
void forward(std::span<const std::int16_t> all_gains, const workspace& work, std::int16_t* stored)
{
    if constexpr (Memory < longest_register)
        if (work.code.memory > Memory)
            return forward<Antipodal, Memory + 1>(all_gains, work, stored);
    constexpr std::size_t count = (1U << Memory) / block_lanes;
    const std::uint8_t* const picks = work.picks.data();
    vec metrics[count];
    for (std::size_t i = 0; i < count; ++i)
        metrics[i] = hn::AndNot(hn::Set(d, decision_bits), hn::Load(d, stored + i * lanes));
    for (const std::int16_t *gains = all_gains.data(), *end = gains + all_gains.size(); gains < end;
         gains += leap * lanes) {
        step_forward<Antipodal>(metrics, hn::Load(d, gains), hn::Broadcast<0>(metrics[0]), 4,
                                picks);
        step_forward<Antipodal>(metrics, hn::Load(d, gains + lanes), hn::Zero(d), 2, picks);
        step_forward<Antipodal>(metrics, hn::Load(d, gains + 2 * lanes), hn::Zero(d), 1, picks);
        stored += count * lanes;
        HWY_UNROLL(32)
        for (std::size_t i = 0; i < count; ++i) {
            hn::Store(metrics[i], d, stored + i * lanes);
            metrics[i] = hn::AndNot(hn::Set(d, decision_bits), metrics[i]);
        }
    }
}

/// For each block.
void find_best_registers(const std::int16_t* stored, std::size_t states, std::size_t* best)
{
    vec most = hn::Load(d, stored), row = hn::Zero(d);
    for (std::size_t i = 1; i < states / block_lanes; ++i) {
        const vec metrics = hn::Load(d, stored + i * lanes);
        row = hn::IfThenElse(metrics > most, hn::Set(d, std::int16_t(i)), row);
        most = hn::Max(most, metrics);
    }
    HWY_ALIGN std::int16_t metrics[lanes], rows[lanes];
    hn::Store(most, d, metrics);
    hn::Store(row, d, rows);
    for (std::size_t block = 0; block < blocks; ++block) {
        int top = std::numeric_limits<int>::min(); // A metric, with its register below it.
        for (std::size_t i = 0, at = block * block_lanes; i < block_lanes; ++i, ++at)
            top = std::max(top, metrics[at] * (1 << longest_register) +
                                    rows[at] * int(block_lanes) + int(i));
        best[block] = std::size_t(top) & (states - 1);
    }
}

/// Leaves the register after each leap, for one block after another. A leap must wait for the last,
/// so several parts of each block are traced side by side, each from a little way into the next.
HWY_NOINLINE void trace_back(std::size_t leaps, std::size_t overlap, workspace& work)
{
    constexpr std::size_t parts = std::max<std::size_t>(10 / blocks, 1);
    const std::size_t states = std::size_t(1) << work.code.memory, size = states * blocks,
                      shift = work.code.memory - leap;
    const std::size_t hop = leaps < 8 * overlap ? 0 : (leaps - overlap) / parts,
                      length = leaps - (parts - 1) * hop;
    const std::int16_t* stored = &work.metrics[length * size];
    std::size_t best[parts][blocks];
    for (std::size_t part = 0; part < parts; ++part)
        find_best_registers(stored + part * hop * size, states, best[part]);
    std::uint8_t* const paths = work.paths.data();
    for (std::size_t i = length; i-- > 0; stored -= size)
        for (std::size_t part = 0; part < parts; ++part)
            for (std::size_t block = 0; block < blocks; ++block) {
                std::size_t& bits = best[part][block];
                paths[block * leaps + part * hop + i] = std::uint8_t(bits);
                const auto dropped =
                    std::size_t(stored[part * hop * size + place_of(bits, block)]) % patterns;
                bits = bits >> leap | dropped << shift;
            }
}

/// A later block takes over where its own overlap ends.
HWY_NOINLINE void write_inputs(const block_cut& cut, const std::uint8_t* paths,
                               std::span<std::uint8_t> inputs)
{
    const auto one = hn::Set(bytes, 1);
    for (std::size_t block = 0; block < blocks; ++block) {
        const std::size_t start = cut.start(block), skip = start == 0 ? 0 : cut.overlap;
        const std::uint8_t* path = paths + (block * cut.length + skip) / leap;
        const std::size_t end = std::min(start + cut.length, inputs.size());
        std::size_t step = start + skip;
        for (constexpr std::size_t many = 2 * lanes; step + many * leap <= end;
             step += many * leap, path += many) {
            const auto registers = hn::LoadU(bytes, path);
            hn::StoreInterleaved3(hn::And(hn::ShiftRight<2>(registers), one),
                                  hn::And(hn::ShiftRight<1>(registers), one),
                                  hn::And(registers, one), bytes, &inputs[step]);
        }
        for (; step < end; ++path)
            for (std::size_t age = leap; age-- > 0 && step < end;)
                inputs[step++] = unsigned(*path) >> age & 1U;
    }
}

} // namespace

bool has_blocks() { return true; }

void decide_inputs(std::span<const sample> samples, const linear_gains& gains,
                   std::size_t first_register, workspace& work, std::span<std::uint8_t> inputs)
{
    const block_cut cut(inputs.size(), work.code.memory);
    const std::size_t states = std::size_t(1) << work.code.memory, leaps = cut.length / leap;
    const auto grow = [](auto& values, std::size_t size) {
        values.resize(std::max(values.size(), size));
    };
    grow(work.metrics, (leaps + 1) * states * blocks);
    grow(work.paths, leaps * blocks);

    const auto impossible = std::int16_t(
        -int(round_up(std::size_t(room_for_span(work.code.memory)) * work.code.memory, patterns)));
    for (std::size_t block = 0; block < blocks; ++block) {
        for (std::size_t bits = 0; bits < states; bits += block_lanes)
            std::fill_n(&work.metrics[place_of(bits, block)], block_lanes,
                        cut.start(block) == 0 ? impossible : std::int16_t(0));
        work.metrics[place_of(first_register, block)] = 0;
    }
    const gain_maker maker(samples, gains, cut, work.code.memory);
    const auto run = gains.are_antipodal(work.code) ? forward<true> : forward<false>;
    constexpr std::size_t piece = 32 * leap; // Its gains stay in the first-level cache.
    HWY_ALIGN std::int16_t some_gains[piece * lanes];
    for (std::size_t time = 0; time < cut.length; time += piece) {
        const std::size_t count = std::min(piece, cut.length - time);
        maker.run(time, count, some_gains);
        run({some_gains, count * lanes}, work, &work.metrics[time / leap * states * blocks]);
    }
    trace_back(leaps, cut.overlap / leap, work);
    write_inputs(cut, work.paths.data(), inputs);
}
#endif

} // namespace gr::mlse::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::mlse
{
using namespace register_shape;
HWY_EXPORT(has_blocks);
HWY_EXPORT(decide_inputs);

bool register_viterbi::suits(const shift_register& code, std::size_t outputs, std::size_t period)
{
    return code.memory >= least_register && code.memory <= longest_register &&
           outputs <= block_lanes && 2 * period <= block_lanes &&
           HWY_DYNAMIC_DISPATCH(has_blocks)();
}

register_viterbi::register_viterbi(const shift_register& code)
{
    d_work.code = code;
    d_work.picks.resize(2 * code.states() / block_lanes * pick_bytes);
    for (const shift_register::group& group : code.groups)
        for (const std::size_t j : group.butterflies)
            for (std::size_t branch = 0; branch < 4; ++branch)
                for (std::size_t at = j % block_lanes * 2; at < pick_bytes; at += 2 * block_lanes) {
                    std::uint8_t* const pick =
                        &d_work.picks[(j / block_lanes * 4 + branch) * pick_bytes + at];
                    pick[0] = std::uint8_t(2 * group.outputs[branch]);
                    pick[1] = std::uint8_t(pick[0] + 1);
                }
}

void register_viterbi::run(std::span<const sample> samples, const linear_gains& gains,
                           std::size_t first_register, std::span<std::uint8_t> inputs)
{
    HWY_DYNAMIC_DISPATCH(decide_inputs)(samples, gains, first_register, d_work, inputs);
}

} // namespace gr::mlse
#endif
