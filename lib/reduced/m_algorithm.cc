// SPDX-License-Identifier: GPL-3.0-or-later
#include "reduced/detectors.h"
#include "reduced/feedback_detector.h"

#include <bit>
#include <cmath>
#include <limits>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "reduced/m_algorithm.cc"
#include <hwy/foreach_target.h>

#include "reduced/ranking-inl.h"
#include "reduced/survivors-inl.h"

HWY_BEFORE_NAMESPACE();
namespace gr::mlse::HWY_NAMESPACE
{

/// At each symbol it scores every move of every path, then takes the candidates best first and
/// passes over any whose future is the same as that of a better one.
class m_algorithm final : public feedback_detector
{
public:
    m_algorithm(const detector_options& options, const detector_task& task)
        : feedback_detector(task), d_paths(options.paths),
          d_table(d_task, d_graph, moves_of_nodes(), float_lanes)
    {
        require_hard_output("m_algorithm");
        check_range(d_paths, 1, max_paths, "paths");
        list_targets();
        d_shift = bits_for(std::ranges::max(d_table.ranges, {}, &move_table::range::padded).padded);
        d_costs.resize(std::size_t(d_paths) << d_shift);
        d_now.resize(d_paths);
        d_next.resize(d_paths);
        d_seen.resize(std::bit_ceil(std::max(1024U, 8 * d_paths)));
    }

    void set_channel(const channel_model& model) override
    {
        d_memory = model.memory();
        d_first_tap = model.taps[0].real();
        d_table.set_channel(model);
        d_feedback.set_taps(std::span(model.taps).subspan(1), d_task.points);
        const unsigned history_bits = d_memory * d_graph.point_bits();
        d_history_is_whole = history_bits <= 64;
        d_history_mask = history_bits >= 64 ? ~0ULL : (1ULL << history_bits) - 1;
        const double states =
            double(d_table.ranges.size()) * std::pow(d_task.points.size(), d_memory);
        d_wanted = unsigned(std::min<double>(d_paths, states));
    }

    detector_needs needs() const override { return needs_of(d_paths); }

    void detect(const detector_window& window, decisions& out) override
    {
        d_links.resize(std::max(d_links.size(), window.symbols * d_paths));
        d_rows = d_feedback.clear(d_storage, 2 * d_paths);
        d_spare_rows = d_rows + d_paths * d_feedback.stride();
        d_now[0] = {0, window.code_state, 0};
        d_alive = 1;
        d_spread = widest_spread;
        for (std::size_t n = 0; n < window.symbols; ++n) {
            const float least = score(clipped(window.samples[n]), d_table.costs(window, n));
            select(least, &d_links[n * d_paths]);
        }

        unsigned best = best_end(window);
        d_path.resize(window.symbols);
        for (std::size_t n = window.symbols; n-- > 0;) {
            const link step = d_links[n * d_paths + best];
            d_path[n] = std::uint16_t(move_of(step));
            best = source_of(step);
        }
        d_graph.write_path(d_path, out);
    }

    fields describe() const override
    {
        return {{"detector", std::string("m_algorithm")}, {"paths", std::int64_t(d_paths)}};
    }

private:
    static constexpr unsigned max_paths = 4096;
    /// A candidate this far behind the best has broken a pin.
    static constexpr float widest_spread = forbidden_cost / 2;

    struct path {
        float metric;
        unsigned node;         ///< Counted through all phases.
        std::uint64_t history; ///< Its latest points, as many as matter and fit.
    };

    struct sighting {
        std::uint64_t step = 0;
        unsigned index = 0;
    };

    std::vector<std::vector<move>> moves_of_nodes() const
    {
        std::vector<std::vector<move>> subsets;
        for (unsigned phase = 0; phase < d_graph.period(); ++phase) {
            for (unsigned node = 0; node < d_graph.nodes(phase); ++node) {
                subsets.emplace_back();
                for (const code_graph::edge& edge : d_graph.edges(phase, node))
                    subsets.back().push_back(edge.action);
            }
        }
        return subsets;
    }

    void list_targets()
    {
        d_targets.resize(d_table.moves.size());
        for (unsigned phase = 0, first = 0; phase < d_graph.period(); ++phase) {
            const unsigned next_first =
                d_graph.next_phase(phase) ? first + d_graph.nodes(phase) : 0;
            for (unsigned node = 0; node < d_graph.nodes(phase); ++node) {
                unsigned slot = d_table.ranges[first + node].first;
                for (const code_graph::edge& edge : d_graph.edges(phase, node))
                    d_targets[slot++] = next_first + edge.target;
            }
            first = next_first;
        }
    }

    /// Fills a row of costs for each path, and returns the least.
    HWY_INLINE float score(sample y, const float* costs)
    {
        const float_tag d;
        const std::size_t width = std::size_t(1) << d_shift, stride = d_feedback.stride();
        float_vector least = hn::Set(d, dead_cost);
        float* row = d_costs.data();
        for (unsigned index = 0; index < d_alive; ++index, row += width) {
            const move_table::range range = d_table.ranges[d_now[index].node];
            const sample e = y - element(d_rows + index * stride, 0), c = d_first_tap * e;
            const auto shared = hn::Set(d, d_now[index].metric + std::norm(e));
            std::size_t i = 0;
            for (; i < range.padded; i += float_lanes) {
                const std::size_t slot = range.first + i;
                const auto cost =
                    slot_costs(d_table, slot, hn::Add(shared, hn::Load(d, costs + slot)), c);
                hn::Store(cost, d, row + i);
                least = hn::Min(least, cost);
            }
            for (; i < width; i += float_lanes)
                hn::Store(hn::Set(d, dead_cost), d, row + i);
        }
        return hn::GetLane(hn::MinOfLanes(d, least));
    }

    /// Sorts only a band of candidates, a little wider than the last survivors' spread, and further
    /// bands if that was too few.
    HWY_INLINE void select(float least, link* links)
    {
        const std::span<const float> costs(d_costs.data(), std::size_t(d_alive) << d_shift);
        ++d_step;
        unsigned kept = 0;
        float low = -1, high = d_spread;
        for (unsigned band = 1;; ++band) {
            kept = keep(d_ranking.between(costs, least, low, high), least, kept, links);
            if (kept == d_wanted || high >= widest_spread)
                break;
            low = high;
            high = band < 4 ? std::min(1.5F * high, widest_spread) : widest_spread;
        }
        d_spread =
            std::min(kept == d_wanted ? 1.4F * d_next[kept - 1].metric : high, widest_spread);
        d_alive = kept;
        d_now.swap(d_next);
        std::swap(d_rows, d_spare_rows);
    }

    HWY_INLINE unsigned keep(std::span<const std::uint32_t> candidates, float least, unsigned kept,
                             link* links)
    {
        const interference::view rows = d_feedback.rows();
        for (const std::uint32_t candidate : candidates) {
            const unsigned source = candidate >> d_shift;
            const path& parent = d_now[source];
            const unsigned slot =
                d_table.ranges[parent.node].first + candidate - (source << d_shift);
            const move action = d_table.moves[slot];
            const unsigned point = d_graph.point(action);
            d_next[kept] = {d_costs[candidate] - least, d_targets[slot],
                            (parent.history << d_graph.point_bits() | point) & d_history_mask};
            rows.extend(d_rows + source * rows.stride, point, d_spare_rows + kept * rows.stride);
            links[kept] = make_link(source, action);
            if (is_new(kept) && ++kept == d_wanted)
                break;
        }
        return kept;
    }

    /// Looks for a twin among the paths kept so far, in a hash table that each step starts afresh.
    HWY_INLINE bool is_new(unsigned index)
    {
        const path& added = d_next[index];
        const std::uint64_t mixed =
            (added.history * 0x9e3779b97f4a7c15 + added.node) * 0xbf58476d1ce4e5b9;
        for (std::size_t place = mixed >> 48;; ++place) {
            sighting& seen = d_seen[place & (d_seen.size() - 1)];
            if (seen.step != d_step) {
                seen = {d_step, index};
                return true;
            }
            const path& other = d_next[seen.index];
            if (other.history == added.history && other.node == added.node &&
                (d_history_is_whole || same_interference(index, seen.index)))
                return false;
        }
    }

    bool same_interference(unsigned one, unsigned other) const
    {
        const float* row = d_spare_rows + one * d_feedback.stride();
        return std::equal(row, row + d_feedback.length(),
                          d_spare_rows + other * d_feedback.stride());
    }

    unsigned best_end(const detector_window& window)
    {
        for (unsigned index = 0; index < d_alive; ++index)
            d_now[index].metric +=
                tail_cost(window, d_memory, d_rows + index * d_feedback.stride());
        const auto alive = std::span(d_now).first(d_alive);
        return unsigned(std::ranges::min_element(alive, {}, &path::metric) - alive.begin());
    }

    unsigned d_paths;
    move_table d_table;
    std::vector<unsigned> d_targets; ///< The node that each slot leads to.
    unsigned d_shift = 0;            ///< A candidate is `path << d_shift | move's place`.

    interference d_feedback;
    float d_first_tap = 1;
    unsigned d_wanted = 1; ///< Fewer than d_paths if the trellis is smaller than that.
    std::uint64_t d_history_mask = 0;
    bool d_history_is_whole = true;

    std::vector<path> d_now, d_next;
    unsigned d_alive = 0;
    float d_spread = 0;
    aligned_vector<float> d_costs, d_storage;
    float* d_rows = nullptr;
    float* d_spare_rows = nullptr;
    ranking d_ranking;
    std::vector<sighting> d_seen;
    std::uint64_t d_step = 0;
    std::vector<link> d_links;
};

detector* new_m_algorithm(const detector_options& options, const detector_task& task)
{
    return new m_algorithm(options, task);
}

} // namespace gr::mlse::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::mlse
{
HWY_EXPORT(new_m_algorithm);

std::unique_ptr<detector> make_m_algorithm(const detector_options& options,
                                           const detector_task& task)
{
    return std::unique_ptr<detector>(HWY_DYNAMIC_DISPATCH(new_m_algorithm)(options, task));
}

} // namespace gr::mlse
#endif
