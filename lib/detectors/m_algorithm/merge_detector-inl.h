// SPDX-License-Identifier: GPL-3.0-or-later
// Finds the paths that one more transition would take to the same state of the full trellis.
#if defined(MLSE_MERGE_DETECTOR_INL_H) == defined(HWY_TARGET_TOGGLE)
#ifdef MLSE_MERGE_DETECTOR_INL_H
#undef MLSE_MERGE_DETECTOR_INL_H
#else
#define MLSE_MERGE_DETECTOR_INL_H
#endif

#include "trellis/interference-inl.h"
#include "trellis/pick-inl.h"

HWY_BEFORE_NAMESPACE();
namespace gr::mlse::HWY_NAMESPACE
{

/// Paths are about to merge if they are at one node of the code, and agree in all symbols that
/// reach past the next sample. The lanes hold paths. Those symbols are compared through a hash of
/// 32 bits, which is exact if they fit in it.
template <std::size_t Count, std::size_t Lanes>
class merge_detector
{
public:
    using tag = hn::CappedTag<std::uint32_t, Lanes>;
    using vector = hn::Vec<tag>;
    static constexpr std::size_t vectors = Count / Lanes;

    void start(unsigned memory, unsigned point_bits)
    {
        const unsigned bits = (std::max(memory, 1U) - 1) * point_bits;
        d_point_bits = int(point_bits);
        d_words = std::max((bits + 31) / 32, 1U);
        d_oldest_mask = std::uint32_t(0xffffffffULL >> (32 * d_words - bits));
        std::fill_n(d_histories, d_words * Count, 0);
    }

    /// Moves on a symbol. For each path it writes the first path that it will merge with, or
    /// itself, times `unit`.
    HWY_INLINE void advance(const vector* parents, const vector* points, const vector* nodes,
                            std::uint32_t unit, std::uint32_t* first_merging)
    {
        const tag d;
        vector carried[vectors], hashes[vectors];
        for (std::size_t v = 0; v < vectors; ++v) {
            carried[v] = points[v];
            hashes[v] = hn::Mul(nodes[v], hn::Set(d, scrambler));
        }
        for (std::uint32_t *word = d_histories, left = d_words;; word += Count) {
            vector after[vectors];
            for (std::size_t v = 0; v < vectors; ++v) {
                const vector inherited = pick(d, word, Count, parents[v]);
                after[v] = hn::Or(hn::ShiftLeftSame(inherited, d_point_bits), carried[v]);
                carried[v] = hn::ShiftRightSame(inherited, 32 - d_point_bits);
            }
            for (std::size_t v = 0; v < vectors; ++v)
                hn::Store(after[v], d, word + v * Lanes);
            if (--left == 0) {
                for (std::size_t v = 0; v < vectors; ++v)
                    hashes[v] = hn::Xor(hashes[v], hn::And(after[v], hn::Set(d, d_oldest_mask)));
                break;
            }
            for (std::size_t v = 0; v < vectors; ++v)
                hashes[v] = mixed(hn::Xor(hashes[v], after[v]));
        }
        find_eldest(hashes, unit, first_merging);
    }

private:
    static constexpr std::uint32_t scrambler = 0x9e3779b9;

    static HWY_INLINE vector mixed(vector bits)
    {
        const vector factor = hn::Set(tag(), scrambler);
        bits = hn::Mul(bits, factor);
        return hn::Mul(hn::Xor(bits, hn::ShiftRight<16>(bits)), factor);
    }

    HWY_INLINE void find_eldest(const vector* hashes, std::uint32_t unit,
                                std::uint32_t* first_merging)
    {
        const tag d;
        vector found[vectors];
        for (std::size_t v = 0; v < vectors; ++v) {
            hn::Store(hashes[v], d, d_hashes + v * Lanes);
            found[v] = hn::Set(d, (v + 1) * Lanes - 1);
        }
        HWY_FENCE; // Broadcasts from memory are cheaper than shuffles.
#pragma GCC unroll 32
        for (std::size_t i = 1; i < Count; ++i) {
            const std::size_t other = Count - 1 - i;
            const vector hash = hn::Set(d, d_hashes[other]);
            for (std::size_t v = other / Lanes; v < vectors; ++v)
                found[v] = hn::IfThenElse(hn::Eq(hashes[v], hash), hn::Set(d, other), found[v]);
        }
        for (std::size_t v = 0; v < vectors; ++v)
            hn::Store(hn::Mul(found[v], hn::Set(d, unit)), d, first_merging + v * Lanes);
    }

    int d_point_bits = 1;
    unsigned d_words = 1;
    std::uint32_t d_oldest_mask = 0;
    /// The latest points of each path: by word, newest first, and then by path.
    alignas(32) std::uint32_t d_histories[max_channel_memory / 4 * Count] = {};
    alignas(32) std::uint32_t d_hashes[Count] = {};
};

} // namespace gr::mlse::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
