// SPDX-License-Identifier: GPL-3.0-or-later
#include "detectors/bcjr/bcjr.h"

#include <cmath>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "detectors/bcjr/bcjr.cc"
#include <hwy/foreach_target.h>

#include "detectors/bcjr/bcjr_recursion-inl.h"
#include "detectors/bcjr/branch_metrics-inl.h"

HWY_BEFORE_NAMESPACE();
namespace gr::mlse::HWY_NAMESPACE
{

class bcjr final : public detector
{
public:
    bcjr(const detector_task& task, path_sum sum)
        : d_task(task), d_graph(task), d_sum(sum), d_branch_metrics(d_task, d_graph, sum)
    {
    }

    observation form() const override { return observation::matched; }

    void check_memory(unsigned memory) const override
    {
        if (d_recursion && memory == d_model.memory())
            return;
        const auto labels = point_indices(d_task.points.size());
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
        d_recursion->set_channel(model);
        d_branch_metrics.set_noise(model.noise);
    }

    detector_needs needs() const override
    {
        const std::size_t overlap = overlap_steps() * d_graph.period();
        const std::size_t sub_block =
            std::max<std::size_t>(256, (d_width <= 1024 ? 16 : 8) * overlap);
        return {.lookahead = overlap,
                .lead_in = overlap,
                .batch = float_lanes * sub_block,
                .takes_terminal_metrics =
                    d_recursion &&
                    std::pow(d_task.points.size(), d_model.memory()) <= max_trellis_states};
    }

    void detect(const detector_window& window, decisions& out) override
    {
        const sub_blocks lanes(window.symbols / d_graph.period(), overlap_steps());
        d_branch_metrics.read(window, lanes);
        search(lanes, window);
        d_branch_metrics.write(lanes, out);
    }

    fields describe() const override
    {
        return {{"detector", std::string("viterbi")},
                {"states", std::int64_t(d_recursion ? d_recursion->states(0) : 0)}};
    }

private:
    /// Past this many floats, forward metrics are kept only now and then, and computed twice.
    static constexpr std::size_t storage_budget = 8388608;

    std::unique_ptr<recursion> make_recursion(unsigned memory) const
    {
        if (d_sum == path_sum::exact)
            return std::make_unique<listed_recursion<summed_paths>>(
                d_task.points, d_graph, d_branch_metrics.transitions(), memory);
        if (d_graph.coded() || memory == 0)
            return std::make_unique<listed_recursion<best_path>>(
                d_task.points, d_graph, d_branch_metrics.transitions(), memory);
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

    /// Runs of steps whose forward metrics are stored together.
    struct blocks {
        std::size_t steps, length;

        std::size_t last() const { return (steps - 1) / length; }
        std::size_t first(std::size_t i) const { return i * length; }
        std::size_t end(std::size_t i) const { return std::min(steps, (i + 1) * length); }
    };

    std::size_t metrics_size() const { return d_width * float_lanes; }

    void search(const sub_blocks& lanes, const detector_window& window)
    {
        const std::size_t size = metrics_size(), period = d_graph.period(), steps = lanes.length();
        const std::size_t transitions_size = d_branch_metrics.width() * float_lanes;
        const bool fits = steps * period * (size + transitions_size) <= storage_budget;
        const blocks split{
            steps, round_up(fits ? steps : std::size_t(std::sqrt(steps)), branch_metrics::group)};
        d_alphas.resize(std::max(d_alphas.size(), (split.length * period + 1) * size));
        d_transitions.resize(
            std::max(d_transitions.size(), split.length * period * transitions_size));
        d_saved.resize((split.last() + 1) * size);

        start(lanes, window.code_state);
        symbol_span run = sweep_forward(lanes, split);
        for (std::size_t pass = 1;
             pass < float_lanes && d_boundaries.mend(lanes, d_model.noise, d_saved.data()); ++pass)
            run = sweep_forward(lanes, split);
        end_with(lanes, window.terminal_metrics);
        for (std::size_t i = split.last() + 1; i-- > 0;) {
            d_recursion->backward(i == split.last() ? run : run_forward(split, i), d_beta,
                                  d_spare_beta);
            d_branch_metrics.conclude(split.first(i), split.end(i), d_transitions.data());
        }
    }

    /// Returns the last block, whose metrics are still stored.
    symbol_span sweep_forward(const sub_blocks& lanes, const blocks& split)
    {
        for (std::size_t i = 0;; ++i) {
            const symbol_span run = run_forward(split, i);
            d_boundaries.note(lanes, split.first(i), split.end(i), run.alphas,
                              d_graph.period() * metrics_size());
            if (i == split.last())
                return run;
            std::copy_n(run.alphas + run.symbols * metrics_size(), metrics_size(),
                        &d_saved[(i + 1) * metrics_size()]);
        }
    }

    symbol_span run_forward(const blocks& split, std::size_t i)
    {
        const symbol_span run{(split.end(i) - split.first(i)) * d_graph.period(), d_alphas.data(),
                              metrics_size(), d_transitions.data(),
                              d_branch_metrics.width() * float_lanes};
        std::copy_n(&d_saved[i * metrics_size()], metrics_size(), run.alphas);
        d_branch_metrics.price(split.first(i), split.end(i), run.transitions);
        d_recursion->forward(run);
        return run;
    }

    /// A lane that starts inside the window may be in any state.
    void start(const sub_blocks& lanes, unsigned code_state)
    {
        d_boundaries.clear(d_recursion->states(0));
        for (std::size_t lane = 0; lane < float_lanes; ++lane) {
            const bool exact = lanes.start(lane) == 0;
            for (std::size_t state = 0; state < d_width; ++state)
                d_saved[state * float_lanes + lane] = exact ? dead_cost : 0;
            if (exact)
                start_after_silence(lane, lanes.length() * d_graph.period(),
                                    d_recursion->start(code_state));
        }
    }

    /// No state stands for silence. Adding the interference of a state's past to the samples makes
    /// it one.
    void start_after_silence(std::size_t lane, std::size_t length, std::size_t state)
    {
        d_saved[state * float_lanes + lane] = 0;
        const state_name past = d_recursion->name(state);
        for (std::size_t age = 1; age < past.size() && past[age] != no_symbol; ++age)
            for (std::size_t n = 0; n < length && n + age < past.size(); ++n)
                d_branch_metrics.add_to_sample(lane, n,
                                               d_model.taps[n + age] * d_task.points[past[age]]);
    }

    void end_with(const sub_blocks& lanes, std::span<const float> gains)
    {
        d_beta.assign(d_width * float_lanes, 0);
        d_spare_beta.resize(d_beta.size());
        for (std::size_t state = 0; !gains.empty() && state < d_recursion->states(0); ++state) {
            const state_name past = d_recursion->name(state);
            std::size_t digits = 0;
            for (std::size_t age = past.size() - 1; age > 0; --age)
                digits = digits * d_task.points.size() + (past[age] == no_symbol ? 0 : past[age]);
            for (std::size_t lane = 0; lane < float_lanes; ++lane)
                if (lanes.is_last(lane))
                    d_beta[state * float_lanes + lane] = -gains[digits];
        }
    }

    const detector_task d_task;
    const code_graph d_graph;
    const path_sum d_sum;
    branch_metrics d_branch_metrics;
    channel_model d_model;
    std::unique_ptr<recursion> d_recursion;
    std::size_t d_width = 0; ///< The most states in any phase.
    aligned_vector<float> d_transitions, d_alphas, d_beta, d_spare_beta;
    aligned_vector<float> d_saved; ///< The forward metrics before each block.
    boundaries d_boundaries;
};

detector* new_bcjr(const detector_task& task, path_sum sum) { return new bcjr(task, sum); }

} // namespace gr::mlse::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::mlse
{
HWY_EXPORT(new_bcjr);

std::unique_ptr<detector> make_bcjr(const detector_task& task, path_sum sum)
{
    return std::unique_ptr<detector>(HWY_DYNAMIC_DISPATCH(new_bcjr)(task, sum));
}

} // namespace gr::mlse
#endif
