// SPDX-License-Identifier: GPL-3.0-or-later
// Add, compare and select on one section of a trellis, in the way that suits its shape.
#if defined(MLSE_SELECTION_INL_H) == defined(HWY_TARGET_TOGGLE)
#ifdef MLSE_SELECTION_INL_H
#undef MLSE_SELECTION_INL_H
#else
#define MLSE_SELECTION_INL_H
#endif

#include "trellis/best_transition-inl.h"
#include "trellis/trellis.h"

HWY_BEFORE_NAMESPACE();
namespace gr::mlse::HWY_NAMESPACE
{

/// The arrays have an item for each state, and run on to a whole vector.
struct selection {
    sample y;
    float first_tap;
    const float* costs;  ///< Of the transition table's slots.
    const sample* heads; ///< The interference on this sample.
    float* metrics;      ///< Those of the sources, replaced by those of the targets.
    link* links;
};

class selector
{
public:
    selector(const trellis::section& section, const transition_table& table, transition mask)
        : d_section(section), d_table(table), d_mask(mask)
    {
    }
    virtual ~selector() = default;

    /// Returns what it took off all metrics to keep the least at zero.
    virtual float select(const selection& step) = 0;

protected:
    const trellis::section& d_section;
    const transition_table& d_table;
    const transition d_mask;
    aligned_vector<float> d_best =
        aligned_vector<float>(round_up(d_section.targets, float_lanes), dead_cost);
};

/// One branch at a time, with its transitions in the lanes. For few states.
class branch_selector final : public selector
{
public:
    using selector::selector;

    std::size_t work() const
    {
        std::size_t cycles = 0;
        for (const trellis::branch& branch : d_section.branches)
            cycles += 8 + 2 * d_table.ranges[branch.subset].padded / float_lanes;
        return cycles;
    }

    float select(const selection& step) override
    {
        const float_tag d;
        const trellis::branch* branch = d_section.branches.data();
        const trellis::branch* const end = branch + d_section.branches.size();
        float least = dead_cost;
        for (unsigned target = 0; target < d_section.targets; ++target) {
            float best = dead_cost;
            unsigned from = 0;
            for (; branch != end && branch->target == target; ++branch) {
                const sample e = step.y - step.heads[branch->source];
                const auto shared = hn::Set(d, step.metrics[branch->source] + std::norm(e));
                const float cost =
                    best_transition(d_table, branch->subset, d_mask, step.first_tap * e,
                                    [&](std::size_t slot) HWY_ATTR {
                                        return hn::Add(shared, hn::Load(d, step.costs + slot));
                                    });
                from = cost < best ? branch->source : from;
                best = std::min(best, cost);
            }
            step.links[target] = make_link(from, mark_of(best, d_mask));
            d_best[target] = best;
            least = std::min(least, best);
        }
        for (unsigned target = 0; target < d_section.targets; ++target)
            step.metrics[target] = d_best[target] - least;
        return least;
    }
};

/// States in the lanes. It first finds the best transition of every subset from every
/// state, in cell `row << shift | state`; then each state gathers the cells of its branches.
class gathering_selector final : public selector
{
public:
    gathering_selector(const trellis::section& section, const transition_table& table,
                       transition mask)
        : selector(section, table, mask), d_shift(bits_for(round_up(section.sources, float_lanes)))
    {
        std::vector<unsigned> fan_in(section.targets);
        for (const trellis::branch& branch : section.branches) {
            d_fan_in = std::max(d_fan_in, ++fan_in[branch.target]);
            d_subsets.push_back(branch.subset);
        }
        std::ranges::sort(d_subsets);
        d_subsets.erase(std::ranges::unique(d_subsets).begin(), d_subsets.end());
    }

    std::size_t work() const
    {
        std::size_t slots = 0;
        for (const unsigned subset : d_subsets)
            slots += d_table.ranges[subset].size;
        return 20 + (round_up(d_section.sources, float_lanes) * 2 * slots +
                     d_best.size() * (2 + float_lanes) * d_fan_in) /
                        float_lanes;
    }

    /// Row 0 stays dead, for the states that have fewer branches than others.
    void wire()
    {
        d_cells.assign((d_subsets.size() + 1) << d_shift, dead_cost);
        d_wiring.resize(d_best.size() * d_fan_in);
        std::vector<unsigned> wired(d_section.targets);
        for (const auto& [source, target, subset] : d_section.branches) {
            const auto row =
                unsigned(std::ranges::lower_bound(d_subsets, subset) - d_subsets.begin()) + 1;
            const std::size_t vector = target / float_lanes * d_fan_in + wired[target]++;
            d_wiring[vector * float_lanes + target % float_lanes] =
                std::int32_t(row << d_shift | source);
        }
    }

    float select(const selection& step) override
    {
        const float_tag d;
        const int_tag di;
        std::size_t first = 0;
        for (; first + float_lanes < d_section.sources; first += 2 * float_lanes)
            fill_cells<2>(step, first);
        if (first < d_section.sources)
            fill_cells<1>(step, first);

        const std::int32_t* wiring = d_wiring.data();
        float_vector least = hn::Set(d, dead_cost);
        for (std::size_t target = 0; target < d_section.targets; target += float_lanes) {
            float_vector best = hn::Set(d, dead_cost);
            int_vector chosen = hn::Zero(di);
            for (unsigned branch = 0; branch < d_fan_in; ++branch, wiring += float_lanes) {
                const int_vector cell = hn::Load(di, wiring);
                const float_vector cost = hn::GatherIndex(d, d_cells.data(), cell);
                chosen = hn::IfThenElse(hn::RebindMask(di, hn::Lt(cost, best)), cell, chosen);
                best = hn::Min(best, cost);
            }
            const int_vector source =
                hn::ShiftLeft<16>(hn::And(chosen, hn::Set(di, (1 << d_shift) - 1)));
            hn::StoreU(hn::OrAnd(source, hn::BitCast(di, best), hn::Set(di, std::int32_t(d_mask))),
                       di, reinterpret_cast<std::int32_t*>(step.links + target));
            hn::Store(best, d, &d_best[target]);
            least = hn::Min(least, best);
        }
        least = hn::MinOfLanes(d, least);
        for (std::size_t target = 0; target < d_section.targets; target += float_lanes)
            hn::Store(hn::Sub(hn::Load(d, &d_best[target]), least), d, step.metrics + target);
        return hn::GetLane(least);
    }

private:
    template <std::size_t Count>
    HWY_INLINE void fill_cells(const selection& step, std::size_t first)
    {
        const float_tag d;
        const int_tag di;
        float_vector re[Count], im[Count], shared[Count], least[Count];
        for (std::size_t v = 0; v < Count; ++v) {
            const std::size_t state = first + v * float_lanes;
            hn::LoadInterleaved2(d, reinterpret_cast<const float*>(step.heads + state), re[v],
                                 im[v]);
            re[v] = hn::Sub(hn::Set(d, step.y.real()), re[v]);
            im[v] = hn::Sub(hn::Set(d, step.y.imag()), im[v]);
            shared[v] = hn::MulAdd(re[v], re[v],
                                   hn::MulAdd(im[v], im[v], hn::Load(d, step.metrics + state)));
            re[v] = hn::Mul(re[v], hn::Set(d, step.first_tap));
            im[v] = hn::Mul(im[v], hn::Set(d, step.first_tap));
        }
        const auto mask = hn::Set(di, std::int32_t(d_mask));
        float* cells = &d_cells[first];
        for (const unsigned subset : d_subsets) {
            const transition_table::range& range = d_table.ranges[subset];
            for (std::size_t v = 0; v < Count; ++v)
                least[v] = hn::Set(d, dead_cost);
            for (std::size_t slot = range.first; slot < range.first + range.size; ++slot) {
                for (std::size_t v = 0; v < Count; ++v) {
                    auto cost = hn::Add(shared[v], hn::Set(d, step.costs[slot]));
                    cost = hn::MulAdd(re[v], hn::Set(d, d_table.re[slot]), cost);
                    cost = hn::MulAdd(im[v], hn::Set(d, d_table.im[slot]), cost);
                    least[v] = hn::Min(least[v],
                                       marked(cost, mask, hn::Set(di, d_table.transitions[slot])));
                }
            }
            cells += std::size_t(1) << d_shift;
            for (std::size_t v = 0; v < Count; ++v)
                hn::Store(least[v], d, cells + v * float_lanes);
        }
    }

    unsigned d_shift, d_fan_in = 0;
    std::vector<unsigned> d_subsets;
    aligned_vector<std::int32_t> d_wiring; ///< By vector of targets, branch and lane.
    aligned_vector<float> d_cells;
};

inline std::unique_ptr<selector> make_selector(const trellis::section& section,
                                               const transition_table& table, transition mask)
{
    auto by_branch = std::make_unique<branch_selector>(section, table, mask);
    auto gathering = std::make_unique<gathering_selector>(section, table, mask);
    if (section.targets == 1 || by_branch->work() < gathering->work())
        return by_branch;
    gathering->wire();
    return gathering;
}

} // namespace gr::mlse::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
