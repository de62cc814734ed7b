// SPDX-License-Identifier: GPL-3.0-or-later
#include "detectors/reduced_searches.h"
#include "detectors/rsse/square_qam.h"
#include "dsp/vector_ops.h"
#include "trellis/feedback_detector.h"
#include "trellis/set_partition.h"

#include <map>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "detectors/rsse/rsse.cc"
#include <hwy/foreach_target.h>

#include "detectors/rsse/parallel_search-inl.h"
#include "trellis/decision_feedback-inl.h"
#include "trellis/survivors-inl.h"

HWY_BEFORE_NAMESPACE();
namespace gr::mlse::HWY_NAMESPACE
{

class rsse final : public feedback_detector
{
public:
    /// With `exact`, the trellis holds the channel's whole memory.
    rsse(const detector_options& options, const detector_task& task, bool exact)
        : feedback_detector(task), d_sets(task.points), d_exact(exact),
          d_states(
              options.states.value_or(std::clamp(2 * d_graph.nodes(0), 16U, max_trellis_states)))
    {
        require_hard_output("rsse");
        if (exact)
            return;
        if (options.partition.empty()) {
            check_range(d_states, 1, max_trellis_states, "states");
            require_states_for_code(d_states);
        } else {
            d_sets.check(options.partition);
            d_given = options.partition;
        }
    }

    void check_memory(unsigned memory) const override
    {
        feedback_detector::check_memory(memory);
        if (!d_given && !d_exact)
            return;
        if (fits(fixed_partition(memory), max_trellis_states))
            return;
        if (d_exact)
            refuse_full_trellis(memory);
        require(false, "partition gives a trellis of more than 65536 states or 4194304 branches: "
                       "use fewer or smaller depths");
    }

    void set_channel(const channel_model& model) override
    {
        d_memory = model.memory();
        const auto budget = [this](const partition& candidate) {
            return fits(candidate, d_states);
        };
        partition depths = d_given || d_exact ? fixed_partition(d_memory)
                           : d_graph.coded()  ? d_sets.grow(model.taps, budget)
                                              : d_sets.choose(model.taps, budget);
        if (!d_search || depths != d_depths) {
            // A tracked channel may hover between two partitions, so the last one is kept.
            d_search.swap(d_last_search);
            d_depths.swap(d_last_depths);
        }
        if (!d_search || depths != d_depths) {
            d_search = std::make_unique<searches>(d_task, d_graph,
                                                  make_trellis(d_graph, d_sets.labels(), depths));
            d_depths = std::move(depths);
        }
        if (is_alone())
            return d_alone.set_channel(model);
        d_search->serial.set_channel(model);
        d_search->parallel.set_channel(model);
        d_square_suits = d_square && d_square->set_channel(model, d_depths);
    }

    detector_needs needs() const override
    {
        return needs_of(d_search ? d_search->serial.width() : 1);
    }

    void detect(const detector_window& window, decisions& out) override
    {
        if (is_alone()) {
            d_clipped.resize(window.symbols);
            copy_limited(window.samples.first(window.symbols), d_clipped.data(), sample_limit);
            out.symbols.resize(window.symbols);
            return d_alone.run(window, d_clipped.data(), decision_feedback::forward,
                               out.symbols.data());
        }
        if (d_square_suits && window.pins.empty() && window.prior_llrs.empty())
            return d_square->run(window, out.symbols);
        if (d_search->parallel.run(window, d_path))
            return d_graph.write_path(d_path, out);
        d_links.resize(std::max(d_links.size(), window.symbols * d_search->serial.width()));
        trace_back(d_links.data(), d_search->serial.width(), run(d_search->serial, window),
                   window.symbols, out);
    }

    fields describe() const override
    {
        fields result{{"detector", std::string(d_exact ? "viterbi" : "rsse")},
                      {"states", std::int64_t(d_search ? d_search->serial.shape().states() : 0)}};
        if (!d_exact)
            result["partition"] = d_depths;
        return result;
    }

private:
    /// Two ways to search one trellis.
    struct searches {
        searches(const detector_task& task, const code_graph& graph, trellis shape)
            : serial(task, graph, std::move(shape)),
              parallel(task, graph, serial.shape(), serial.table())
        {
        }

        survivors serial;
        parallel_search parallel;
    };

    bool is_alone() const { return !d_graph.coded() && d_depths.empty(); }

    partition fixed_partition(unsigned memory) const
    {
        return d_given ? trimmed(*d_given, memory) : partition(memory, int(d_sets.full_depth()));
    }

    /// Remembers its answers, since a code's states have to be counted one by one.
    bool fits(const partition& depths, unsigned limit) const
    {
        const auto [entry, is_new] = d_fitting.try_emplace(depths);
        if (is_new)
            entry->second = count_states(d_graph, d_sets.labels(), depths, limit).has_value();
        return entry->second;
    }

    /// Returns the best state at the end.
    unsigned run(survivors& search, const detector_window& window)
    {
        search.start(search.shape().starts[window.code_state]);
        unsigned phase = 0;
        for (std::size_t n = 0; n < window.symbols; ++n, phase = d_graph.next_phase(phase))
            search.step(phase, clipped(window.samples[n]), search.table().costs(window, n),
                        &d_links[n * search.width()]);

        unsigned best = 0;
        for (unsigned state = 0; state < search.shape().states(); ++state) {
            search.metric(state) += tail_cost(window, d_memory, search.row(state));
            if (search.metric(state) < search.metric(best))
                best = state;
        }
        return best;
    }

    set_partition d_sets;
    bool d_exact;
    unsigned d_states;
    std::optional<partition> d_given;
    mutable std::map<partition, bool> d_fitting;
    partition d_depths, d_last_depths;
    std::unique_ptr<searches> d_search, d_last_search;
    std::unique_ptr<square_qam_search> d_square = make_square_qam_search(d_task);
    bool d_square_suits = false;
    decision_feedback d_alone{d_task, d_graph};
    std::vector<sample> d_clipped;
    aligned_vector<link> d_links;
};

detector* new_rsse(const detector_options& options, const detector_task& task, bool exact)
{
    return new rsse(options, task, exact);
}

} // namespace gr::mlse::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::mlse
{
HWY_EXPORT(new_rsse);

std::unique_ptr<detector> make_rsse(const detector_options& options, const detector_task& task)
{
    return std::unique_ptr<detector>(HWY_DYNAMIC_DISPATCH(new_rsse)(options, task, false));
}

std::unique_ptr<detector> make_joint_viterbi(const detector_task& task)
{
    return std::unique_ptr<detector>(HWY_DYNAMIC_DISPATCH(new_rsse)({}, task, true));
}

} // namespace gr::mlse
#endif
