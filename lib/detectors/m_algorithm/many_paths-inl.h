// SPDX-License-Identifier: GPL-3.0-or-later
// The M-algorithm for any number of paths and any code.
#if defined(MLSE_MANY_PATHS_INL_H) == defined(HWY_TARGET_TOGGLE)
#ifdef MLSE_MANY_PATHS_INL_H
#undef MLSE_MANY_PATHS_INL_H
#else
#define MLSE_MANY_PATHS_INL_H
#endif

#include "detectors/m_algorithm/node_transitions.h"
#include "detectors/m_algorithm/ranking-inl.h"

#include <cmath>

HWY_BEFORE_NAMESPACE();
namespace gr::mlse::HWY_NAMESPACE
{

/// At each symbol it scores every transition of every path, then takes the candidates best first
/// and passes over any whose future is the same as that of a better one.
class many_paths
{
public:
    many_paths(const detector_task& task, const code_graph& graph, unsigned paths)
        : d_task(task), d_graph(graph), d_paths(paths),
          d_transitions(list_node_transitions(task, graph, float_lanes))
    {
        d_costs.resize(d_paths * d_transitions.width());
        d_candidates.resize(d_costs.size());
        d_now.resize(d_paths);
        d_next.resize(d_paths);
        d_hash_shift = 64 - bits_for(std::max(512U, 8 * d_paths));
        d_seen.resize((std::size_t(1) << (64 - d_hash_shift)) + d_paths);
    }

    void set_channel(const channel_model& model)
    {
        d_memory = model.memory();
        d_first_tap = model.taps[0].real();
        d_transitions.table.set_channel(model);
        d_feedback.set_taps(std::span(model.taps).subspan(1), d_task.points);
        const unsigned whole = d_memory * d_graph.point_bits(),
                       bits = std::min(whole, 63 - d_node_bits);
        d_history_is_cut = bits < whole;
        d_history_mask = (1ULL << bits) - 1;
        const double states =
            double(d_transitions.nodes()) * std::pow(d_task.points.size(), d_memory);
        d_wanted = unsigned(std::min<double>(d_paths, states));
    }

    /// Writes a link for each path at each symbol, and returns the best path at the end.
    unsigned run(const detector_window& window, link* links)
    {
        d_rows = d_feedback.clear(d_storage, 2 * d_paths);
        d_spare_rows = d_rows + d_paths * d_feedback.stride();
        d_now[0] = {0, window.code_state, 0};
        d_alive = 1;
        d_spread = widest_spread;
        for (std::size_t n = 0; n < window.symbols; ++n) {
            const float least =
                score(clipped(window.samples[n]), d_transitions.table.costs(window, n));
            select(least, links + n * d_paths);
        }
        return best_end(window);
    }

private:
    /// A candidate this far behind the best has broken a pin.
    static constexpr float widest_spread = forbidden_cost / 2;

    struct path {
        float metric;
        unsigned node;         ///< Counted through all phases.
        std::uint64_t history; ///< Its latest points, as many as matter and fit.
    };

    struct sighting {
        std::uint64_t signature = 0;
        std::uint32_t step = 0;
        link origin = 0;
    };

    /// Fills a row of costs and links for each path, and returns the least cost.
    HWY_INLINE float score(sample y, const float* costs)
    {
        const float_tag d;
        const int_tag di;
        const std::size_t width = d_transitions.width(), stride = d_feedback.stride(),
                          alive = d_alive;
        const float first_tap = d_first_tap;
        const float *const re = d_transitions.table.re.data(),
                           *const im = d_transitions.table.im.data(), *const rows = d_rows;
        const std::int32_t* const transitions = d_transitions.table.transitions.data();
        const path* const paths = d_now.data();
        float* totals = d_costs.data();
        auto* links = reinterpret_cast<std::int32_t*>(d_candidates.data());
        float_vector least = hn::Set(d, dead_cost);
        for (std::size_t index = 0; index < alive; ++index, totals += width, links += width) {
            const std::size_t first = std::size_t(paths[index].node) << d_transitions.shift;
            const auto e_re = hn::Sub(hn::Set(d, y.real()), hn::Set(d, rows[index * stride]));
            const auto e_im = hn::Sub(hn::Set(d, y.imag()), hn::Set(d, rows[index * stride + 1]));
            const auto shared =
                hn::MulAdd(e_re, e_re, hn::MulAdd(e_im, e_im, hn::Set(d, paths[index].metric)));
            const auto c_re = hn::Mul(e_re, hn::Set(d, first_tap)),
                       c_im = hn::Mul(e_im, hn::Set(d, first_tap));
            const auto source = hn::Set(di, std::int32_t(make_link(index, 0)));
            for (std::size_t i = 0; i < width; i += float_lanes) {
                auto cost =
                    hn::MulAdd(hn::Load(d, re + first + i), c_re, hn::Load(d, costs + first + i));
                cost = hn::Add(hn::MulAdd(hn::Load(d, im + first + i), c_im, cost), shared);
                hn::Store(cost, d, totals + i);
                hn::Store(hn::Or(source, hn::Load(di, transitions + first + i)), di, links + i);
                least = hn::Min(least, cost);
            }
        }
        return hn::GetLane(hn::MinOfLanes(d, least));
    }

    /// Sorts only a band of candidates, a little wider than the last survivors' spread, and further
    /// bands if that was too few.
    HWY_INLINE void select(float least, link* links)
    {
        const std::span<const float> costs(d_costs.data(), std::size_t(d_alive)
                                                               << d_transitions.shift);
        if (++d_step == 0) {
            std::ranges::fill(d_seen, sighting{});
            ++d_step;
        }
        unsigned kept = 0;
        float low = -1, high = d_spread;
        for (unsigned band = 1;; ++band) {
            const auto candidates = d_ranking.between(costs, least, low, high);
            kept = d_graph.coded() ? keep<true>(candidates, least, kept, links)
                                   : keep<false>(candidates, least, kept, links);
            if (kept == d_wanted || high >= widest_spread)
                break;
            low = high;
            high = band < 4 ? std::min(1.5F * high, widest_spread) : widest_spread;
        }
        d_spread =
            std::min(kept == d_wanted ? 1.35F * d_next[kept - 1].metric : high, widest_spread);
        d_alive = kept;
        d_feedback.with_rows([&](const auto rows) HWY_ATTR {
            extend_all(rows, kept, links, d_graph.point(~0U), d_rows, d_spare_rows, nullptr);
        });
        d_now.swap(d_next);
        std::swap(d_rows, d_spare_rows);
    }

    /// Adds the candidates that have no twin, and returns the new number of paths.
    template <bool Coded>
    HWY_NOINLINE unsigned keep(std::span<const std::uint32_t> candidates, float least,
                               unsigned kept, link* links)
    {
        const unsigned shift = d_transitions.shift, point_bits = d_graph.point_bits();
        const path* const parents = d_now.data();
        path* const paths = d_next.data();
        for (const std::uint32_t candidate : candidates) {
            const path& parent = parents[candidate >> shift];
            const link origin = d_candidates[candidate];
            const unsigned node =
                Coded ? d_transitions
                            .targets[parent.node << shift | (candidate & ((1U << shift) - 1))]
                      : 0;
            const std::uint64_t history =
                (parent.history << point_bits | d_graph.point(origin)) & d_history_mask;
            paths[kept] = {d_costs[candidate] - least, node, history};
            links[kept] = origin;
            kept += is_new(Coded ? history << d_node_bits | node : history, origin);
            if (kept == d_wanted)
                break;
        }
        return kept;
    }

    /// Twins meet in a hash table that each step starts afresh. They are too common to predict, so
    /// only a clash between paths that may differ takes a branch.
    HWY_INLINE bool is_new(std::uint64_t signature, link origin)
    {
        sighting* other = &d_seen[signature * 0x9e3779b97f4a7c15 >> d_hash_shift];
        for (;; ++other) {
            const bool taken = other->step == d_step;
            const std::uint64_t difference = other->signature ^ signature;
            if (HWY_LIKELY(((difference | d_history_is_cut) & -std::uint64_t(taken)) == 0) ||
                (difference == 0 && same_interference(origin, other->origin))) {
                *other = {signature, d_step, origin};
                return !taken;
            }
        }
    }

    /// For two links with the same transition.
    HWY_NOINLINE bool same_interference(link one, link other) const
    {
        const auto rest = [&](link origin) {
            return d_rows + source_of(origin) * d_feedback.stride() + 2;
        };
        return std::equal(rest(one), rest(one) + d_feedback.length(), rest(other));
    }

    unsigned best_end(const detector_window& window)
    {
        for (unsigned index = 0; index < d_alive; ++index)
            d_now[index].metric +=
                tail_cost(window, d_memory, d_rows + index * d_feedback.stride());
        const auto alive = std::span(d_now).first(d_alive);
        return unsigned(std::ranges::min_element(alive, {}, &path::metric) - alive.begin());
    }

    const detector_task& d_task;
    const code_graph& d_graph;
    unsigned d_paths;
    node_transitions
        d_transitions; ///< Candidates are numbered `path << d_transitions.shift | place`.

    unsigned d_memory = 0;
    interference d_feedback;
    float d_first_tap = 1;
    unsigned d_wanted = 1; ///< Fewer than d_paths if the trellis is smaller than that.
    std::uint64_t d_history_mask = 0;
    std::uint64_t d_history_is_cut = 0;
    unsigned d_node_bits = bits_for(d_transitions.nodes());

    std::vector<path> d_now, d_next;
    unsigned d_alive = 0;
    float d_spread = 0;
    aligned_vector<float> d_costs, d_storage;
    aligned_vector<link> d_candidates;
    float* d_rows = nullptr;
    float* d_spare_rows = nullptr;
    ranking d_ranking;
    std::vector<sighting> d_seen;
    unsigned d_hash_shift = 0;
    std::uint32_t d_step = 0;
};

} // namespace gr::mlse::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
