// SPDX-License-Identifier: GPL-3.0-or-later
#include "trellis/register_viterbi.h"

#include <cmath>
#include <limits>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "trellis/register_viterbi.cc"
#include <hwy/foreach_target.h>

#include "trellis/rounding-inl.h"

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

/// The limit becomes the full scale.
HWY_NOINLINE void round_parts(std::span<const float> in, float limit, std::int16_t* out)
{
    constexpr hn::ScalableTag<float> f;
    constexpr hn::Rebind<std::int16_t, decltype(f)> narrow;
    const float scale = full_scale / limit;
    const auto factor = hn::Set(f, scale), most = hn::Set(f, full_scale), least = hn::Neg(most);
    const float* const values = in.data();
    std::size_t i = 0;
    for (const std::size_t size = in.size(); i + hn::Lanes(f) <= size; i += hn::Lanes(f)) {
        const auto scaled = hn::Min(hn::Max(hn::LoadU(f, values + i) * factor, least), most);
        hn::StoreU(hn::DemoteTo(narrow, round_small(f, scaled)), narrow, out + i);
    }
    for (; i < in.size(); ++i)
        out[i] = std::int16_t(std::clamp(in[i] * scale, -full_scale, full_scale));
}

/// Leaves a vector for each time, with the gain of every output in each block.
HWY_NOINLINE void find_gains(const linear_gains& gains, std::size_t steps, const block_cut& cut,
                             workspace& work)
{
    const std::size_t width = 2 * gains.period;
    const float scale = room_for_span(work.memory) / std::max(gains.widest_span(), 1e-30F);
    const auto for_outputs = [&](const auto& value) HWY_ATTR {
        alignas(16) std::int16_t values[block_lanes] = {};
        for (std::size_t output = 0; output < gains.offsets.size(); ++output)
            values[output] = std::int16_t(std::lround(scale * value(output)));
        return hn::LoadDup128(d, values);
    };
    const vec offsets = for_outputs([&](std::size_t output) { return gains.offsets[output]; });
    vec weights[block_lanes], picks[block_lanes];
    std::size_t terms = 0;
    for (std::size_t part = 0; part < width; ++part) {
        weights[terms] = for_outputs(
            [&](std::size_t output) { return 2 * gains.limit * gains.parts(output)[part]; });
        picks[terms] = hn::Set(d, std::int16_t(0x0100 + 0x0202 * part));
        terms += hn::AllTrue(d, weights[terms] == hn::Zero(d)) ? 0 : 1;
    }

    std::int16_t* const all = work.gains.data();
    const std::int16_t* parts[blocks];
    for (std::size_t block = 0; block < blocks; ++block)
        parts[block] = &work.parts[cut.start(block) * width];
    const auto gather = [&](std::size_t first) HWY_ATTR {
        vec values = hn::LoadDup128(d, parts[blocks - 1] + first);
        for (std::size_t block = blocks - 1; block-- > 0;)
            values = hn::IfThenElse(hn::FirstN(d, (block + 1) * block_lanes),
                                    hn::LoadDup128(d, parts[block] + first), values);
        return values;
    };
    std::int16_t* const end = all + cut.length * lanes;
    std::size_t first = 0;
    for (std::int16_t* at = all; at < end; at += leap * lanes, first += leap * width) {
        const vec values[leap] = {gather(first), gather(first + width), gather(first + 2 * width)};
        vec sums[leap] = {offsets, offsets, offsets};
        for (std::size_t term = 0; term < terms; ++term)
            for (std::size_t i = 0; i < leap; ++i)
                sums[i] += hn::MulHigh(hn::TableLookupBytes(values[i], picks[term]), weights[term]);
        for (std::size_t i = 0; i < leap; ++i)
            hn::Store(hn::AndNot(hn::Set(d, decision_bits), sums[i]), d, at + i * lanes);
    }
    // The steps that fill the last leap have no gains.
    for (std::size_t block = 0; block < blocks; ++block)
        for (std::size_t time = steps - cut.start(block); time < cut.length; ++time)
            std::fill_n(all + time * lanes + block * block_lanes, block_lanes, 0);
}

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

/// Starts from the first stored metrics, and stores more after each leap.
template <bool Antipodal, unsigned Memory = least_register>
void forward(std::size_t length, workspace& work)
{
    if constexpr (Memory < longest_register)
        if (work.memory > Memory)
            return forward<Antipodal, Memory + 1>(length, work);
    constexpr std::size_t count = (1U << Memory) / block_lanes;
    const std::uint8_t* const picks = work.picks.data();
    std::int16_t* stored = work.metrics.data();
    vec metrics[count];
    for (std::size_t i = 0; i < count; ++i)
        metrics[i] = hn::Load(d, stored + i * lanes);
    for (const std::int16_t *gains = work.gains.data(), *end = gains + length * lanes; gains < end;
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

/// Whether each butterfly has one gain on its level branches, and minus that on the crossed ones.
/// So it is for the usual codes on BPSK and QPSK.
bool is_antipodal(const workspace& work, const linear_gains& gains)
{
    const auto opposed = [&](std::size_t one, std::size_t other) {
        return std::abs(gains.offsets[one]) + std::abs(gains.offsets[other]) <
                   1e-5F * gains.widest_span() &&
               std::ranges::equal(gains.parts(one), gains.parts(other), {}, std::negate());
    };
    return std::ranges::all_of(work.outputs, [&](const auto& of) {
        return of[0] == of[3] && of[1] == of[2] && opposed(of[0], of[1]);
    });
}

std::size_t best_register(const std::int16_t* stored, std::size_t states, std::size_t block)
{
    int most = std::numeric_limits<int>::min(); // A metric, with its register below it.
    for (std::size_t bits = 0; bits < states; ++bits)
        most = std::max(most, stored[place_of(bits, block)] * (1 << longest_register) + int(bits));
    return std::size_t(most) & (states - 1);
}

/// Leaves the register after each leap, for one block after another. A leap must wait for the last,
/// so several parts of each block are traced side by side, each from a little way into the next.
HWY_NOINLINE void trace_back(std::size_t leaps, std::size_t overlap, workspace& work)
{
    constexpr std::size_t parts = std::max<std::size_t>(10 / blocks, 1);
    const std::size_t states = std::size_t(1) << work.memory, size = states * blocks,
                      shift = work.memory - leap;
    const std::size_t hop = leaps < 8 * overlap ? 0 : (leaps - overlap) / parts,
                      length = leaps - (parts - 1) * hop;
    const std::int16_t* stored = &work.metrics[length * size];
    std::size_t best[parts][blocks];
    for (std::size_t part = 0; part < parts; ++part)
        for (std::size_t block = 0; block < blocks; ++block)
            best[part][block] = best_register(stored + part * hop * size, states, block);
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
    static constexpr std::uint8_t spelled[patterns][4] = {
        {0, 0, 0}, {0, 0, 1}, {0, 1, 0}, {0, 1, 1}, {1, 0, 0}, {1, 0, 1}, {1, 1, 0}, {1, 1, 1}};
    for (std::size_t block = 0; block < blocks; ++block) {
        const std::size_t start = cut.start(block), skip = start == 0 ? 0 : cut.overlap;
        const std::uint8_t* path = paths + (block * cut.length + skip) / leap;
        const std::size_t end = std::min(start + cut.length, inputs.size());
        std::size_t step = start + skip;
        for (; step + leap < end; step += leap)
            hwy::CopyBytes<4>(&spelled[*path++ % patterns][0], &inputs[step]);
        std::copy_n(&spelled[*path % patterns][0], end - step, &inputs[step]);
    }
}

} // namespace

bool has_blocks() { return true; }

void decide_inputs(std::span<const sample> samples, const linear_gains& gains,
                   std::size_t first_register, workspace& work, std::span<std::uint8_t> inputs)
{
    const block_cut cut(inputs.size(), work.memory);
    const std::size_t states = std::size_t(1) << work.memory, leaps = cut.length / leap;
    const auto grow = [](auto& values, std::size_t size) {
        values.resize(std::max(values.size(), size));
    };
    grow(work.parts, 2 * gains.period * cut.steps + block_lanes);
    grow(work.gains, cut.length * lanes);
    grow(work.metrics, (leaps + 1) * states * blocks);
    grow(work.paths, leaps * blocks);

    round_parts({reinterpret_cast<const float*>(samples.data()), 2 * samples.size()}, gains.limit,
                work.parts.data());
    find_gains(gains, inputs.size(), cut, work);
    const auto impossible = std::int16_t(
        -int(round_up(std::size_t(room_for_span(work.memory)) * work.memory, patterns)));
    for (std::size_t block = 0; block < blocks; ++block)
        for (std::size_t bits = 0; bits < states; ++bits)
            work.metrics[place_of(bits, block)] =
                cut.start(block) == 0 && bits != first_register ? impossible : std::int16_t(0);
    if (is_antipodal(work, gains))
        forward<true>(cut.length, work);
    else
        forward<false>(cut.length, work);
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
    d_work.memory = code.memory;
    d_work.picks.resize(2 * code.states() / block_lanes * pick_bytes);
    for (const shift_register::group& group : code.groups)
        d_work.outputs.push_back(group.outputs);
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
