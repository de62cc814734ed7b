// SPDX-License-Identifier: GPL-3.0-or-later
// Deals a window's samples out to the lanes, a sub-block of time each, and collects their symbols.
#if defined(MLSE_VITERBI_LANES_INL_H) == defined(HWY_TARGET_TOGGLE)
#ifdef MLSE_VITERBI_LANES_INL_H
#undef MLSE_VITERBI_LANES_INL_H
#else
#define MLSE_VITERBI_LANES_INL_H
#endif

#include "core/round_up.h"
#include "detectors/viterbi/viterbi_search.h"

#include "trellis/rounding-inl.h"

#include <hwy/highway.h>

#include <algorithm>
#include <bit>

#if HWY_TARGET != HWY_SCALAR
HWY_BEFORE_NAMESPACE();
namespace gr::mlse::HWY_NAMESPACE
{
namespace hn = hwy::HWY_NAMESPACE;

using quad_tag = hn::ScalableTag<std::uint32_t>;
using quad_vec = hn::Vec<quad_tag>;
constexpr std::size_t quads = hn::MaxLanes(quad_tag());

/// Transposes a square of 32-bit values.
HWY_INLINE void transpose(quad_vec* rows)
{
    constexpr quad_tag d;
    quad_vec next[quads];
    if constexpr (quads == 4 || quads == 8) { // Here a shuffle across 16-byte blocks costs extra.
        constexpr hn::ScalableTag<std::uint64_t> d64;
        for (std::size_t i = 0; i < quads; i += 4)
            for (std::size_t half = 0; half < 2; ++half) {
                const auto zip = [&](std::size_t row) HWY_ATTR {
                    return hn::BitCast(d64, half
                                                ? hn::InterleaveUpper(d, rows[row], rows[row + 1])
                                                : hn::InterleaveLower(d, rows[row], rows[row + 1]));
                };
                next[i + 2 * half] = hn::BitCast(d, hn::InterleaveLower(d64, zip(i), zip(i + 2)));
                next[i + 2 * half + 1] =
                    hn::BitCast(d, hn::InterleaveUpper(d64, zip(i), zip(i + 2)));
            }
        for (std::size_t i = 0; i < quads; ++i)
            rows[i] = quads == 4 ? next[i]
                      : i < 4    ? hn::ConcatLowerLower(d, next[(i + 4) % quads], next[i])
                                 : hn::ConcatUpperUpper(d, next[i], next[i % 4]);
    } else {
#pragma GCC unroll 4
        for (std::size_t round = 1; round < quads; round *= 2) {
            for (std::size_t i = 0; i < quads / 2; ++i) {
                next[i] = hn::ConcatEven(d, rows[2 * i + 1], rows[2 * i]);
                next[quads / 2 + i] = hn::ConcatOdd(d, rows[2 * i + 1], rows[2 * i]);
            }
#pragma GCC unroll 16
            for (std::size_t i = 0; i < quads; ++i)
                rows[i] = next[i];
        }
    }
}

/// The low halves of `a` and `b`, in turn.
HWY_INLINE quad_vec low_halves(quad_vec a, quad_vec b)
{
    constexpr hn::ScalableTag<std::uint16_t> d16;
    return hn::BitCast(quad_tag(),
                       hn::OddEven(hn::BitCast(d16, hn::ShiftLeft<16>(b)), hn::BitCast(d16, a)));
}

/// Metric is std::int16_t or std::int32_t. The sub-blocks are of one length and end with the
/// window, so the first steps of the first lanes may be idle.
template <class Metric, unsigned Points>
struct lane_layout {
    static constexpr bool narrow = sizeof(Metric) == 2;
    using word = std::make_unsigned_t<Metric>;
    /// A part of a sample: fixed point beside 16-bit metrics, and a float beside 32-bit ones.
    using part = std::conditional_t<narrow, std::int16_t, float>;
    static constexpr hn::ScalableTag<word> du{};
    using word_vec = hn::Vec<hn::ScalableTag<word>>;
    static constexpr std::size_t lanes = hn::MaxLanes(du);
    static constexpr float full_scale = 32000; ///< A fixed-point part at the clipping level.

    static constexpr int bits = std::countr_zero(Points), tag_bits = narrow ? 2 : 4;
    /// The steps whose choices fit in a metric's tag.
    static constexpr std::size_t leg = tag_bits / bits;
    /// The steps whose symbols fill a vector.
    static constexpr std::size_t block = 4 * quads;

    lane_layout(std::size_t symbols, unsigned memory)
        : steps(round_up(std::max({std::int64_t((symbols + lanes - 1) / lanes),
                                   std::int64_t(memory), std::int64_t(8)}),
                         leg)),
          idle(steps * lanes - symbols)
    {
    }

    std::size_t first_lane() const { return idle / steps; }
    std::size_t first_step() const { return idle % steps; }

    /// Returns two vectors for each step, real and imaginary.
    HWY_NOINLINE const part* deal(const viterbi_metric& metric, std::span<const sample> z,
                                  search_memory& memory) const
    {
        // The first lanes read a copy, changed so that state 0 stands for the silence before.
        const std::size_t copied = round_up(idle + metric.memory, steps);
        auto* head = memory.samples.get<sample>(copied);
        std::fill_n(head, idle, sample{});
        std::copy_n(z.begin(), copied - idle, head + idle);
        for (std::size_t n = 0; n < metric.memory; ++n)
            head[idle + n] += metric.silent_start[n];
        const float* starts[lanes];
        for (std::size_t lane = 0, n = 0; lane < lanes; ++lane, n += steps)
            starts[lane] = reinterpret_cast<const float*>(n < copied ? head + n : &z[n - idle]);

        constexpr hn::ScalableTag<float> df;
        const auto high = hn::Set(df, metric.clip), low = hn::Neg(high);
        const auto gain = hn::Set(df, full_scale / metric.clip),
                   shifter = hn::Set(df, rounding_shift);
        auto* out = memory.lanes.get<std::uint32_t>(2 * steps * quads);
        const std::size_t parts = 2 * steps;
        for (std::size_t first = 0; first < parts; first += quads) {
            const std::size_t at = std::min(first, parts - quads);
            const auto row = [&](std::size_t lane) HWY_ATTR {
                const auto x = hn::Min(hn::Max(hn::LoadU(df, starts[lane] + at), low), high);
                return hn::BitCast(quad_tag(), narrow ? hn::MulAdd(x, gain, shifter) : x);
            };
            quad_vec rows[quads];
#pragma GCC unroll 16
            for (std::size_t i = 0; i < quads; ++i)
                if constexpr (narrow)
                    rows[i] = low_halves(row(2 * i), row(2 * i + 1));
                else
                    rows[i] = row(i);
            transpose(rows);
#pragma GCC unroll 16
            for (std::size_t i = 0; i < quads; ++i)
                hn::Store(rows[i], quad_tag(), out + (at + i) * quads);
        }
        return reinterpret_cast<const part*>(out);
    }

    /// Returns a vector for each step, or null if there are no pins.
    const Metric* deal(std::span<const std::int16_t> pins, search_memory& memory) const
    {
        if (pins.empty())
            return nullptr;
        auto* out = memory.pins.get<Metric>(steps * lanes);
        std::fill_n(out, steps * lanes, -1);
        const std::int16_t* pin = pins.data();
        for (std::size_t lane = first_lane(), t = first_step(); lane < lanes; ++lane, t = 0)
            for (; t < steps; ++t)
                out[t * lanes + lane] = *pin++;
        return out;
    }

    /// `path` has a vector for each leg, whose low bits are its symbols, the newest lowest. Up to
    /// `block` vectors before it are read, and ignored.
    HWY_NOINLINE void collect(const word* path, search_memory& memory, std::uint8_t* symbols) const
    {
        const std::size_t length = steps, spare = round_up(length, block) - length;
        auto* out = memory.symbols.get<std::uint8_t>(spare + length * lanes);
        path -= spare / leg * lanes;
        // What a lane writes ahead of its sub-block is later overwritten by the lane before.
        for (std::size_t t = 0; t < spare + length; t += block, path += block / leg * lanes) {
            quad_vec rows[narrow ? 2 : 1][quads];
#pragma GCC unroll 16
            for (std::size_t i = 0; i < quads; ++i) {
                const word* four = path + i * (4 / leg) * lanes;
                if constexpr (narrow) {
                    const quad_vec a = bytes<0>(four), b = bytes<2>(four);
                    rows[0][i] = low_halves(a, b);
                    rows[1][i] = low_halves(hn::ShiftRight<16>(a), hn::ShiftRight<16>(b));
                } else {
                    rows[0][i] = hn::Or(bytes<0>(four), hn::ShiftLeft<16>(bytes<2>(four)));
                }
            }
            for (auto& square : rows)
                transpose(square);
#pragma GCC unroll 32
            for (std::size_t i = 0; i < lanes; ++i) {
                const std::size_t lane = lanes - 1 - i;
                constexpr hn::ScalableTag<std::uint8_t> d8;
                hn::StoreU(hn::BitCast(d8, narrow ? rows[lane % std::size(rows)][lane / 2]
                                                  : rows[0][lane % quads]),
                           d8, out + lane * length + t);
            }
        }
        std::copy_n(out + spare + idle, length * lanes - idle, symbols);
    }

    std::size_t steps; ///< Of each sub-block: whole legs.
    std::size_t idle;  ///< The steps ahead of the window, in all the lanes.

private:
    template <std::size_t Step>
    static HWY_INLINE word_vec symbol(const word* path)
    {
        const word_vec symbols = hn::Load(du, path + Step / leg * lanes);
        return hn::And(hn::ShiftRight<bits* int(leg - 1 - Step % leg)>(symbols),
                       hn::Set(du, Points - 1));
    }

    /// The symbols of this step and the next, in each lane's two low bytes.
    template <std::size_t Step>
    static HWY_INLINE quad_vec bytes(const word* path)
    {
        return hn::BitCast(quad_tag(),
                           hn::Or(symbol<Step>(path), hn::ShiftLeft<8>(symbol<Step + 1>(path))));
    }
};

} // namespace gr::mlse::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();
#endif
#endif
