// SPDX-License-Identifier: GPL-3.0-or-later
// Sorting a few out of many costs, with no branch that depends on their order.
#if defined(MLSE_REDUCED_RANKING_INL_H) == defined(HWY_TARGET_TOGGLE)
#ifdef MLSE_REDUCED_RANKING_INL_H
#undef MLSE_REDUCED_RANKING_INL_H
#else
#define MLSE_REDUCED_RANKING_INL_H
#endif

#include "reduced/interference-inl.h"

#include <bit>
#include <limits>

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
        if (d_order.size() < costs.size()) {
            d_found.resize(costs.size() + 8);
            d_order.resize(costs.size());
        }
        const std::size_t count = find(costs, least, low, high);
        if (count <= few)
            rank_by_counting(costs, least, count);
        else
            sort(costs, count);
        return {d_order.data(), count};
    }

private:
    static constexpr std::size_t few = float_lanes > 1 ? 128 : 16;

    HWY_INLINE std::size_t find(std::span<const float> costs, float least, float low, float high)
    {
        const float_tag d;
        std::uint32_t* found = d_found.data();
        for (std::size_t first = 0; first < costs.size(); first += 64) {
            const std::size_t size = std::min<std::size_t>(64, costs.size() - first);
            std::uint64_t hits = 0;
            for (std::size_t i = 0; i < size; i += float_lanes) {
                const auto excess = hn::Sub(hn::Load(d, &costs[first + i]), hn::Set(d, least));
                std::uint8_t bytes[8] = {};
                hn::StoreMaskBits(
                    d, hn::And(hn::Gt(excess, hn::Set(d, low)), hn::Le(excess, hn::Set(d, high))),
                    bytes);
                hits |= std::uint64_t(bytes[0] | bytes[1] << 8) << i;
            }
            // Eight at a time, wanted or not, since a loop's end would be mispredicted.
            const auto count = std::size_t(hwy::PopCount(hits));
            std::size_t done = 0;
            do {
                for (std::size_t i = 0; i < 8; ++i, hits &= hits - 1)
                    found[done + i] = std::uint32_t(first) + std::countr_zero(hits);
            } while ((done += 8) < count);
            found += count;
        }
        return found - d_found.data();
    }

    /// A key's rank is the number of smaller keys. Floats that are not negative compare as their
    /// bits do, and a serial number in the lowest bits breaks ties.
    HWY_INLINE void rank_by_counting(std::span<const float> costs, float least, std::size_t count)
    {
        const int_tag di;
        for (std::size_t i = 0; i < count; ++i)
            d_keys[i] = std::int32_t(
                (std::bit_cast<std::uint32_t>(costs[d_found[i]] - least) & ~(few - 1)) | i);
        for (std::size_t first = 0; first < count; first += 2 * float_lanes) {
            const int_vector keys[2] = {hn::Load(di, d_keys + first),
                                        hn::Load(di, d_keys + first + float_lanes)};
            int_vector ranks[2] = {hn::Zero(di), hn::Zero(di)};
            for (std::size_t i = 0; i < count; ++i)
                for (std::size_t v = 0; v < 2; ++v)
                    ranks[v] = hn::Sub(
                        ranks[v], hn::VecFromMask(di, hn::Lt(hn::Set(di, d_keys[i]), keys[v])));
            for (std::size_t v = 0; v < 2; ++v)
                hn::Store(ranks[v], di, d_ranks + first + v * float_lanes);
        }
        for (std::size_t i = 0; i < count; ++i)
            d_order[d_ranks[i]] = d_found[i];
    }

    HWY_NOINLINE void sort(std::span<const float> costs, std::size_t count)
    {
        std::copy_n(d_found.begin(), count, d_order.begin());
        std::ranges::sort(std::span(d_order).first(count), {},
                          [&](std::uint32_t index) { return costs[index]; });
    }

    std::vector<std::uint32_t> d_found, d_order;
    alignas(64) std::int32_t d_keys[few] = {};
    alignas(64) std::int32_t d_ranks[few] = {};
};

} // namespace gr::mlse::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
