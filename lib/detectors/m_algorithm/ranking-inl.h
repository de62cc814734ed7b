// SPDX-License-Identifier: GPL-3.0-or-later
// Sorting a few out of many costs, with no branch that depends on their order.
#if defined(MLSE_RANKING_INL_H) == defined(HWY_TARGET_TOGGLE)
#ifdef MLSE_RANKING_INL_H
#undef MLSE_RANKING_INL_H
#else
#define MLSE_RANKING_INL_H
#endif

#include "trellis/interference-inl.h"

#include <bit>
#include <limits>
#include <numeric>

HWY_BEFORE_NAMESPACE();
namespace gr::mlse::HWY_NAMESPACE
{

class ranking
{
public:
    /// The indices with low < cost - least <= high, cheapest first. `costs` is whole, aligned
    /// vectors.
    HWY_INLINE std::span<const std::uint32_t> between(std::span<const float> costs, float least,
                                                      float low, float high)
    {
        if (d_order.size() < costs.size() + batch) {
            d_order.resize(costs.size() + batch);
            d_found.resize(costs.size() + batch);
            d_excess.resize(round_up(costs.size(), 64) + 1);
            d_keys.resize(round_up(costs.size() + batch, 2 * float_lanes));
        }
        const std::size_t count = find(costs, least, low, high);
        if (count <= few)
            rank_by_counting(count);
        else
            sort(count);
        return {d_order.data(), count};
    }

private:
    static constexpr std::size_t few = float_lanes > 1 ? 128 : 16;
    /// Loops take this many at a time, wanted or not, since their ends would be mispredicted.
    static constexpr std::size_t batch = 8;

    /// Lists the indices, and a key for each. Floats that are not negative compare as their bits
    /// do, and a serial number in the lowest bits breaks ties.
    HWY_INLINE std::size_t find(std::span<const float> costs, float least, float low, float high)
    {
        const float_tag d;
        const int_tag di;
        std::uint32_t* const found = d_found.data();
        std::int32_t* const keys = d_keys.data();
        std::size_t count = 0;
        for (std::size_t first = 0; first < costs.size(); first += 64) {
            const std::size_t size = std::min<std::size_t>(64, costs.size() - first);
            std::int32_t* const excesses = &d_excess[first];
            std::uint64_t hits = 0;
            for (std::size_t i = 0; i < size; i += float_lanes) {
                const auto excess = hn::Sub(hn::Load(d, &costs[first + i]), hn::Set(d, least));
                hn::Store(hn::AndNot(hn::Set(di, few - 1), hn::BitCast(di, excess)), di,
                          excesses + i);
                std::uint8_t bytes[8] = {};
                hn::StoreMaskBits(
                    d, hn::And(hn::Gt(excess, hn::Set(d, low)), hn::Le(excess, hn::Set(d, high))),
                    bytes);
                hits |= std::uint64_t(bytes[0] | bytes[1] << 8) << i;
            }
            const std::size_t end = count + hwy::PopCount(hits);
            do {
                for (std::size_t i = 0; i < batch; ++i, ++count, hits &= hits - 1) {
                    const int place = std::countr_zero(hits);
                    found[count] = std::uint32_t(first + place);
                    keys[count] = excesses[place] | std::int32_t(count % few);
                }
            } while (count < end);
            count = end;
        }
        std::fill_n(keys + count, batch, std::numeric_limits<std::int32_t>::max());
        return count;
    }

    /// A key's rank is the number of smaller keys. The padding all ranks just past the end.
    HWY_INLINE void rank_by_counting(std::size_t count)
    {
        const int_tag di;
        const std::int32_t* const keys = d_keys.data();
        for (std::size_t first = 0; first < round_up(count, batch); first += 2 * float_lanes) {
            const int_vector own[2] = {hn::Load(di, keys + first),
                                       hn::Load(di, keys + first + float_lanes)};
            int_vector ranks[2] = {hn::Zero(di), hn::Zero(di)};
            for (std::size_t done = 0; done < count; done += batch)
                for (std::size_t i = done; i < done + batch; ++i)
                    for (std::size_t v = 0; v < 2; ++v)
                        ranks[v] = hn::Sub(
                            ranks[v], hn::VecFromMask(di, hn::Lt(hn::Set(di, keys[i]), own[v])));
            for (std::size_t v = 0; v < 2; ++v)
                hn::Store(ranks[v], di, d_ranks + first + v * float_lanes);
        }
        const std::uint32_t* const found = d_found.data();
        std::uint32_t* const order = d_order.data();
        for (std::size_t done = 0; done < count; done += batch)
            for (std::size_t i = done; i < done + batch; ++i)
                order[d_ranks[i]] = found[i];
    }

    /// A radix sort, on the 24 bits of each excess that follow its sign.
    HWY_NOINLINE void sort(std::size_t count)
    {
        for (const unsigned shift : {7U, 15U, 23U}) {
            const auto digit = [&](std::uint32_t index) {
                return std::uint8_t(std::uint32_t(d_excess[index]) >> shift);
            };
            const auto found = std::span(d_found).first(count);
            std::uint32_t places[256] = {};
            for (const std::uint32_t index : found)
                ++places[digit(index)];
            std::exclusive_scan(std::begin(places), std::end(places), places, 0U);
            for (const std::uint32_t index : found)
                d_order[places[digit(index)]++] = index;
            d_found.swap(d_order);
        }
        d_found.swap(d_order);
    }

    std::vector<std::uint32_t> d_found, d_order;
    aligned_vector<std::int32_t> d_excess, d_keys;
    alignas(64) std::int32_t d_ranks[few] = {};
};

} // namespace gr::mlse::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
