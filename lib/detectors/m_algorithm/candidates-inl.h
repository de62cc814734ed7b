// SPDX-License-Identifier: GPL-3.0-or-later
// Scores the transitions of a few paths, as the input of a sorting network.
#if defined(MLSE_CANDIDATES_INL_H) == defined(HWY_TARGET_TOGGLE)
#ifdef MLSE_CANDIDATES_INL_H
#undef MLSE_CANDIDATES_INL_H
#else
#define MLSE_CANDIDATES_INL_H
#endif

#include "detectors/m_algorithm/node_transitions.h"
#include "trellis/interference-inl.h"

#include <bit>

HWY_BEFORE_NAMESPACE();
namespace gr::mlse::HWY_NAMESPACE
{

/// A candidate is one key: the bits of its cost, which is not negative, with its path and its
/// transition in the lowest. Such floats compare as integers do.
constexpr auto dead_key = std::bit_cast<std::int32_t>(dead_cost);

/// What scoring needs of each path, for a channel whose first tap is 1.
struct prospects {
    static constexpr std::size_t most_paths = 32;

    alignas(32) float re[most_paths], im[most_paths]; ///< The sample, less the path's interference.
    alignas(32) float shared[most_paths]; ///< The squared size of that, plus the path's metric.
    alignas(32) std::uint32_t nodes[most_paths];
    alignas(32) std::uint32_t first_cells[most_paths];
};

/// Each path has some cells, and a cell keeps the least key that it is given. Paths about to merge
/// all use the cells of the first among them, so twins meet there before they can take a place.
///
/// Where there are more uncoded points than paths, they share cells too, by set partitioning into
/// about as many subsets as paths. A point that is not the nearest of such a subset has too many
/// nearer ones to be worth a place.
template <std::size_t Lanes>
class candidates
{
public:
    /// `places` is the size of the network.
    candidates(const node_transitions& transitions, bool coded, std::size_t paths,
               std::size_t places)
        : d_transitions(transitions), d_coded(coded), d_paths(paths), d_places(places)
    {
        if (!coded && paths < transitions.table.ranges[0].size)
            d_share = std::max(std::bit_floor(paths), Lanes);
        d_batches = (paths * d_share / Lanes + places - 1) / places;
        d_cells.assign(d_batches * places * Lanes, dead_key);
    }

    const std::int32_t* cells() const { return d_cells.data(); }
    /// Of a vector of cells for each place.
    std::size_t batches() const { return d_batches; }
    /// The cells of one path.
    std::size_t share() const { return d_share; }

    /// A key ends in `path << shift | point` or, with a code, in `path << shift | place`, where
    /// the place counts the slots of the path's node.
    HWY_INLINE void score(const prospects& paths, const float* costs)
    {
        const std::size_t vectors = d_transitions.width() / Lanes;
        if (d_coded)
            vectors == 1 ? fill<true, 1, 1>(paths, costs) : fill<true, 0, 0>(paths, costs);
        else if (vectors == 1)
            fill<false, 1, 1>(paths, costs);
        else if (vectors == 2)
            d_share == Lanes ? fill<false, 2, 1>(paths, costs) : fill<false, 2, 2>(paths, costs);
        else
            fill<false, 0, 0>(paths, costs);
    }

private:
    using tag = hn::CappedTag<float, Lanes>;
    using key_tag = hn::RebindToSigned<tag>;
    using vector = hn::Vec<tag>;
    using key_vector = hn::Vec<key_tag>;

    struct slots {
        vector re, im, costs;
        key_vector marks;
    };

    /// The transitions of a node take `Vectors`, and the cells of a path `Cells`. Both are 0 if
    /// they are not known at compile time.
    template <bool Coded, std::size_t Vectors, std::size_t Cells>
    HWY_NOINLINE void fill(const prospects& paths, const float* costs)
    {
        const tag d;
        const key_tag di;
        const std::size_t width = Vectors ? Vectors * Lanes : d_transitions.width(),
                          share = Cells ? Cells * Lanes : d_share;
        const float *const re = d_transitions.table.re.data(), *const im =
                                                                   d_transitions.table.im.data();
        const std::int32_t* const points = d_transitions.table.transitions.data();
        const auto load = [&](std::size_t first, std::size_t place) HWY_ATTR {
            return slots{hn::Load(d, re + first + place), hn::Load(d, im + first + place),
                         hn::Load(d, costs + first + place),
                         Coded ? hn::Iota(di, std::int32_t(place)) : hn::Load(di, points + place)};
        };
        // Stores to the cells would stop the compiler from keeping these in registers itself.
        const slots kept[2] = {load(0, 0), load(0, Vectors == 2 ? Lanes : 0)};
        const key_vector cost_bits = hn::Set(di, -std::int32_t(d_places * width));
        key_vector path_mark = hn::Zero(di);
        std::int32_t* const cells = d_cells.data();
#pragma GCC unroll 2
        for (std::size_t path = 0, count = d_paths; path < count; ++path) {
            const vector e_re = hn::Set(d, paths.re[path]), e_im = hn::Set(d, paths.im[path]),
                         shared = hn::Set(d, paths.shared[path]);
            const std::size_t first = Coded ? paths.nodes[path] * width : 0;
            const auto keys = [&](std::size_t place) HWY_ATTR {
                const slots transitions =
                    Vectors && !Coded ? kept[place / Lanes] : load(first, place);
                const vector cost = hn::MulAdd(
                    transitions.im, e_im,
                    hn::MulAdd(transitions.re, e_re, hn::Add(transitions.costs, shared)));
                return hn::OrAnd(transitions.marks, hn::BitCast(di, cost), cost_bits);
            };
            std::int32_t* const own = cells + path * share;
            std::int32_t* const used = cells + paths.first_cells[path];
            std::size_t cell = 0;
            do {
                key_vector least = keys(cell);
                for (std::size_t place = cell + share; !Coded && place < width; place += share)
                    least = hn::Min(least, keys(place));
                hn::Store(hn::Set(di, dead_key), di, own + cell);
                hn::Store(hn::Min(hn::Or(least, path_mark), hn::Load(di, used + cell)), di,
                          used + cell);
            } while ((cell += Lanes) < share);
            path_mark = hn::Add(path_mark, hn::Set(di, std::int32_t(width)));
        }
    }

    const node_transitions& d_transitions;
    const bool d_coded;
    const std::size_t d_paths, d_places;
    std::size_t d_share = d_transitions.width(), d_batches = 0;
    aligned_vector<std::int32_t> d_cells;
};

} // namespace gr::mlse::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
