// SPDX-License-Identifier: GPL-3.0-or-later
// Moves floats between stretches of a stream and the lanes of vectors.
#if defined(MLSE_TRANSPOSE_INL_H) == defined(HWY_TARGET_TOGGLE)
#ifdef MLSE_TRANSPOSE_INL_H
#undef MLSE_TRANSPOSE_INL_H
#else
#define MLSE_TRANSPOSE_INL_H
#endif

#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace gr::mlse::HWY_NAMESPACE
{
namespace hn = hwy::HWY_NAMESPACE;

/// Shuffles within 128 bits are the cheap ones.
constexpr std::size_t tile_side = hn::MaxLanes(hn::CappedTag<float, 4>());

#if HWY_TARGET != HWY_SCALAR
/// A vector whose every 128-bit block comes from an address of its own: `from(block)`.
template <class Tag, class From>
HWY_INLINE auto load_blocks(Tag tag, const From& from)
{
    constexpr std::size_t blocks = hn::MaxLanes(Tag()) / tile_side;
    if constexpr (blocks == 1) {
        return hn::LoadU(tag, from(0));
    } else {
        constexpr hn::Half<Tag> half;
        const auto upper = [&](std::size_t block) { return from(blocks / 2 + block); };
        return hn::Combine(tag, load_blocks(half, upper), load_blocks(half, from));
    }
}
#endif

/// Transposes `tile_side` floats from each of as many rows as `tag` has lanes. `from(row)` is a
/// row's address, and `take(column, values)` gets the result.
template <class Tag, class From, class Take>
HWY_INLINE void transpose_rows(Tag tag, const From& from, const Take& take)
{
#if HWY_TARGET == HWY_SCALAR
    take(0, hn::LoadU(tag, from(0)));
#else
    const auto row = [&](std::size_t i) HWY_ATTR {
        return load_blocks(tag, [&](std::size_t block) { return from(block * tile_side + i); });
    };
    const auto a = row(0), b = row(1), c = row(2), e = row(3);
    const auto ac_low = hn::InterleaveLower(tag, a, c), ac_high = hn::InterleaveUpper(tag, a, c);
    const auto be_low = hn::InterleaveLower(tag, b, e), be_high = hn::InterleaveUpper(tag, b, e);
    take(0, hn::InterleaveLower(tag, ac_low, be_low));
    take(1, hn::InterleaveUpper(tag, ac_low, be_low));
    take(2, hn::InterleaveLower(tag, ac_high, be_high));
    take(3, hn::InterleaveUpper(tag, ac_high, be_high));
#endif
}

/// `from` and `to` give the address of each row of a tile.
template <class From, class To>
HWY_INLINE void transpose_tile(const From& from, const To& to)
{
    const hn::CappedTag<float, tile_side> d;
    transpose_rows(d, from,
                   [&](std::size_t i, auto values) HWY_ATTR { hn::StoreU(values, d, to(i)); });
}

/// to[c * to_stride + r] = from[r * from_stride + c]. Both counts are multiples of `tile_side`.
inline void transpose(const float* from, std::size_t from_stride, std::size_t rows,
                      std::size_t columns, float* to, std::size_t to_stride)
{
    for (std::size_t c = 0; c < columns; c += tile_side)
        for (std::size_t r = 0; r < rows; r += tile_side)
            transpose_tile([&](std::size_t i) { return from + (r + i) * from_stride + c; },
                           [&](std::size_t i) { return to + (c + i) * to_stride + r; });
}

} // namespace gr::mlse::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
