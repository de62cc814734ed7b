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

/// `from` and `to` give the address of each row of a tile.
template <class From, class To>
HWY_INLINE void transpose_tile(const From& from, const To& to)
{
#if HWY_TARGET == HWY_SCALAR
    *to(0) = *from(0);
#else
    const hn::CappedTag<float, tile_side> d;
    const auto a = hn::LoadU(d, from(0)), b = hn::LoadU(d, from(1));
    const auto c = hn::LoadU(d, from(2)), e = hn::LoadU(d, from(3));
    const auto ac_low = hn::InterleaveLower(d, a, c), ac_high = hn::InterleaveUpper(d, a, c);
    const auto be_low = hn::InterleaveLower(d, b, e), be_high = hn::InterleaveUpper(d, b, e);
    hn::StoreU(hn::InterleaveLower(d, ac_low, be_low), d, to(0));
    hn::StoreU(hn::InterleaveUpper(d, ac_low, be_low), d, to(1));
    hn::StoreU(hn::InterleaveLower(d, ac_high, be_high), d, to(2));
    hn::StoreU(hn::InterleaveUpper(d, ac_high, be_high), d, to(3));
#endif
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
