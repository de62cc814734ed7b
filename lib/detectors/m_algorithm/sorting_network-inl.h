// SPDX-License-Identifier: GPL-3.0-or-later
// The least few of many integers, in order, by minima and maxima alone.
#if defined(MLSE_SORTING_NETWORK_INL_H) == defined(HWY_TARGET_TOGGLE)
#ifdef MLSE_SORTING_NETWORK_INL_H
#undef MLSE_SORTING_NETWORK_INL_H
#else
#define MLSE_SORTING_NETWORK_INL_H
#endif

#include <hwy/highway.h>

#include <array>
#include <utility>

HWY_BEFORE_NAMESPACE();
namespace gr::mlse::HWY_NAMESPACE
{
namespace hn = hwy::HWY_NAMESPACE;

/// Calls `compare(i, j)` for each pair of Batcher's odd-even merge sort.
template <class Compare>
constexpr void odd_even_pairs(std::size_t count, const Compare& compare)
{
    for (std::size_t run = 1; run < count; run *= 2)
        for (std::size_t gap = run; gap > 0; gap /= 2)
            for (std::size_t first = gap % run; first + gap < count; first += 2 * gap)
                for (std::size_t i = first; i < first + gap && i + gap < count; ++i)
                    if (i / (2 * run) == (i + gap) / (2 * run))
                        compare(i, i + gap);
}

#if HWY_TARGET != HWY_SCALAR
/// Finds the least `Count` keys. It first sorts each lane by itself, across `Count` vectors. Then
/// neighbouring lanes merge their lists and drop the worse half, until one list fills all lanes.
/// `Count` and `Lanes` are powers of two, with 4 <= Lanes <= 8 and Lanes <= Count.
template <std::size_t Count, std::size_t Lanes>
class sorting_network
{
public:
    using tag = hn::CappedTag<std::int32_t, Lanes>;
    using vector = hn::Vec<tag>;

    /// Reads `batches` times `Count` vectors, and leaves the result at the start of the list.
    static HWY_INLINE void find_least(const std::int32_t* keys, std::size_t batches,
                                      vector (&list)[Count])
    {
        sort_lanes(keys, list);
        while (--batches > 0) {
            vector other[Count];
            sort_lanes(keys += Count * Lanes, other);
            merge_lanes(list, other);
        }
        merge_groups<2>(list);
    }

private:
    static constexpr std::size_t pair_count = [] {
        std::size_t count = 0;
        odd_even_pairs(Count, [&](std::size_t, std::size_t) { ++count; });
        return count;
    }();
    static constexpr auto pairs = [] {
        std::array<std::pair<std::size_t, std::size_t>, pair_count> list;
        std::size_t count = 0;
        odd_even_pairs(Count, [&](std::size_t i, std::size_t j) { list[count++] = {i, j}; });
        return list;
    }();

    static HWY_INLINE void order(vector& low, vector& high)
    {
        const vector least = hn::Min(low, high);
        high = hn::Max(low, high);
        low = least;
    }

    static HWY_INLINE void sort_lanes(const std::int32_t* keys, vector* list)
    {
#pragma GCC unroll 32
        for (std::size_t i = 0; i < Count; ++i)
            list[i] = hn::Load(tag(), keys + i * Lanes);
#pragma GCC unroll 256
        for (std::size_t i = 0; i < pair_count; ++i)
            order(list[pairs[i].first], list[pairs[i].second]);
    }

    /// The lesser of one list and of another reversed are the better half of both, and bitonic.
    static HWY_INLINE void merge_lanes(vector* list, const vector* other)
    {
#pragma GCC unroll 32
        for (std::size_t i = 0; i < Count; ++i)
            list[i] = hn::Min(list[i], other[Count - 1 - i]);
        sort_bitonic<Count>(list);
    }

    template <std::size_t Size>
    static HWY_INLINE void sort_bitonic(vector* list)
    {
        if constexpr (Size > 1) {
#pragma GCC unroll 16
            for (std::size_t i = 0; i < Size / 2; ++i)
                order(list[i], list[i + Size / 2]);
            sort_bitonic<Size / 2>(list);
            sort_bitonic<Size / 2>(list + Size / 2);
        }
    }

    /// Reverses each group of lanes.
    template <std::size_t Group>
    static HWY_INLINE vector mirrored(vector keys)
    {
        if constexpr (Group == 2)
            return hn::Shuffle2301(keys);
        else if constexpr (Group == 4)
            return hn::Shuffle0123(keys);
        else
            return hn::SwapAdjacentBlocks(hn::Shuffle0123(keys));
    }

    /// Puts the lesser of two keys in the first half of each group, and the greater in the second.
    template <std::size_t Group>
    static HWY_INLINE vector ordered(vector low, vector high)
    {
        order(low, high);
        const hn::Repartition<std::int64_t, tag> wide;
        if constexpr (Group == 2)
            return hn::OddEven(high, low);
        else if constexpr (Group == 4)
            return hn::BitCast(tag(), hn::OddEven(hn::BitCast(wide, high), hn::BitCast(wide, low)));
        else
            return hn::ConcatUpperLower(tag(), high, low);
    }

    /// Each half of a group of lanes holds a sorted list, which runs along its lanes and then on
    /// through the vectors. Leaves their better half in the whole group, in half the vectors.
    template <std::size_t Group>
    static HWY_INLINE void merge_groups(vector* list)
    {
        constexpr std::size_t size = Count / Group;
#pragma GCC unroll 16
        for (std::size_t i = 0; i < size; ++i)
            list[i] = hn::Min(list[i], mirrored<Group>(list[2 * size - 1 - i]));
        sort_folded<Group, size>(list);
        if constexpr (Group < Lanes)
            merge_groups<2 * Group>(list);
    }

    /// Sorts a bitonic list that runs out through the first half of each group of lanes, while the
    /// second half holds it from its far end.
    template <std::size_t Group, std::size_t Size>
    static HWY_INLINE void sort_folded(vector* list)
    {
        if constexpr (Size > 1) {
            vector upper[Size / 2];
#pragma GCC unroll 8
            for (std::size_t i = 0; i < Size / 2; ++i) {
                upper[i] = mirrored<Group>(list[Size - 1 - i]);
                order(list[i], upper[i]);
            }
#pragma GCC unroll 8
            for (std::size_t i = 0; i < Size / 2; ++i)
                list[Size / 2 + i] = upper[i];
            sort_folded<Group, Size / 2>(list);
            sort_folded<Group, Size / 2>(list + Size / 2);
        } else {
            *list = ordered<Group>(*list, mirrored<Group>(*list));
            if constexpr (Group > 4)
                *list = ordered<4>(*list, hn::Shuffle1032(*list));
            if constexpr (Group > 2)
                *list = ordered<2>(*list, hn::Shuffle2301(*list));
        }
    }
};
#endif

} // namespace gr::mlse::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
