// SPDX-License-Identifier: GPL-3.0-or-later
// One step of the forward and backward recursions. Every value is a vector, with a lane for each
// of several stretches of the signal, so no step moves anything between lanes.
#if defined(MLSE_TRELLIS_BCJR_RECURSION_INL_H) == defined(HWY_TARGET_TOGGLE)
#ifdef MLSE_TRELLIS_BCJR_RECURSION_INL_H
#undef MLSE_TRELLIS_BCJR_RECURSION_INL_H
#else
#define MLSE_TRELLIS_BCJR_RECURSION_INL_H
#endif

#include "reduced/interference-inl.h"
#include "reduced/trellis.h"

#include <numeric>

HWY_BEFORE_NAMESPACE();
namespace gr::mlse::HWY_NAMESPACE
{

HWY_INLINE float_vector get(const float* vectors, std::size_t index)
{
    return hn::Load(float_tag(), vectors + index * float_lanes);
}

HWY_INLINE void put(float_vector value, float* vectors, std::size_t index)
{
    hn::Store(value, float_tag(), vectors + index * float_lanes);
}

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

/// `inputs` holds the cost of each of the phase's moves that the samples and priors bring.
class recursion
{
public:
    virtual ~recursion() = default;

    virtual void set_taps(std::span<const sample> taps) = 0;
    virtual std::size_t states(unsigned phase) const = 0;
    /// Of a state of phase 0: the encoder's state, then the points of its past, newest first.
    virtual state_name name(std::size_t state) const = 0;
    /// A state that holds this state of the encoder.
    virtual std::size_t start(unsigned code_state) const = 0;

    virtual void forward(unsigned phase, const float* inputs, const float* before,
                         float* after) const = 0;

    struct metrics {
        const float* alpha_before;
        const float* alpha_after;
        float* beta_before;
        const float* beta_after;
    };

    /// Also writes the cost of the best whole path through each move.
    virtual void backward(unsigned phase, const float* inputs, const metrics& at,
                          float* totals) const = 0;
};

/// With no code, a state is its points as digits, newest lowest, and needs no table of branches.
/// `Points` is their number, or 0 if that is not known at compile time.
template <unsigned Points>
class shift_recursion final : public recursion
{
public:
    shift_recursion(std::span<const sample> points, unsigned memory)
        : d_points(points), d_memory(memory)
    {
        for (unsigned lag = 1; lag < memory; ++lag)
            d_middles *= points.size();
        d_costs.resize(d_middles * size() * size());
    }

    void set_taps(std::span<const sample> taps) override
    {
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

    void forward(unsigned, const float* HWY_RESTRICT inputs, const float* HWY_RESTRICT before,
                 float* HWY_RESTRICT after) const override
    {
        const float_tag d;
        const std::size_t points = size(), middles = d_middles;
        const float* HWY_RESTRICT cost = d_costs.data();
        for (std::size_t middle = 0; middle < middles; ++middle) {
            float_vector sources[capacity];
            for (std::size_t oldest = 0; oldest < points; ++oldest)
                sources[oldest] = get(before, oldest * middles + middle);
            for (std::size_t newest = 0; newest < points; ++newest, cost += points) {
                float_vector best = hn::Add(sources[0], hn::Set(d, cost[0]));
                for (std::size_t oldest = 1; oldest < points; ++oldest)
                    best = hn::Min(best, hn::Add(sources[oldest], hn::Set(d, cost[oldest])));
                put(hn::Add(best, get(inputs, newest)), after, middle * points + newest);
            }
        }
    }

    void backward(unsigned, const float* HWY_RESTRICT inputs, const metrics& at,
                  float* HWY_RESTRICT totals) const override
    {
        const float_tag d;
        const std::size_t points = size(), middles = d_middles;
        const metrics here = at;
        const float* HWY_RESTRICT cost = d_costs.data();
        float_vector least[capacity];
        for (std::size_t newest = 0; newest < points; ++newest)
            least[newest] = hn::Set(d, dead_cost);
        for (std::size_t middle = 0; middle < middles; ++middle, cost += points * points) {
            float_vector targets[capacity];
            for (std::size_t newest = 0; newest < points; ++newest) {
                const float_vector beta = get(here.beta_after, middle * points + newest);
                least[newest] = hn::Min(
                    least[newest], hn::Add(beta, get(here.alpha_after, middle * points + newest)));
                targets[newest] = hn::Add(beta, get(inputs, newest));
            }
            for (std::size_t oldest = 0; oldest < points; ++oldest) {
                float_vector best = hn::Add(targets[0], hn::Set(d, cost[oldest]));
                for (std::size_t newest = 1; newest < points; ++newest)
                    best = hn::Min(
                        best, hn::Add(targets[newest], hn::Set(d, cost[newest * points + oldest])));
                put(best, here.beta_before, oldest * middles + middle);
            }
        }
        for (std::size_t newest = 0; newest < points; ++newest)
            put(least[newest], totals, newest);
    }

private:
    static constexpr std::size_t capacity = Points ? Points : 256;

    std::size_t size() const { return Points ? Points : d_points.size(); }

    std::span<const sample> d_points;
    unsigned d_memory;
    std::size_t d_middles = 1;  ///< The values of the digits that a step neither adds nor drops.
    std::vector<float> d_costs; ///< By middle digits, newest point and oldest point.
};

/// Any trellis, from a list of its edges.
class listed_recursion final : public recursion
{
public:
    /// `moves` are those of each phase, sorted.
    listed_recursion(std::span<const sample> points, const code_graph& graph,
                     const std::vector<std::vector<move>>& moves, unsigned memory)
        : d_points(points), d_graph(graph), d_moves(moves), d_edges(graph.period())
    {
        const trellis shape =
            make_trellis(graph, indices(points.size()), partition(memory, 8), &d_names);
        d_starts = shape.starts;
        for (unsigned phase = 0; phase < graph.period(); ++phase)
            for (const auto& [source, target, subset] : shape.sections[phase].branches)
                for (const move action : shape.subsets[subset])
                    d_edges[phase].push_back(
                        {source, target,
                         unsigned(std::ranges::lower_bound(moves[phase], action) -
                                  moves[phase].begin()),
                         0});
    }

    static std::vector<std::uint8_t> indices(std::size_t points)
    {
        std::vector<std::uint8_t> labels(points);
        std::iota(labels.begin(), labels.end(), 0);
        return labels;
    }

    void set_taps(std::span<const sample> taps) override
    {
        std::vector<sample> interference;
        for (unsigned phase = 0; phase < d_graph.period(); ++phase) {
            interference.assign(states(phase), 0);
            for (std::size_t state = 0; state < interference.size(); ++state)
                for (std::size_t lag = 1; lag < taps.size(); ++lag)
                    if (const char16_t point = d_names[phase][state][lag]; point != no_symbol)
                        interference[state] += taps[lag] * d_points[point];
            for (edge& step : d_edges[phase])
                step.cost = fixed_cost(d_points[d_graph.point(d_moves[phase][step.action])],
                                       taps[0].real(), interference[step.source]);
        }
    }

    std::size_t states(unsigned phase) const override { return d_names[phase].size(); }
    state_name name(std::size_t state) const override { return d_names[0][state]; }
    std::size_t start(unsigned code_state) const override { return d_starts[code_state]; }

    void forward(unsigned phase, const float* inputs, const float* before,
                 float* after) const override
    {
        fill(dead_cost, after, states(d_graph.next_phase(phase)));
        for (const edge step : d_edges[phase]) {
            const float_vector cost = hn::Add(get(before, step.source), cost_of(step, inputs));
            put(hn::Min(cost, get(after, step.target)), after, step.target);
        }
    }

    void backward(unsigned phase, const float* inputs, const metrics& at,
                  float* totals) const override
    {
        const metrics here = at;
        fill(dead_cost, here.beta_before, states(phase));
        fill(dead_cost, totals, d_moves[phase].size());
        for (const edge step : d_edges[phase]) {
            const float_vector cost =
                hn::Add(get(here.beta_after, step.target), cost_of(step, inputs));
            const float_vector total = hn::Add(cost, get(here.alpha_before, step.source));
            put(hn::Min(cost, get(here.beta_before, step.source)), here.beta_before, step.source);
            put(hn::Min(total, get(totals, step.action)), totals, step.action);
        }
    }

private:
    struct edge {
        unsigned source, target;
        unsigned action; ///< Its place among the phase's moves.
        float cost;
    };

    static HWY_INLINE float_vector cost_of(const edge& step, const float* inputs)
    {
        return hn::Add(get(inputs, step.action), hn::Set(float_tag(), step.cost));
    }

    std::span<const sample> d_points;
    const code_graph& d_graph;
    const std::vector<std::vector<move>>& d_moves;
    std::vector<std::vector<edge>> d_edges;
    std::vector<std::vector<state_name>> d_names;
    std::vector<unsigned> d_starts;
};

} // namespace gr::mlse::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
