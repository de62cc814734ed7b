// SPDX-License-Identifier: GPL-3.0-or-later
#include "trellis/bcjr.h"

#include <cmath>
#include <set>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "trellis/bcjr.cc"
#include <hwy/foreach_target.h>

#include "trellis/bcjr_lanes-inl.h"
#include "trellis/bcjr_recursion-inl.h"

HWY_BEFORE_NAMESPACE();
namespace gr::mlse::HWY_NAMESPACE
{

class bcjr final : public detector
{
public:
    explicit bcjr(const detector_task& task) : d_task(task), d_graph(task), d_labels(task)
    {
        std::size_t most = 0;
        for (unsigned phase = 0; phase < d_graph.period(); ++phase) {
            std::set<move> moves;
            for (unsigned node = 0; node < d_graph.nodes(phase); ++node)
                for (const code_graph::edge& edge : d_graph.edges(phase, node))
                    moves.insert(edge.action);
            d_moves.emplace_back(moves.begin(), moves.end());
            most = std::max(most, moves.size());
        }
        d_inputs.resize(most * float_lanes);
        d_totals.resize(most * float_lanes);
        d_sides.resize(2 * d_labels.bits);
        for (unsigned place = 0; place < d_moves.back().size(); ++place)
            for (unsigned bit = 0; bit < d_labels.bits; ++bit)
                d_sides[2 * bit + d_labels.is_set(d_graph.value(d_moves.back()[place]), bit)]
                    .push_back(place);
    }

    observation form() const override { return observation::matched; }

    void check_memory(unsigned memory) const override
    {
        if (d_recursion && memory == d_model.memory())
            return;
        const auto labels = listed_recursion::indices(d_task.points.size());
        if (memory > max_channel_memory ||
            !count_states(d_graph, labels, partition(memory, 8), max_trellis_states))
            refuse_full_trellis(memory);
    }

    void set_channel(const channel_model& model) override
    {
        if (!d_recursion || model.memory() != d_model.memory()) {
            d_recursion = make_recursion(model.memory());
            d_width = 0;
            for (unsigned phase = 0; phase < d_graph.period(); ++phase)
                d_width = std::max(d_width, d_recursion->states(phase));
        }
        d_model = model;
        d_recursion->set_taps(model.taps);
        d_prior_costs = prior_costs(d_task, model.noise);
    }

    detector_needs needs() const override
    {
        const std::size_t overlap = overlap_steps() * d_graph.period();
        const std::size_t stretch =
            std::max<std::size_t>(256, (d_width <= 1024 ? 16 : 8) * overlap);
        return {.lookahead = overlap,
                .lead_in = overlap,
                .batch = float_lanes * stretch,
                .takes_end_gains = d_recursion && std::pow(d_task.points.size(),
                                                           d_model.memory()) <= max_trellis_states};
    }

    void detect(const detector_window& window, decisions& out) override
    {
        const std::size_t period = d_graph.period();
        const stretches lanes(window.symbols / period, overlap_steps());
        lanes.spread(reinterpret_cast<const float*>(window.samples.data()), 2 * period, d_samples);
        d_pins.clear();
        if (!window.pins.empty())
            lanes.spread(window.pins.data(), period, d_pins);
        d_priors.clear();
        if (!window.prior_llrs.empty())
            lanes.spread(window.prior_llrs.data(), d_labels.bits, d_priors);
        d_best_moves.resize(lanes.length() * period * float_lanes);
        d_llrs.resize(lanes.length() * d_labels.bits * float_lanes);

        search(lanes, window);

        lanes.join(d_llrs, d_labels.bits, out.llrs);
        lanes.join(d_best_moves, period, d_path);
        d_graph.write_path(d_path, out);
    }

    fields describe() const override
    {
        return {{"detector", std::string("viterbi")},
                {"states", std::int64_t(d_recursion ? d_recursion->states(0) : 0)}};
    }

private:
    /// Past this many floats, forward metrics are kept only now and then, and computed twice.
    static constexpr std::size_t storage_budget = std::size_t(1) << 23;
    static constexpr std::size_t normalising_interval = 8;

    std::unique_ptr<recursion> make_recursion(unsigned memory) const
    {
        if (d_graph.coded() || memory == 0)
            return std::make_unique<listed_recursion>(d_task.points, d_graph, d_moves, memory);
        switch (d_task.points.size()) {
        case 2:
            return std::make_unique<shift_recursion<2>>(d_task.points, memory);
        case 4:
            return std::make_unique<shift_recursion<4>>(d_task.points, memory);
        case 8:
            return std::make_unique<shift_recursion<8>>(d_task.points, memory);
        default:
            return std::make_unique<shift_recursion<0>>(d_task.points, memory);
        }
    }

    /// How long the metrics take to forget where they started.
    std::size_t overlap_steps() const
    {
        const std::size_t period = d_graph.period();
        const std::size_t memory = d_recursion ? round_up(d_model.memory(), period) / period : 0;
        const std::size_t span = memory + bits_for(d_graph.nodes(0));
        return span ? std::max(32 / period, 10 * span) : 0;
    }

    void search(const stretches& lanes, const detector_window& window)
    {
        const std::size_t length = lanes.length() * d_graph.period(), size = d_width * float_lanes;
        const std::size_t block =
            length * size <= storage_budget ? length : std::size_t(std::sqrt(length)) + 1;
        const std::size_t last = (length - 1) / block;
        d_alphas.resize(std::max(d_alphas.size(), (block + 1 + last) * size));
        float* const first_alpha = d_alphas.data();
        float* const saved = first_alpha + (block + 1) * size;
        start(lanes, window.code_state);
        for (std::size_t i = 0; i < last; ++i) {
            std::copy_n(first_alpha, size, saved + i * size);
            run_forward(i * block, (i + 1) * block);
            std::copy_n(first_alpha + block * size, size, first_alpha);
        }
        d_beta.assign(size, 0);
        d_spare_beta.resize(size);
        if (!window.end_gains.empty())
            end_with(lanes, window.end_gains);
        for (std::size_t i = last + 1; i-- > 0;) {
            if (i < last)
                std::copy_n(saved + i * size, size, first_alpha);
            const std::size_t end = std::min(length, (i + 1) * block);
            run_forward(i * block, end);
            run_backward(i * block, end);
        }
    }

    /// A lane inside the window may be in any state that the encoder can have reached by then.
    void start(const stretches& lanes, unsigned code_state)
    {
        std::vector<bool> reached(d_graph.nodes(0));
        reached[code_state] = true;
        bool settled = false;
        for (std::size_t lane = 0, step = 0; lane < float_lanes; ++lane) {
            for (; !settled && step < lanes.start(lane); ++step)
                settled = advance(reached);
            const bool exact = lanes.start(lane) == 0;
            for (std::size_t state = 0; state < d_recursion->states(0); ++state) {
                const bool possible =
                    !exact && (!d_graph.coded() || reached[d_recursion->name(state)[0]]);
                d_alphas[state * float_lanes + lane] = possible ? 0 : dead_cost;
            }
            if (exact)
                start_after_silence(lane, d_recursion->start(code_state));
        }
    }

    /// Returns whether another step leaves the set of the encoder's states as it was.
    bool advance(std::vector<bool>& reached) const
    {
        if (!d_task.code)
            return true;
        const trellis_code& code = *d_task.code;
        std::vector<bool> next(reached.size());
        for (std::size_t entry = 0; entry < code.next_state.size(); ++entry)
            if (reached[entry / code.inputs])
                next[code.next_state[entry]] = true;
        next.swap(reached);
        return next == reached;
    }

    /// No state stands for silence. Adding the interference of a state's past to the samples makes
    /// it one.
    void start_after_silence(std::size_t lane, std::size_t state)
    {
        d_alphas[state * float_lanes + lane] = 0;
        const state_name past = d_recursion->name(state);
        const std::size_t length = d_samples.size() / (2 * float_lanes);
        for (std::size_t age = 1; age < past.size() && past[age] != no_symbol; ++age) {
            for (std::size_t n = 0; n < length && n + age < past.size(); ++n) {
                const sample interference = d_model.taps[n + age] * d_task.points[past[age]];
                d_samples[2 * n * float_lanes + lane] += interference.real();
                d_samples[(2 * n + 1) * float_lanes + lane] += interference.imag();
            }
        }
    }

    void end_with(const stretches& lanes, std::span<const float> gains)
    {
        for (std::size_t state = 0; state < d_recursion->states(0); ++state) {
            const state_name past = d_recursion->name(state);
            std::size_t digits = 0;
            for (std::size_t age = past.size() - 1; age > 0; --age)
                digits = digits * d_task.points.size() + (past[age] == no_symbol ? 0 : past[age]);
            for (std::size_t lane = 0; lane < float_lanes; ++lane)
                if (lanes.is_last(lane))
                    d_beta[state * float_lanes + lane] = -gains[digits];
        }
    }

    unsigned phase_of(std::size_t n) const
    {
        return d_graph.period() == 1 ? 0 : n % d_graph.period();
    }
    std::size_t step_of(std::size_t n) const
    {
        return d_graph.period() == 1 ? n : n / d_graph.period();
    }

    void run_forward(std::size_t first, std::size_t end)
    {
        const std::size_t size = d_width * float_lanes;
        float* alpha = d_alphas.data();
        for (std::size_t n = first; n < end; ++n, alpha += size) {
            const unsigned phase = phase_of(n);
            price_moves(n, phase);
            d_recursion->forward(phase, d_inputs.data(), alpha, alpha + size);
            if (n % normalising_interval == 0)
                normalise(alpha + size, d_recursion->states(d_graph.next_phase(phase)));
        }
    }

    void run_backward(std::size_t first, std::size_t end)
    {
        const std::size_t size = d_width * float_lanes;
        for (std::size_t n = end; n-- > first;) {
            const unsigned phase = phase_of(n);
            const float* alpha = &d_alphas[(n - first) * size];
            price_moves(n, phase);
            d_recursion->backward(phase, d_inputs.data(),
                                  {alpha, alpha + size, d_spare_beta.data(), d_beta.data()},
                                  d_totals.data());
            d_beta.swap(d_spare_beta);
            if (n % normalising_interval == 0)
                normalise(d_beta.data(), d_recursion->states(phase));
            write_best_move(n, phase);
            if (d_graph.next_phase(phase) == 0)
                write_llrs(step_of(n));
        }
    }

    static HWY_INLINE void normalise(float* metrics, std::size_t states)
    {
        float_vector least = get(metrics, 0);
        for (std::size_t state = 1; state < states; ++state)
            least = hn::Min(least, get(metrics, state));
        for (std::size_t state = 0; state < states; ++state)
            put(hn::Sub(get(metrics, state), least), metrics, state);
    }

    static HWY_INLINE float_vector limited(float_vector value, float limit)
    {
        return hn::Min(hn::Max(value, hn::Set(float_tag(), -limit)), hn::Set(float_tag(), limit));
    }

    HWY_INLINE float_vector prior(std::size_t step, unsigned bit) const
    {
        return limited(get(d_priors.data(), step * d_labels.bits + bit), prior_llr_limit);
    }

    HWY_INLINE void price_moves(std::size_t n, unsigned phase)
    {
        const float_tag d;
        const std::span<const move> moves = d_moves[phase];
        const move point_mask = d_graph.point(~0U);
        const sample* const points = d_task.points.data();
        const float* const prior_costs = d_prior_costs.data();
        float* const inputs = d_inputs.data();
        const auto re =
            hn::Mul(limited(get(d_samples.data(), 2 * n), sample_limit), hn::Set(d, -2));
        const auto im =
            hn::Mul(limited(get(d_samples.data(), 2 * n + 1), sample_limit), hn::Set(d, -2));
        for (std::size_t i = 0; i < moves.size(); ++i) {
            const unsigned point = moves[i] & point_mask;
            const auto cost =
                hn::MulAdd(re, hn::Set(d, points[point].real()), hn::Set(d, prior_costs[point]));
            put(hn::MulAdd(im, hn::Set(d, points[point].imag()), cost), inputs, i);
        }
        if (!d_pins.empty())
            add_pins(get(d_pins.data(), n), moves);
        if (!d_priors.empty() && d_graph.next_phase(phase) == 0)
            add_priors(step_of(n));
    }

    HWY_INLINE void add_pins(float_vector pins, std::span<const move> moves)
    {
        const float_tag d;
        const auto penalty =
            hn::IfThenElseZero(hn::Ge(pins, hn::Zero(d)), hn::Set(d, forbidden_cost));
        for (std::size_t i = 0; i < moves.size(); ++i) {
            const auto agrees = hn::Eq(pins, hn::Set(d, float(d_graph.point(moves[i]))));
            put(hn::Add(get(d_inputs.data(), i), hn::IfThenZeroElse(agrees, penalty)),
                d_inputs.data(), i);
        }
    }

    HWY_INLINE void add_priors(std::size_t step)
    {
        const float_tag d;
        for (unsigned side = 0; side < d_sides.size(); ++side) {
            const auto against = hn::Mul(prior(step, side / 2),
                                         hn::Set(d, side % 2 ? -d_model.noise : d_model.noise));
            const auto cost = hn::Max(against, hn::Zero(d));
            for (const unsigned place : d_sides[side])
                put(hn::Add(get(d_inputs.data(), place), cost), d_inputs.data(), place);
        }
    }

    HWY_INLINE void write_best_move(std::size_t n, unsigned phase)
    {
        const int_tag di;
        const std::span<const move> moves = d_moves[phase];
        float_vector least = get(d_totals.data(), 0);
        int_vector best = hn::Set(di, std::int32_t(moves[0]));
        for (std::size_t i = 1; i < moves.size(); ++i) {
            const float_vector total = get(d_totals.data(), i);
            best = hn::IfThenElse(hn::RebindMask(di, hn::Lt(total, least)),
                                  hn::Set(di, std::int32_t(moves[i])), best);
            least = hn::Min(least, total);
        }
        hn::Store(best, di, &d_best_moves[n * float_lanes]);
    }

    HWY_INLINE void write_llrs(std::size_t step)
    {
        const float_tag d;
        const auto least = [&](unsigned side) HWY_ATTR {
            float_vector best = hn::Set(d, dead_cost);
            for (const unsigned place : d_sides[side])
                best = hn::Min(best, get(d_totals.data(), place));
            return best;
        };
        for (unsigned bit = 0; bit < d_labels.bits; ++bit) {
            const auto llr =
                hn::Mul(hn::Sub(least(2 * bit), least(2 * bit + 1)), hn::Set(d, 1 / d_model.noise));
            put(d_priors.empty() ? llr : hn::Sub(llr, prior(step, bit)), d_llrs.data(),
                step * d_labels.bits + bit);
        }
    }

    const detector_task d_task;
    const code_graph d_graph;
    const bit_labels d_labels;
    std::vector<std::vector<move>> d_moves; ///< Of each phase.
    /// For each bit, the places among the last phase's moves where it is 0, then where it is 1.
    std::vector<std::vector<unsigned>> d_sides;

    channel_model d_model;
    std::vector<float> d_prior_costs;
    std::unique_ptr<recursion> d_recursion;
    std::size_t d_width = 0; ///< The most states in any phase.

    aligned_vector<float> d_samples, d_pins, d_priors, d_llrs;
    aligned_vector<std::int32_t> d_best_moves;
    aligned_vector<float> d_inputs, d_totals, d_alphas, d_beta, d_spare_beta;
    std::vector<std::uint16_t> d_path;
};

detector* new_bcjr(const detector_task& task) { return new bcjr(task); }

} // namespace gr::mlse::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::mlse
{
HWY_EXPORT(new_bcjr);

std::unique_ptr<detector> make_bcjr(const detector_task& task)
{
    return std::unique_ptr<detector>(HWY_DYNAMIC_DISPATCH(new_bcjr)(task));
}

} // namespace gr::mlse
#endif
