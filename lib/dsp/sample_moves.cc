// SPDX-License-Identifier: GPL-3.0-or-later
#include "dsp/sample_moves.h"

#include <algorithm>
#include <array>
#include <cstring>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "dsp/sample_moves.cc"
#include <hwy/foreach_target.h>

#include "dsp/complex-inl.h"

HWY_BEFORE_NAMESPACE();
namespace gr::mlse::HWY_NAMESPACE
{
using namespace complex_lanes;

void pick_all(const sample* in, std::size_t stride, std::span<sample> out)
{
    std::size_t n = 0;
#if HWY_TARGET != HWY_SCALAR
    // The last vector is left to the plain loop, since it would read one sample too many.
    for (; stride == 2 && n + width < out.size(); n += width) {
        const auto picked =
            hn::ConcatEven(whole_samples, hn::BitCast(whole_samples, load(in + 2 * n + width)),
                           hn::BitCast(whole_samples, load(in + 2 * n)));
        hn::StoreU(hn::BitCast(d, picked), d, floats(&out[n]));
    }
#endif
    for (; n < out.size(); ++n)
        out[n] = in[n * stride];
}

void interleave_all(std::span<const sample> even, const sample* odd, sample* out)
{
    std::size_t n = 0;
#if HWY_TARGET != HWY_SCALAR
    for (; n + width <= even.size(); n += width)
        hn::StoreInterleaved2(hn::BitCast(whole_samples, load(&even[n])),
                              hn::BitCast(whole_samples, load(odd + n)), whole_samples,
                              reinterpret_cast<std::uint64_t*>(out + 2 * n));
#endif
    for (; n < even.size(); ++n) {
        out[2 * n] = even[n];
        out[2 * n + 1] = odd[n];
    }
}

void look_up_all(std::span<const sample> table, std::span<const std::uint8_t> indices, sample* out)
{
    std::size_t n = 0;
#if HWY_TARGET != HWY_SCALAR
    if (table.size() <= width && width >= 4) {
        std::array<sample, width> padded{};
        std::ranges::copy(table, padded.begin());
        const vec entries = load(padded.data());
        constexpr hn::RebindToUnsigned<decltype(d)> words;
        constexpr hn::Rebind<std::uint8_t, decltype(words)> bytes;
        const auto part = hn::And(hn::Iota(words, 0), hn::Set(words, 1));
        for (; n + 2 * width <= indices.size(); n += width) {
            const auto some = hn::LoadU(bytes, &indices[n]);
            const auto twice = hn::PromoteTo(words, hn::InterleaveLower(bytes, some, some));
            const auto lanes = hn::IndicesFromVec(d, twice + twice + part);
            hn::StoreU(hn::TableLookupLanes(entries, lanes), d, floats(out + n));
        }
    }
#endif
    for (; n < indices.size(); ++n)
        std::memcpy(out + n, &table[indices[n]], sizeof(sample));
}

void move_down_all(std::span<const sample> in, sample* out)
{
    std::size_t n = 0;
#if HWY_TARGET != HWY_SCALAR
    for (; n + 2 * width <= in.size(); n += 2 * width) {
        const vec low = load(&in[n]), high = load(&in[n + width]);
        hn::StoreU(low, d, floats(out + n));
        hn::StoreU(high, d, floats(out + n + width));
    }
#endif
    std::ranges::copy(in.subspan(n), out + n);
}

} // namespace gr::mlse::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::mlse
{
HWY_EXPORT(pick_all);
HWY_EXPORT(interleave_all);
HWY_EXPORT(look_up_all);
HWY_EXPORT(move_down_all);

void pick(const sample* in, std::size_t stride, std::span<sample> out)
{
    HWY_DYNAMIC_DISPATCH(pick_all)(in, stride, out);
}

void interleave(std::span<const sample> even, const sample* odd, sample* out)
{
    HWY_DYNAMIC_DISPATCH(interleave_all)(even, odd, out);
}

void look_up(std::span<const sample> table, std::span<const std::uint8_t> indices, sample* out)
{
    HWY_DYNAMIC_DISPATCH(look_up_all)(table, indices, out);
}

void move_down(std::span<const sample> in, sample* out)
{
    HWY_DYNAMIC_DISPATCH(move_down_all)(in, out);
}

} // namespace gr::mlse
#endif
