// SPDX-License-Identifier: GPL-3.0-or-later
// Before and after the recursions: the cost of each transition, and the outputs from the
// transitions' totals.
#if defined(MLSE_BRANCH_METRICS_INL_H) == defined(HWY_TARGET_TOGGLE)
#ifdef MLSE_BRANCH_METRICS_INL_H
#undef MLSE_BRANCH_METRICS_INL_H
#else
#define MLSE_BRANCH_METRICS_INL_H
#endif

#include "detectors/bcjr/bcjr.h"
#include "detectors/bcjr/bcjr_lanes-inl.h"
#include "detectors/bcjr/path_sums-inl.h"

#include <set>

HWY_BEFORE_NAMESPACE();
namespace gr::mlse::HWY_NAMESPACE
{

/// Works on runs of whole steps. A run's table has `width()` vectors for each symbol, the first of
/// them for the transitions of its phase. Loops take `group` steps at once, so runs are multiples
/// of that.
class branch_metrics
{
public:
    static constexpr std::size_t group = 4;

    branch_metrics(const detector_task& task, const code_graph& graph, path_sum sum)
        : d_task(task), d_graph(graph), d_sum(sum), d_labels(task), d_sides(2 * d_labels.bits)
    {
        for (unsigned phase = 0; phase < graph.period(); ++phase) {
            std::set<transition> transitions;
            for (unsigned node = 0; node < graph.nodes(phase); ++node)
                for (const code_graph::edge& edge : graph.edges(phase, node))
                    transitions.insert(edge.action);
            d_transitions.emplace_back(transitions.begin(), transitions.end());
            d_width = std::max(d_width, transitions.size());
        }
        for (unsigned place = 0; place < d_transitions.back().size(); ++place)
            for (unsigned bit = 0; bit < d_labels.bits; ++bit)
                d_sides[2 * bit + d_labels.is_set(graph.value(d_transitions.back()[place]), bit)]
                    .push_back(place);
    }

    /// Those of each phase, sorted.
    const std::vector<std::vector<transition>>& transitions() const { return d_transitions; }
    std::size_t width() const { return d_width; }

    void set_noise(float noise)
    {
        d_noise = noise;
        d_prior_costs = prior_costs(d_task, noise);
    }

    void read(const detector_window& window, const sub_blocks& lanes)
    {
        const std::size_t period = d_graph.period(), steps = round_up(lanes.length(), group);
        const auto take = [&](const float* items, std::size_t width,
                              aligned_vector<float>& vectors) {
            vectors.resize(items ? steps * width * float_lanes : 0);
            if (items)
                lanes.spread(items, width, vectors.data());
        };
        take(reinterpret_cast<const float*>(window.samples.data()), 2 * period, d_samples);
        const std::vector<float> pins(window.pins.begin(), window.pins.end());
        take(pins.empty() ? nullptr : pins.data(), period, d_pins);
        take(window.prior_llrs.empty() ? nullptr : window.prior_llrs.data(), d_labels.bits,
             d_priors);
        for (std::size_t i = 0; i < d_priors.size() / float_lanes; ++i)
            put(limited(get(d_priors.data(), i), prior_llr_limit), d_priors.data(), i);
        d_best_transitions.resize(steps * period * float_lanes);
        d_llrs.resize(steps * d_labels.bits * float_lanes);
    }

    void add_to_sample(std::size_t lane, std::size_t n, sample amount)
    {
        d_samples[2 * n * float_lanes + lane] += amount.real();
        d_samples[(2 * n + 1) * float_lanes + lane] += amount.imag();
    }

    /// Fills the table with the costs that the samples, priors and pins bring.
    void price(std::size_t first, std::size_t end, float* table) const
    {
        for (std::size_t step = first; step < end; step += group, table += group * stride()) {
            for (unsigned phase = 0; phase < d_graph.period(); ++phase) {
                float* const costs = table + phase * d_width * float_lanes;
                price_samples(step, phase, costs);
                if (!d_pins.empty())
                    add_pins(step, phase, costs);
                if (!d_priors.empty() && phase + 1 == d_graph.period())
                    add_priors(step, costs);
            }
        }
    }

    /// Reads the cost of the best whole path through each transition.
    void conclude(std::size_t first, std::size_t end, const float* table)
    {
        for (std::size_t step = first; step < end; step += group, table += group * stride()) {
            for (unsigned phase = 0; phase < d_graph.period(); ++phase)
                find_best_transitions(step, phase, table + phase * d_width * float_lanes);
            const float* const totals = table + stride() - d_width * float_lanes;
            if (d_sum == path_sum::exact)
                find_llrs(step, totals, summed_paths(d_noise));
            else
                find_llrs(step, totals, best_path(d_noise));
        }
    }

    void write(const sub_blocks& lanes, decisions& out)
    {
        lanes.join(d_llrs.data(), d_labels.bits, out.llrs);
        lanes.join(d_best_transitions.data(), d_graph.period(), d_joined_transitions);
        d_path.resize(d_joined_transitions.size());
        std::ranges::transform(d_joined_transitions, d_path.begin(),
                               [](float action) { return std::uint16_t(std::int32_t(action)); });
        d_graph.write_path(d_path, out);
    }

private:
    /// Floats of the table for one step.
    std::size_t stride() const { return d_graph.period() * d_width * float_lanes; }

    static HWY_INLINE float_vector limited(float_vector value, float limit)
    {
        return hn::Min(hn::Max(value, hn::Set(float_tag(), -limit)), hn::Set(float_tag(), limit));
    }

    HWY_INLINE void price_samples(std::size_t step, unsigned phase, float* costs) const
    {
        const float_tag d;
        const std::size_t apart = stride();
        float_vector re[group], im[group];
        for (std::size_t i = 0; i < group; ++i) {
            const std::size_t n = (step + i) * d_graph.period() + phase;
            re[i] = limited(get(d_samples.data(), 2 * n), sample_limit);
            im[i] = limited(get(d_samples.data(), 2 * n + 1), sample_limit);
        }
        for (const transition action : d_transitions[phase]) {
            const unsigned point = d_graph.point(action);
            const sample weight = -2.0F * d_task.points[point];
            const auto prior = hn::Set(d, d_prior_costs[point]);
            for (std::size_t i = 0; i < group; ++i)
                put(hn::MulAdd(re[i], hn::Set(d, weight.real()),
                               hn::MulAdd(im[i], hn::Set(d, weight.imag()), prior)),
                    costs + i * apart, 0);
            costs += float_lanes;
        }
    }

    void add_pins(std::size_t step, unsigned phase, float* costs) const
    {
        const float_tag d;
        const std::span<const transition> transitions = d_transitions[phase];
        for (std::size_t i = 0; i < group; ++i, costs += stride()) {
            const auto pins = get(d_pins.data(), (step + i) * d_graph.period() + phase);
            const auto penalty =
                hn::IfThenElseZero(hn::Ge(pins, hn::Zero(d)), hn::Set(d, forbidden_cost));
            for (std::size_t place = 0; place < transitions.size(); ++place) {
                const auto agrees =
                    hn::Eq(pins, hn::Set(d, float(d_graph.point(transitions[place]))));
                put(hn::Add(get(costs, place), hn::IfThenZeroElse(agrees, penalty)), costs, place);
            }
        }
    }

    void add_priors(std::size_t step, float* costs) const
    {
        const float_tag d;
        for (std::size_t i = 0; i < group; ++i, costs += stride()) {
            for (unsigned side = 0; side < d_sides.size(); ++side) {
                const auto prior = get(d_priors.data(), (step + i) * d_labels.bits + side / 2);
                const auto against = hn::Mul(prior, hn::Set(d, side % 2 ? -d_noise : d_noise));
                for (const unsigned place : d_sides[side])
                    put(hn::Add(get(costs, place), hn::Max(against, hn::Zero(d))), costs, place);
            }
        }
    }

    HWY_INLINE void find_best_transitions(std::size_t step, unsigned phase, const float* totals)
    {
        const float_tag d;
        const std::size_t apart = stride(), period = d_graph.period();
        float_vector least[group], best[group];
        for (std::size_t i = 0; i < group; ++i) {
            least[i] = hn::Set(d, dead_cost);
            best[i] = hn::Zero(d);
        }
        for (const transition action : d_transitions[phase]) {
            const auto name = hn::Set(d, float(std::int32_t(action)));
            for (std::size_t i = 0; i < group; ++i) {
                const float_vector total = get(totals + i * apart, 0);
                best[i] = hn::IfThenElse(hn::Lt(total, least[i]), name, best[i]);
                least[i] = hn::Min(least[i], total);
            }
            totals += float_lanes;
        }
        for (std::size_t i = 0; i < group; ++i)
            put(best[i], d_best_transitions.data(), (step + i) * period + phase);
    }

    template <class Either>
    HWY_INLINE void find_llrs(std::size_t step, const float* totals, Either either)
    {
        const float_tag d;
        const std::size_t apart = stride(), bits = d_labels.bits;
        const auto scale = hn::Set(d, 1 / d_noise);
        const float* const priors = d_priors.empty() ? nullptr : d_priors.data();
        float* const llrs = d_llrs.data();
        for (std::size_t bit = 0; bit < bits; ++bit) {
            float_vector least[2][group];
            for (std::size_t side = 0; side < 2; ++side) {
                for (std::size_t i = 0; i < group; ++i)
                    least[side][i] = hn::Set(d, dead_cost);
                for (const unsigned place : d_sides[2 * bit + side])
                    for (std::size_t i = 0; i < group; ++i)
                        least[side][i] = either(least[side][i], get(totals + i * apart, place));
            }
            for (std::size_t i = 0; i < group; ++i) {
                const std::size_t index = (step + i) * bits + bit;
                const auto prior = priors ? get(priors, index) : hn::Zero(d);
                put(hn::MulSub(hn::Sub(least[0][i], least[1][i]), scale, prior), llrs, index);
            }
        }
    }

    const detector_task& d_task;
    const code_graph& d_graph;
    const path_sum d_sum;
    const bit_labels d_labels;
    std::vector<std::vector<transition>> d_transitions;
    std::size_t d_width = 0;
    /// For each bit, the places among the last phase's transitions where it is 0, then where it
    /// is 1.
    std::vector<std::vector<unsigned>> d_sides;

    float d_noise = 1;
    std::vector<float> d_prior_costs;
    aligned_vector<float> d_samples, d_pins, d_priors, d_llrs, d_best_transitions;
    std::vector<float> d_joined_transitions;
    std::vector<std::uint16_t> d_path;
};

} // namespace gr::mlse::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
