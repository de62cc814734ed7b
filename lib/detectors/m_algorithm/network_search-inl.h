// SPDX-License-Identifier: GPL-3.0-or-later
// A step of the M-algorithm with no branch that depends on the samples.
#if defined(MLSE_NETWORK_SEARCH_INL_H) == defined(HWY_TARGET_TOGGLE)
#ifdef MLSE_NETWORK_SEARCH_INL_H
#undef MLSE_NETWORK_SEARCH_INL_H
#else
#define MLSE_NETWORK_SEARCH_INL_H
#endif

#include "detectors/m_algorithm/few_paths-inl.h"
#include "detectors/m_algorithm/merge_detector-inl.h"
#include "detectors/m_algorithm/sorting_network-inl.h"

HWY_BEFORE_NAMESPACE();
namespace gr::mlse::HWY_NAMESPACE
{

#if HWY_TARGET != HWY_SCALAR
/// A sorting network picks the best `Places` candidates, and the lanes then hold the new paths.
template <std::size_t Places, std::size_t Lanes>
class network_search final : public few_paths
{
public:
    network_search(const detector_task& task, const code_graph& graph, unsigned paths)
        : few_paths(task, graph, paths, Lanes),
          d_candidates(d_transitions, graph.coded(), paths, Places)
    {
    }

private:
    /// For paths. The network has fewer if there are few transitions to fill them.
    static constexpr std::size_t lanes = std::min({Places, float_lanes, std::size_t(8)});
    using tag = hn::CappedTag<float, lanes>;
    using index_tag = hn::RebindToUnsigned<tag>;
    using vector = hn::Vec<tag>;
    using index_vector = hn::Vec<index_tag>;
    using network = sorting_network<Places, Lanes>;

    static constexpr std::size_t vectors = Places / lanes;

    /// Where each of the new paths comes from.
    struct descent {
        index_vector parents[vectors], points[vectors], nodes[vectors];
        vector metrics[vectors];
    };

    void search(const detector_window& window, link* links) override
    {
        d_merges.start(d_model.memory(), d_graph.point_bits());
        d_candidates.score(d_prospects, d_transitions.table.costs(window, 0));
        for (std::size_t n = 1; n <= window.symbols; ++n, links += d_paths) {
            descent born;
            select(born, links);
            look_ahead(born, d_scale * d_samples[n]);
            d_merges.advance(born.parents, born.points, born.nodes, d_candidates.share(),
                             d_prospects.first_cells);
            d_candidates.score(d_prospects, d_transitions.table.costs(window, n));
            extend();
        }
    }

    HWY_INLINE void select(descent& born, link* links)
    {
        const tag d;
        const index_tag du;
        const hn::RebindToSigned<tag> di;
        typename network::vector keys[Places];
        network::find_least(d_candidates.cells(), d_candidates.batches(), keys);
        const int shift = int(d_transitions.shift);
        for (std::size_t v = 0; v < vectors; ++v) {
            index_vector key;
            if constexpr (lanes == Lanes)
                key = hn::BitCast(du, keys[v]);
            else
                key = hn::BitCast(du, hn::Combine(di, keys[2 * v + 1], keys[2 * v]));
            const index_vector parent =
                hn::And(hn::ShiftRightSame(key, shift), hn::Set(du, Places - 1));
            index_vector action = hn::And(key, hn::Set(du, d_transitions.width() - 1)),
                         point = action;
            born.nodes[v] = hn::Zero(du);
            if (d_graph.coded()) {
                const index_vector first =
                    hn::ShiftLeftSame(pick(du, d_prospects.nodes, Places, parent), shift);
                const index_vector edge =
                    hn::GatherIndex(du, d_edges.data(), hn::BitCast(di, hn::Or(first, action)));
                action = hn::And(edge, hn::Set(du, transition_of(~0U)));
                point = hn::And(edge, hn::Set(du, d_graph.point(~0U)));
                born.nodes[v] = hn::ShiftRight<16>(edge);
            }
            born.parents[v] = parent;
            born.points[v] = point;
            born.metrics[v] = hn::BitCast(d, key);
            hn::StoreU(hn::Or(hn::ShiftLeft<16>(parent), action), du, links + v * lanes);
        }
        for (std::size_t v = 0; v < vectors; ++v)
            hn::Store(born.nodes[v], du, d_prospects.nodes + v * lanes);
    }

    /// Sets each path against the next sample, and notes what its row will be made from.
    HWY_INLINE void look_ahead(const descent& born, sample y)
    {
        const tag d;
        const index_tag du;
        alignas(32) float rest_re[Places], rest_im[Places];
        for (std::size_t first = 0; first < Places; first += lanes) {
            vector re, im;
            hn::LoadInterleaved2(d, d_next_heads + 2 * first, re, im);
            hn::Store(hn::Sub(hn::Set(d, y.real()), re), d, rest_re + first);
            hn::Store(hn::Sub(hn::Set(d, y.imag()), im), d, rest_im + first);
        }
        const vector offset = hn::Set(d, d_floor - hn::GetLane(born.metrics[0]));
        for (std::size_t v = 0, points = d_latest_re.size(); v < vectors; ++v) {
            const vector re = hn::Sub(pick(d, rest_re, Places, born.parents[v]),
                                      pick(d, d_latest_re.data(), points, born.points[v]));
            const vector im = hn::Sub(pick(d, rest_im, Places, born.parents[v]),
                                      pick(d, d_latest_im.data(), points, born.points[v]));
            const vector metric = hn::Add(born.metrics[v], offset);
            hn::Store(re, d, d_prospects.re + v * lanes);
            hn::Store(im, d, d_prospects.im + v * lanes);
            hn::Store(hn::MulAdd(re, re, hn::MulAdd(im, im, metric)), d,
                      d_prospects.shared + v * lanes);
            hn::Store(metric, d, d_metrics + v * lanes);
            hn::Store(hn::Mul(born.parents[v], hn::Set(du, d_feedback.stride())), du,
                      d_row_offsets + v * lanes);
            hn::Store(hn::Mul(born.points[v], hn::Set(du, d_feedback.length())), du,
                      d_pulse_offsets + v * lanes);
        }
    }

    candidates<Lanes> d_candidates;
    merge_detector<Places, lanes> d_merges;
};

template <std::size_t Places>
std::unique_ptr<few_paths> make_network_search(const detector_task& task, const code_graph& graph,
                                               unsigned paths)
{
    if constexpr (Places < few_paths::most_paths)
        if (paths > Places)
            return make_network_search<2 * Places>(task, graph, paths);
    if constexpr (Places >= 8 && float_lanes >= 8)
        if (most_transitions(graph) > 4)
            return std::make_unique<network_search<Places, 8>>(task, graph, paths);
    return std::make_unique<network_search<Places, 4>>(task, graph, paths);
}
#endif

/// Gives nothing if the paths are too many, or the code or the SIMD target does not suit.
inline std::unique_ptr<few_paths> make_few_paths([[maybe_unused]] const detector_task& task,
                                                 const code_graph& graph, unsigned paths)
{
    if (paths > few_paths::most_paths || count_nodes(graph) > max_trellis_states ||
        !can_be_retraced(graph))
        return nullptr;
#if HWY_TARGET == HWY_SCALAR
    return nullptr;
#else
    return make_network_search<4>(task, graph, paths);
#endif
}

} // namespace gr::mlse::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
