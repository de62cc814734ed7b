// SPDX-License-Identifier: GPL-3.0-or-later
// One step of the forward and backward recursions. Every value is a vector, with a lane for each
// of several sub-blocks of the signal, so no step shifts anything between lanes.
#if defined(MLSE_BCJR_RECURSION_INL_H) == defined(HWY_TARGET_TOGGLE)
#ifdef MLSE_BCJR_RECURSION_INL_H
#undef MLSE_BCJR_RECURSION_INL_H
#else
#define MLSE_BCJR_RECURSION_INL_H
#endif

#include "detectors/bcjr/bcjr_lanes-inl.h"
#include "detectors/bcjr/path_sums-inl.h"
#include "trellis/trellis.h"

#include <numeric>

HWY_BEFORE_NAMESPACE();
namespace gr::mlse::HWY_NAMESPACE
{

HWY_INLINE void fill(float value, float* vectors, std::size_t count)
{
    for (std::size_t i = 0; i < count; ++i)
        put(hn::Set(float_tag(), value), vectors, i);
}

/// The part of Ungerboeck's metric that does not depend on the samples.
inline float fixed_cost(sample point, float power, sample interference)
{
    return power * std::norm(point) + 2 * (std::conj(point) * interference).real();
}

/// A run of symbols that starts in phase 0. Sizes count floats for one symbol.
struct symbol_span {
    std::size_t symbols;
    float* alphas; ///< Before the first symbol, and after each.
    std::size_t metrics_size;
    float* transitions; ///< What each transition costs. The backward pass leaves its best whole
                        ///< path's cost.
    std::size_t transitions_size;
};

class recursion
{
public:
    virtual ~recursion() = default;

    virtual void set_channel(const channel_model& model) = 0;
    virtual std::size_t states(unsigned phase) const = 0;
    /// Of a state of phase 0: the encoder's state, then the points of its past, newest first.
    virtual state_name name(std::size_t state) const = 0;
    /// A state that holds this state of the encoder.
    virtual std::size_t start(unsigned code_state) const = 0;

    virtual void forward(const symbol_span& run) const = 0;
    /// Turns `beta` from after the run to before it.
    virtual void backward(const symbol_span& run, aligned_vector<float>& beta,
                          aligned_vector<float>& spare) const = 0;
};

/// The loops over a run, around the steps of the class derived.
template <class Steps>
class recursion_of : public recursion
{
public:
    void forward(const symbol_span& given) const final
    {
        const Steps& steps = static_cast<const Steps&>(*this);
        const symbol_span run = given;
        unsigned phase = 0;
        for (std::size_t n = 0; n < run.symbols; ++n) {
            float* const alpha = run.alphas + n * run.metrics_size;
            steps.step_forward(phase, run.transitions + n * run.transitions_size, alpha,
                               alpha + run.metrics_size);
            phase = phase + 1 == steps.period() ? 0 : phase + 1;
            if (n % normalising_interval == 0)
                normalise(alpha + run.metrics_size, steps.states(phase));
        }
    }

    void backward(const symbol_span& given, aligned_vector<float>& beta,
                  aligned_vector<float>& spare) const final
    {
        const Steps& steps = static_cast<const Steps&>(*this);
        const symbol_span run = given;
        float *after = beta.data(), *before = spare.data();
        unsigned phase = 0;
        for (std::size_t n = run.symbols; n-- > 0; std::swap(before, after)) {
            const float* const alpha = run.alphas + n * run.metrics_size;
            phase = (phase ? phase : steps.period()) - 1;
            steps.step_backward(phase, run.transitions + n * run.transitions_size,
                                {alpha, alpha + run.metrics_size, before, after});
            if (n % normalising_interval == 0)
                normalise(before, steps.states(phase));
        }
        if (after != beta.data())
            beta.swap(spare);
    }

private:
    static constexpr std::size_t normalising_interval = 16;

    static void normalise(float* metrics, std::size_t states)
    {
        float_vector least = get(metrics, 0);
        for (std::size_t state = 1; state < states; ++state)
            least = hn::Min(least, get(metrics, state));
        for (std::size_t state = 0; state < states; ++state)
            put(hn::Sub(get(metrics, state), least), metrics, state);
    }
};

struct step_metrics {
    const float* alpha_before;
    const float* alpha_after;
    float* beta_before;
    const float* beta_after;
};

/// With no code, a state is its points as digits, newest lowest, and needs no table of branches.
/// `Points` is their number, or 0 if that is not known at compile time.
template <unsigned Points>
class shift_recursion final : public recursion_of<shift_recursion<Points>>
{
public:
    shift_recursion(std::span<const sample> points, unsigned memory)
        : d_points(points), d_memory(memory)
    {
        for (unsigned lag = 1; lag < memory; ++lag)
            d_middles *= points.size();
        d_costs.resize(d_middles * size() * size());
    }

    void set_channel(const channel_model& model) override
    {
        const std::span<const sample> taps = model.taps;
        float* cost = d_costs.data();
        for (std::size_t middle = 0; middle < d_middles; ++middle) {
            sample interference = 0;
            for (std::size_t lag = 1, digits = middle; lag < d_memory; ++lag, digits /= size())
                interference += taps[lag] * d_points[digits % size()];
            for (const sample newest : d_points)
                for (const sample oldest : d_points)
                    *cost++ =
                        fixed_cost(newest, taps[0].real(), interference + taps[d_memory] * oldest);
        }
    }

    std::size_t states(unsigned) const override { return d_middles * size(); }
    std::size_t start(unsigned) const override { return 0; }

    state_name name(std::size_t state) const override
    {
        state_name digits(1, 0);
        for (; digits.size() <= d_memory; state /= size())
            digits += char16_t(state % size());
        return digits;
    }

    static constexpr unsigned period() { return 1; }

    HWY_INLINE void step_forward(unsigned, const float* HWY_RESTRICT transitions,
                                 const float* HWY_RESTRICT before, float* HWY_RESTRICT after) const
    {
        const std::size_t points = size(), middles = d_middles;
        const float* HWY_RESTRICT cost = d_costs.data();
        float_vector inputs[capacity], sources[capacity];
        for (std::size_t newest = 0; newest < points; ++newest)
            inputs[newest] = get(transitions, newest);
        for (std::size_t middle = 0; middle < middles; ++middle) {
            for (std::size_t oldest = 0; oldest < points; ++oldest)
                sources[oldest] = get(before, oldest * middles + middle);
            for (std::size_t newest = 0; newest < points; ++newest, cost += points) {
                const float_vector best = least_sum(sources, cost, 1);
                put(hn::Add(best, inputs[newest]), after, middle * points + newest);
            }
        }
    }

    /// The state after a symbol holds it, so the totals take a sum for each state, not each branch.
    HWY_INLINE void step_backward(unsigned, float* HWY_RESTRICT transitions, step_metrics at) const
    {
        const std::size_t points = size(), middles = d_middles;
        const float* HWY_RESTRICT cost = d_costs.data();
        float_vector totals[capacity], targets[capacity];
        for (std::size_t newest = 0; newest < points; ++newest)
            totals[newest] = hn::Set(float_tag(), dead_cost);
        for (std::size_t middle = 0; middle < middles; ++middle, cost += points * points) {
            for (std::size_t newest = 0; newest < points; ++newest) {
                const std::size_t state = middle * points + newest;
                const float_vector beta = get(at.beta_after, state);
                totals[newest] = hn::Min(totals[newest], hn::Add(beta, get(at.alpha_after, state)));
                targets[newest] = hn::Add(beta, get(transitions, newest));
            }
            for (std::size_t oldest = 0; oldest < points; ++oldest)
                put(least_sum(targets, cost + oldest, points), at.beta_before,
                    oldest * middles + middle);
        }
        for (std::size_t newest = 0; newest < points; ++newest)
            put(totals[newest], transitions, newest);
    }

private:
    static constexpr std::size_t capacity = Points ? Points : 256;

    std::size_t size() const { return Points ? Points : d_points.size(); }

    /// The least of metrics[i] + costs[i * apart], in two chains that do not wait for each other.
    HWY_INLINE float_vector least_sum(const float_vector* metrics, const float* costs,
                                      std::size_t apart) const
    {
        const auto sum = [&](std::size_t i) HWY_ATTR {
            return hn::Add(metrics[i], hn::Set(float_tag(), costs[i * apart]));
        };
        float_vector even = sum(0), odd = sum(1);
        std::size_t i = 2;
        for (; i + 1 < size(); i += 2) {
            even = hn::Min(even, sum(i));
            odd = hn::Min(odd, sum(i + 1));
        }
        return hn::Min(i < size() ? hn::Min(even, sum(i)) : even, odd);
    }

    std::span<const sample> d_points;
    unsigned d_memory;
    std::size_t d_middles = 1;  ///< The values of the digits that a step neither adds nor drops.
    std::vector<float> d_costs; ///< By middle digits, newest point and oldest point.
};

inline std::vector<std::uint8_t> point_indices(std::size_t points)
{
    std::vector<std::uint8_t> labels(points);
    std::iota(labels.begin(), labels.end(), 0);
    return labels;
}

/// Any trellis, from a list of its edges. `Either` joins the paths that meet.
template <class Either>
class listed_recursion final : public recursion_of<listed_recursion<Either>>
{
public:
    /// `transitions` are those of each phase, sorted.
    listed_recursion(std::span<const sample> points, const code_graph& graph,
                     const std::vector<std::vector<transition>>& transitions, unsigned memory)
        : d_points(points), d_graph(graph), d_transitions(transitions), d_edges(graph.period())
    {
        const trellis shape =
            make_trellis(graph, point_indices(points.size()), partition(memory, 8), &d_names);
        d_starts = shape.starts;
        for (const std::vector<transition>& of_phase : transitions)
            d_totals.resize(std::max(d_totals.size(), of_phase.size() * float_lanes));
        for (unsigned phase = 0; phase < graph.period(); ++phase)
            for (const auto& [source, target, subset] : shape.sections[phase].branches)
                for (const transition action : shape.subsets[subset])
                    d_edges[phase].push_back(
                        {source, target,
                         unsigned(std::ranges::lower_bound(transitions[phase], action) -
                                  transitions[phase].begin()),
                         0});
    }

    void set_channel(const channel_model& model) override
    {
        const std::span<const sample> taps = model.taps;
        d_either = Either(model.noise);
        std::vector<sample> interference;
        for (unsigned phase = 0; phase < d_graph.period(); ++phase) {
            interference.assign(states(phase), 0);
            for (std::size_t state = 0; state < interference.size(); ++state)
                for (std::size_t lag = 1; lag < taps.size(); ++lag)
                    if (const char16_t point = d_names[phase][state][lag]; point != no_symbol)
                        interference[state] += taps[lag] * d_points[point];
            for (edge& step : d_edges[phase])
                step.cost = fixed_cost(d_points[d_graph.point(d_transitions[phase][step.action])],
                                       taps[0].real(), interference[step.source]);
        }
    }

    std::size_t states(unsigned phase) const override { return d_names[phase].size(); }
    state_name name(std::size_t state) const override { return d_names[0][state]; }
    std::size_t start(unsigned code_state) const override { return d_starts[code_state]; }

    unsigned period() const { return d_graph.period(); }

    void step_forward(unsigned phase, const float* transitions, const float* before,
                      float* after) const
    {
        fill(dead_cost, after, states(d_graph.next_phase(phase)));
        for (const edge step : d_edges[phase]) {
            const float_vector cost = hn::Add(get(before, step.source), cost_of(step, transitions));
            put(d_either(cost, get(after, step.target)), after, step.target);
        }
    }

    void step_backward(unsigned phase, float* transitions, step_metrics at) const
    {
        float* const totals = d_totals.data();
        fill(dead_cost, at.beta_before, states(phase));
        fill(dead_cost, totals, d_transitions[phase].size());
        for (const edge step : d_edges[phase]) {
            const float_vector cost =
                hn::Add(get(at.beta_after, step.target), cost_of(step, transitions));
            const float_vector total = hn::Add(cost, get(at.alpha_before, step.source));
            put(d_either(cost, get(at.beta_before, step.source)), at.beta_before, step.source);
            put(d_either(total, get(totals, step.action)), totals, step.action);
        }
        std::copy_n(totals, d_transitions[phase].size() * float_lanes, transitions);
    }

private:
    struct edge {
        unsigned source, target;
        unsigned action; ///< Its place among the phase's transitions.
        float cost;
    };

    static HWY_INLINE float_vector cost_of(const edge& step, const float* transitions)
    {
        return hn::Add(get(transitions, step.action), hn::Set(float_tag(), step.cost));
    }

    std::span<const sample> d_points;
    const code_graph& d_graph;
    const std::vector<std::vector<transition>>& d_transitions;
    std::vector<std::vector<edge>> d_edges;
    std::vector<std::vector<state_name>> d_names;
    std::vector<unsigned> d_starts;
    Either d_either{1};
    mutable aligned_vector<float> d_totals;
};

} // namespace gr::mlse::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
