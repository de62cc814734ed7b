// SPDX-License-Identifier: GPL-3.0-or-later
// The M-algorithm for up to 32 paths, with no branch that depends on the samples.
#if defined(MLSE_REDUCED_FEW_PATHS_INL_H) == defined(HWY_TARGET_TOGGLE)
#ifdef MLSE_REDUCED_FEW_PATHS_INL_H
#undef MLSE_REDUCED_FEW_PATHS_INL_H
#else
#define MLSE_REDUCED_FEW_PATHS_INL_H
#endif

#include "dsp/vector_ops.h"
#include "reduced/candidates-inl.h"
#include "reduced/kinship-inl.h"
#include "reduced/sorting_network-inl.h"

HWY_BEFORE_NAMESPACE();
namespace gr::mlse::HWY_NAMESPACE
{

class few_paths
{
public:
    static constexpr unsigned most_paths = 32;

    virtual ~few_paths() = default;

    virtual void set_channel(const channel_model& model) = 0;

    /// Writes a link for each path at each symbol, and returns the best path at the end. The links
    /// must have room for `most_paths` more.
    virtual unsigned run(const detector_window& window, link* links) = 0;
};

#if HWY_TARGET != HWY_SCALAR
/// A sorting network picks the best candidates, and the lanes then hold the new paths. The latest
/// symbol's interference is added in the lanes, so a step need not wait for the rows of the one
/// before. All is on a scale on which the first tap is 1.
template <std::size_t Places, std::size_t Lanes>
class network_search final : public few_paths
{
public:
    network_search(const detector_task& task, const code_graph& graph, unsigned paths)
        : d_task(task), d_graph(graph), d_paths(paths),
          d_moves(list_node_moves(task, graph, Lanes)), d_candidates(d_moves, graph.coded(), paths),
          d_latest_re(round_up(task.points.size(), lanes)), d_latest_im(d_latest_re.size())
    {
        for (std::size_t slot = 0; slot < d_moves.targets.size(); ++slot)
            d_edges.push_back(make_link(d_moves.targets[slot], d_moves.table.moves[slot]));
    }

    void set_channel(const channel_model& model) override
    {
        d_scale = 1 / model.taps[0].real();
        d_model = model;
        for (sample& tap : d_model.taps)
            tap *= d_scale;
        d_model.bias *= d_scale * d_scale;
        d_model.noise *= d_scale * d_scale;
        d_moves.table.set_channel(d_model);
        d_floor = d_model.bias * std::ranges::max(d_moves.table.energy);
        d_feedback.set_taps(std::span(d_model.taps).subspan(1), d_task.points);
        for (unsigned point = 0; point < d_task.points.size(); ++point) {
            d_latest_re[point] = d_feedback.rows().pulse(point)[0];
            d_latest_im[point] = d_feedback.rows().pulse(point)[1];
        }
    }

    unsigned run(const detector_window& window, link* links) override
    {
        start(window);
        if (d_graph.coded())
            search<true>(window, links);
        else
            search<false>(window, links);
        std::pair<float, unsigned> best{dead_cost, 0};
        for (unsigned path = 0; path < d_paths; ++path) {
            const float* const row = d_rows + path * d_feedback.stride();
            best = std::min(
                best, {d_metrics[path] + tail_cost(window, d_model.memory(), row, d_scale), path});
        }
        return best.second;
    }

private:
    /// For paths. The network has fewer if there are few moves to fill them.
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

    void start(const detector_window& window)
    {
        d_samples.resize(window.symbols + 1);
        copy_limited(window.samples.first(window.symbols), d_samples.data(), sample_limit);
        d_rows = d_feedback.clear(d_storage, 2 * Places);
        d_spare_rows = d_rows + Places * d_feedback.stride();
        std::ranges::fill(d_next_heads, 0);
        d_kinship.start(d_model.memory(), d_graph.point_bits());
        d_prospects = {};
        std::ranges::fill(d_prospects.nodes, window.code_state);
        std::ranges::fill(d_prospects.shared, dead_cost);
        const sample y = d_scale * d_samples[0];
        d_prospects.re[0] = y.real();
        d_prospects.im[0] = y.imag();
        d_prospects.shared[0] = d_floor + std::norm(y);
    }

    template <bool Coded>
    HWY_INLINE void search(const detector_window& window, link* links)
    {
        for (std::size_t n = 0;; ++n, links += d_paths) {
            d_candidates.template score<Coded>(d_prospects, d_moves.table.costs(window, n));
            if (n > 0)
                d_feedback.with_rows([&](const auto rows) HWY_ATTR { extend(rows); });
            if (n == window.symbols)
                return;
            descent born;
            select<Coded>(born, links);
            look_ahead(born, d_scale * d_samples[n + 1]);
            d_kinship.template advance<Coded>(born.parents, born.points, born.nodes,
                                              d_candidates.share(), d_prospects.first_cells);
        }
    }

    template <bool Coded>
    HWY_INLINE void select(descent& born, link* links)
    {
        const tag d;
        const index_tag du;
        const hn::RebindToSigned<tag> di;
        typename network::vector keys[Places];
        network::find_least(d_candidates.cells(), d_candidates.batches(), keys);
        const int shift = int(d_moves.shift);
        for (std::size_t v = 0; v < vectors; ++v) {
            index_vector key;
            if constexpr (lanes == Lanes)
                key = hn::BitCast(du, keys[v]);
            else
                key = hn::BitCast(du, hn::Combine(di, keys[2 * v + 1], keys[2 * v]));
            const index_vector parent =
                hn::And(hn::ShiftRightSame(key, shift), hn::Set(du, Places - 1));
            index_vector action = hn::And(key, hn::Set(du, d_moves.width() - 1)), point = action;
            if constexpr (Coded) {
                const index_vector first =
                    hn::ShiftLeftSame(pick(du, d_prospects.nodes, Places, parent), shift);
                const index_vector edge =
                    hn::GatherIndex(du, d_edges.data(), hn::BitCast(di, hn::Or(first, action)));
                action = hn::And(edge, hn::Set(du, move_of(~0U)));
                point = hn::And(edge, hn::Set(du, d_graph.point(~0U)));
                born.nodes[v] = hn::ShiftRight<16>(edge);
            }
            born.parents[v] = parent;
            born.points[v] = point;
            born.metrics[v] = hn::BitCast(d, key);
            hn::StoreU(hn::Or(hn::ShiftLeft<16>(parent), action), du, links + v * lanes);
        }
        for (std::size_t v = 0; Coded && v < vectors; ++v)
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

    template <class Rows>
    HWY_INLINE void extend(const Rows rows)
    {
        const float* const from = d_rows + 2;
        float* to = d_spare_rows;
        std::swap(d_rows, d_spare_rows);
        for (std::size_t first = 0, paths = d_paths; first < paths; first += 4) {
#pragma GCC unroll 4
            for (std::size_t i = 0; i < 4; ++i, to += rows.stride()) {
                rows.add(from + d_row_offsets[first + i], rows.pulses + d_pulse_offsets[first + i],
                         to);
                hwy::CopyBytes<sizeof(sample)>(to + 2, d_next_heads + 2 * (first + i));
            }
        }
    }

    const detector_task& d_task;
    const code_graph& d_graph;
    const std::size_t d_paths;
    node_moves d_moves;
    std::vector<link> d_edges; ///< The target and the move of each slot.
    candidates<Places, Lanes> d_candidates;

    channel_model d_model;
    float d_scale = 1;
    float d_floor =
        0; ///< The best path's metric, which keeps the bias from making a cost negative.
    interference d_feedback;
    aligned_vector<float> d_latest_re, d_latest_im; ///< What each point adds to the next sample.

    std::vector<sample> d_samples;
    kinship<Places, lanes> d_kinship;
    prospects<Places> d_prospects = {};
    alignas(32) float d_metrics[Places] = {};
    alignas(32) float d_next_heads[2 * Places] = {}; ///< The second element of each row.
    alignas(32) std::uint32_t d_row_offsets[Places] = {}, d_pulse_offsets[Places] = {};
    aligned_vector<float> d_storage;
    float *d_rows = nullptr, *d_spare_rows = nullptr;
};

template <std::size_t Places>
std::unique_ptr<few_paths> make_network_search(const detector_task& task, const code_graph& graph,
                                               unsigned paths)
{
    if constexpr (Places < few_paths::most_paths)
        if (paths > Places)
            return make_network_search<2 * Places>(task, graph, paths);
    if constexpr (Places >= 8 && float_lanes >= 8)
        if (most_moves(graph) > 4)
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
