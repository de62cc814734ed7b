// SPDX-License-Identifier: GPL-3.0-or-later
// One survivor for each state of a trellis, and the step that extends them all by a symbol.
#if defined(MLSE_REDUCED_SURVIVORS_INL_H) == defined(HWY_TARGET_TOGGLE)
#ifdef MLSE_REDUCED_SURVIVORS_INL_H
#undef MLSE_REDUCED_SURVIVORS_INL_H
#else
#define MLSE_REDUCED_SURVIVORS_INL_H
#endif

#include "reduced/interference-inl.h"
#include "reduced/trellis.h"

#include <bit>

HWY_BEFORE_NAMESPACE();
namespace gr::mlse::HWY_NAMESPACE
{

/// How a path reached a state: where from in the high half, and by which move in the low.
using link = std::uint32_t;

constexpr link make_link(unsigned source, move action) { return source << 16 | action; }
constexpr unsigned source_of(link step) { return step >> 16; }
constexpr move move_of(link step) { return step & 0xffff; }

/// Puts a move in the low bits of its cost, so that the least cost also names its move. The costs
/// of good paths are near zero, where those bits are worth nothing.
HWY_INLINE float_vector marked(float_vector cost, int_vector mask, int_vector action)
{
    return hn::BitCast(float_tag(), hn::Or(hn::AndNot(mask, hn::BitCast(int_tag(), cost)), action));
}

/// The least of the marked costs of a subset's moves. `fixed(slot)` gives the terms without c.
template <class Fixed>
HWY_INLINE float best_move(const move_table& table, unsigned subset, move mask, sample c,
                           const Fixed& fixed)
{
    const float_tag d;
    const int_tag di;
    const move_table::range range = table.ranges[subset];
    const auto costs = [&](std::size_t slot) HWY_ATTR {
        return marked(slot_costs(table, slot, fixed(slot), c), hn::Set(di, std::int32_t(mask)),
                      hn::Load(di, &table.moves[slot]));
    };
    float_vector least = costs(range.first);
    for (std::size_t i = float_lanes; i < range.padded; i += float_lanes)
        least = hn::Min(least, costs(range.first + i));
    return hn::GetLane(range.size == 1 ? least : hn::MinOfLanes(d, least));
}

HWY_INLINE move mark_of(float cost, move mask) { return std::bit_cast<std::uint32_t>(cost) & mask; }

class survivors
{
public:
    survivors(const detector_task& task, const code_graph& graph, trellis shape)
        : d_task(task), d_graph(graph), d_trellis(std::move(shape)),
          d_table(task, graph, d_trellis.subsets, float_lanes),
          d_width(round_up(d_trellis.width(), float_lanes)), d_metrics(d_width), d_next(d_width)
    {
        for (const trellis::section& section : d_trellis.sections)
            d_plans.push_back(plan_for(section));
    }

    const trellis& shape() const { return d_trellis; }
    move_table& table() { return d_table; }
    const interference& feedback() const { return d_feedback; }
    /// The links that one step may write.
    std::size_t width() const { return d_width; }

    void set_channel(const channel_model& model)
    {
        d_first_tap = model.taps[0].real();
        d_table.set_channel(model);
        d_feedback.set_taps(std::span(model.taps).subspan(1), d_task.points);
    }

    /// Starts from silence, in one state or in all.
    void start(std::optional<unsigned> state)
    {
        std::ranges::fill(d_metrics, state ? dead_cost : 0);
        d_metrics[state.value_or(0)] = 0;
        d_rows = d_feedback.clear(d_storage, 2 * d_trellis.width());
        d_spare_rows = d_rows + d_trellis.width() * d_feedback.stride();
        d_heads.assign(d_width, 0);
    }

    float& metric(unsigned state) { return d_metrics[state]; }
    const float* row(unsigned state) const { return d_rows + state * d_feedback.stride(); }

    /// Gives a state the interference of another path, from its latest moves.
    void replace(unsigned state, std::span<const std::uint16_t> moves)
    {
        float* target = d_rows + state * d_feedback.stride();
        std::fill_n(target, d_feedback.length(), 0);
        for (const move action : moves)
            d_feedback.rows().extend(target, d_graph.point(action), target);
        d_heads[state] = element(target, 0);
    }

    /// Takes one sample, with the table's costs for it. Writes a link for each state, and returns
    /// what it took off all metrics to keep the least at zero.
    HWY_INLINE float step(unsigned phase, sample y, const float* costs, link* links)
    {
        const trellis::section& section = d_trellis.sections[phase];
        const plan& wiring = d_plans[phase];
        const float least = wiring.cells.empty()
                                ? select_by_branch(section, y, costs, links)
                                : select_by_lanes(section, wiring, y, costs, links);
        extend(section.targets, links);
        return least;
    }

private:
    /// For a step with states in the lanes. It first finds the best move of every subset from every
    /// state, in cell `subset << shift | state`; then each state gathers its branches' cells.
    struct plan {
        std::vector<unsigned> subsets;
        unsigned shift = 0, fan_in = 0;
        aligned_vector<std::int32_t> cells; ///< By vector of targets, branch and lane.
    };

    /// Leaves the plan empty if it is quicker to take the branches one at a time.
    plan plan_for(const trellis::section& section)
    {
        plan result;
        std::vector<unsigned> fan_in(section.targets), place(d_trellis.subsets.size(), ~0U);
        std::size_t slots = 0, branch_work = 0;
        for (const auto& [source, target, subset] : section.branches) {
            result.fan_in = std::max(result.fan_in, ++fan_in[target]);
            branch_work += 8 + 2 * d_table.ranges[subset].padded / float_lanes;
            if (place[subset] == ~0U) {
                place[subset] = unsigned(result.subsets.size());
                result.subsets.push_back(subset);
                slots += d_table.ranges[subset].size;
            }
        }
        const std::size_t vectors = d_width / float_lanes;
        if (20 + vectors * (2 * slots + (2 + float_lanes) * result.fan_in) > branch_work)
            return {};
        // The first row of cells stays dead, for the states that have fewer branches.
        result.shift = bits_for(d_width);
        result.cells.resize(d_width * result.fan_in);
        d_cells.resize(std::max(d_cells.size(), (result.subsets.size() + 1) << result.shift),
                       dead_cost);
        for (const auto& [source, target, subset] : section.branches) {
            const std::size_t row = target / float_lanes * result.fan_in + --fan_in[target];
            result.cells[row * float_lanes + target % float_lanes] =
                std::int32_t((place[subset] + 1) << result.shift | source);
        }
        return result;
    }

    HWY_INLINE float select_by_branch(const trellis::section& section, sample y, const float* costs,
                                      link* links)
    {
        const float_tag d;
        const move mask = d_graph.move_mask();
        const trellis::branch* branch = section.branches.data();
        const trellis::branch* const end = branch + section.branches.size();
        float least = dead_cost;
        for (unsigned target = 0; target < section.targets; ++target) {
            float best = dead_cost;
            unsigned from = 0;
            for (; branch != end && branch->target == target; ++branch) {
                const sample e = y - d_heads[branch->source];
                const auto shared = hn::Set(d, d_metrics[branch->source] + std::norm(e));
                const float cost = best_move(d_table, branch->subset, mask, d_first_tap * e,
                                             [&](std::size_t slot) HWY_ATTR {
                                                 return hn::Add(shared, hn::Load(d, costs + slot));
                                             });
                from = cost < best ? branch->source : from;
                best = std::min(best, cost);
            }
            links[target] = make_link(from, mark_of(best, mask));
            d_next[target] = best;
            least = std::min(least, best);
        }
        for (unsigned target = 0; target < section.targets; ++target)
            d_metrics[target] = section.targets == 1 ? 0 : d_next[target] - least;
        return least;
    }

    /// Fills the cells of `Vectors` vectors of states.
    template <std::size_t Vectors>
    HWY_INLINE void fill_cells(const plan& wiring, std::size_t first, sample y, const float* costs)
    {
        const float_tag d;
        const int_tag di;
        const auto mask = hn::Set(di, std::int32_t(d_graph.move_mask()));
        float_vector re[Vectors], im[Vectors], shared[Vectors], least[Vectors];
        for (std::size_t v = 0; v < Vectors; ++v) {
            const std::size_t state = first + v * float_lanes;
            hn::LoadInterleaved2(d, reinterpret_cast<const float*>(&d_heads[state]), re[v], im[v]);
            re[v] = hn::Sub(hn::Set(d, y.real()), re[v]);
            im[v] = hn::Sub(hn::Set(d, y.imag()), im[v]);
            shared[v] =
                hn::MulAdd(re[v], re[v], hn::MulAdd(im[v], im[v], hn::Load(d, &d_metrics[state])));
            re[v] = hn::Mul(re[v], hn::Set(d, d_first_tap));
            im[v] = hn::Mul(im[v], hn::Set(d, d_first_tap));
        }
        float* cell = &d_cells[first];
        for (const unsigned subset : wiring.subsets) {
            const move_table::range range = d_table.ranges[subset];
            for (std::size_t v = 0; v < Vectors; ++v)
                least[v] = hn::Set(d, dead_cost);
            for (std::size_t slot = range.first; slot < range.first + range.size; ++slot) {
                for (std::size_t v = 0; v < Vectors; ++v) {
                    auto cost = hn::Add(shared[v], hn::Set(d, costs[slot]));
                    cost = hn::MulAdd(re[v], hn::Set(d, d_table.re[slot]), cost);
                    cost = hn::MulAdd(im[v], hn::Set(d, d_table.im[slot]), cost);
                    least[v] =
                        hn::Min(least[v], marked(cost, mask, hn::Set(di, d_table.moves[slot])));
                }
            }
            cell += std::size_t(1) << wiring.shift;
            for (std::size_t v = 0; v < Vectors; ++v)
                hn::Store(least[v], d, cell + v * float_lanes);
        }
    }

    HWY_INLINE float select_by_lanes(const trellis::section& section, const plan& wiring, sample y,
                                     const float* costs, link* links)
    {
        const float_tag d;
        const int_tag di;
        std::size_t first = 0;
        for (; first + float_lanes < section.sources; first += 2 * float_lanes)
            fill_cells<2>(wiring, first, y, costs);
        if (first < section.sources)
            fill_cells<1>(wiring, first, y, costs);

        const auto move_mask = hn::Set(di, std::int32_t(d_graph.move_mask()));
        const auto state_mask = hn::Set(di, (1 << wiring.shift) - 1);
        const auto dead = hn::Set(d, dead_cost);
        const std::int32_t* cells = wiring.cells.data();
        float_vector least = dead;
        for (std::size_t target = 0; target < section.targets; target += float_lanes) {
            float_vector best = dead;
            int_vector chosen = hn::Zero(di);
            for (unsigned branch = 0; branch < wiring.fan_in; ++branch, cells += float_lanes) {
                const int_vector cell = hn::Load(di, cells);
                const float_vector cost = hn::GatherIndex(d, d_cells.data(), cell);
                chosen = hn::IfThenElse(hn::RebindMask(di, hn::Lt(cost, best)), cell, chosen);
                best = hn::Min(best, cost);
            }
            const int_vector step = hn::OrAnd(hn::ShiftLeft<16>(hn::And(chosen, state_mask)),
                                              hn::BitCast(di, best), move_mask);
            hn::StoreU(step, di, reinterpret_cast<std::int32_t*>(links + target));
            hn::Store(best, d, &d_metrics[target]);
            least = hn::Min(least, best);
        }
        least = hn::MinOfLanes(d, least);
        for (std::size_t target = 0; target < section.targets; target += float_lanes)
            hn::Store(hn::Sub(hn::Load(d, &d_metrics[target]), least), d, &d_metrics[target]);
        return hn::GetLane(least);
    }

    HWY_INLINE void extend(unsigned states, const link* links)
    {
        const interference::view rows = d_feedback.rows();
        const move point_mask = d_graph.point(~0U);
        const float* const from = d_rows;
        float* to = d_spare_rows;
        sample* const heads = d_heads.data();
        for (unsigned state = 0; state < states; ++state, to += rows.stride) {
            const link step = links[state];
            rows.extend(from + source_of(step) * rows.stride, step & point_mask, to);
            hwy::CopyBytes<sizeof(sample)>(to, reinterpret_cast<float*>(heads + state));
        }
        std::swap(d_rows, d_spare_rows);
    }

    const detector_task& d_task;
    const code_graph& d_graph;
    trellis d_trellis;
    move_table d_table;
    interference d_feedback;
    std::size_t d_width;
    float d_first_tap = 1;
    std::vector<plan> d_plans;
    aligned_vector<float> d_metrics, d_next, d_cells, d_storage;
    aligned_vector<sample> d_heads; ///< The first element of each row.
    float* d_rows = nullptr;
    float* d_spare_rows = nullptr;
};

} // namespace gr::mlse::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
