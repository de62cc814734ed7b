// SPDX-License-Identifier: GPL-3.0-or-later
#include "core/constellation.h"
#include "detectors/reduced_searches.h"
#include "dsp/vector_ops.h"
#include "trellis/feedback_detector.h"
#include "trellis/set_partition.h"

#include <map>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "detectors/efdfa/efdfa.cc"
#include <hwy/foreach_target.h>

#include "detectors/efdfa/efdfa_search-inl.h"
#include "detectors/efdfa/one_state_efdfa-inl.h"

HWY_BEFORE_NAMESPACE();
namespace gr::mlse::HWY_NAMESPACE
{

/// Each window is one block of the paper, and its look-ahead is their overlap.
class efdfa final : public feedback_detector
{
public:
    efdfa(const detector_options& options, const detector_task& task)
        : feedback_detector(task), d_sets(task.points), d_future(options.future)
    {
        if (d_future) {
            check_range(*d_future, 1, max_channel_memory, "future");
            require(!task.soft, "future must be None for LLRs, which need the whole look-ahead");
        }
        if (options.partition.empty())
            set_states(options.states);
        else
            set_partition_to(options.partition);
    }

    void set_channel(const channel_model& model) override
    {
        const unsigned states = d_states_are_open && !d_task.soft ? states_for(model) : d_states;
        if (!d_search || model.memory() != d_memory || states != d_states) {
            d_states = states;
            list_candidates(model.memory());
        }
        d_memory = model.memory();
        // With no code, a state that holds more lags ends bursts of errors sooner.
        const auto chosen = std::ranges::max_element(d_candidates, {}, [&](const auto& candidate) {
            return std::pair(d_graph.coded() ? 0 : candidate.first.size(),
                             d_sets.safety(model.taps, candidate.first));
        });
        d_depths = chosen->first;
        d_search = chosen->second.get();
        // With hard output no window has priors.
        if (!d_task.soft && !d_graph.coded() && d_task.log_priors.empty() && d_depths.empty()) {
            if (!d_one_state)
                d_one_state = std::make_unique<one_state_efdfa>(d_task, d_graph);
            return d_one_state->set_channel(model, ahead());
        }
        d_one_state.reset();
        d_search->set_channel(model, ahead());
    }

    detector_needs needs() const override
    {
        const std::size_t width = d_search ? d_search->shape().width() : 1;
        detector_needs result = needs_of(width * (d_memory + 8) * 32);
        result.lead_in = d_task.soft ? result.lookahead : 0;
        // The backward process starts with no idea of the symbols, and must first find its feet.
        if (d_memory > 0)
            result.lookahead = std::max<std::size_t>(128, 2 * result.lookahead);
        result.batch = std::max(result.batch, 4 * result.lookahead);
        return result;
    }

    void detect(const detector_window& window, decisions& out) override
    {
        if (d_one_state)
            return d_one_state->run(window, out.symbols);
        d_search->run(window, d_path, out.llrs);
        d_graph.write_path(d_path, out);
    }

    fields describe() const override
    {
        return {{"detector", std::string("efdfa")},
                {"states", std::int64_t(d_search ? d_search->shape().states() : 0)},
                {"partition", d_depths},
                {"future", std::int64_t(ahead())}};
    }

private:
    static constexpr unsigned max_states = 1024;
    static constexpr unsigned max_width = 16384; ///< A link must be able to name three times this.
    static constexpr const char* too_large =
        "code is too large for efdfa, which takes up to 1024 states: use the M-algorithm or rsse";

    unsigned ahead() const { return std::min(d_future.value_or(d_memory), d_memory); }

    /// One state is ten times as fast as two. But where a dense constellation meets a weak first
    /// tap, its errors feed themselves, and are 3 to 1000 times those of a few states.
    unsigned states_for(const channel_model& model) const
    {
        // Half a gap squared over the noise, at which one symbol in a million starts a burst.
        constexpr float safe = 12;
        if (d_gap_squared / 4 * std::norm(model.taps[0]) > safe * model.noise)
            return 1;
        const float first = std::norm(model.taps[0]) / energy(model.taps);
        return first < 0.15F ? 16 : first < 0.5F ? 4 : 1;
    }

    /// For LLRs, each value of a symbol needs a path of its own, unless it is far from the others.
    void set_states(std::optional<unsigned> states)
    {
        require(d_graph.nodes(0) <= max_states, too_large);
        const bool needs_competitors = d_task.soft && !d_graph.coded();
        d_states = states.value_or(needs_competitors ? std::min(16U, unsigned(d_task.points.size()))
                                                     : d_graph.nodes(0));
        const unit_constellation points(d_task.points);
        d_gap_squared = points.gap_squared;
        const bool dense = d_gap_squared < 1.9F; // Closer than QPSK's.
        d_states_are_open = !states && !d_graph.coded() && dense;
        check_range(d_states, 1, max_states, "states");
        require_states_for_code(d_states);
        require(trellis_for({}).has_value(), too_large);
    }

    void set_partition_to(const partition& depths)
    {
        d_sets.check(depths);
        d_given = trimmed(depths, max_channel_memory);
        require(d_given->empty() || d_given->front() == d_given->back(),
                "partition must hold equal depths for efdfa, which searches in both directions");
        require(trellis_for(*d_given).has_value(),
                "partition does not suit efdfa: it must give at most 1024 states, and a code must "
                "be able to return to each of its states");
    }

    std::optional<two_way_trellis> trellis_for(const partition& depths) const
    {
        auto shape = make_two_way_trellis(d_graph, d_sets.labels(), depths.empty() ? 0 : depths[0],
                                          unsigned(depths.size()), d_states);
        return shape && shape->forward.width() <= max_width ? shape : std::nullopt;
    }

    /// The longest partition of each depth that the states allow. For LLRs it is only the deepest;
    /// unless many points meet a long channel, where bursts of errors cost more than exact LLRs
    /// gain.
    std::vector<partition> largest_partitions(unsigned memory) const
    {
        std::vector<partition> found;
        const bool shallow =
            d_task.soft && d_states_are_open && d_task.points.size() > 4 && memory > 2;
        for (int depth = 1; depth <= (shallow ? 1 : int(d_sets.full_depth())); ++depth) {
            unsigned span = 0;
            while (span < memory && trellis_for(partition(span + 1, depth)))
                ++span;
            if (span > 0 && d_task.soft)
                found.clear();
            if (span > 0)
                found.emplace_back(span, depth);
        }
        return found.empty() ? std::vector<partition>(1) : found;
    }

    void list_candidates(unsigned memory)
    {
        d_candidates.clear();
        for (const partition& depths :
             d_given ? std::vector(1, trimmed(*d_given, memory)) : largest_partitions(memory))
            if (const auto shape = trellis_for(depths))
                d_candidates[depths] = std::make_unique<efdfa_search>(d_task, d_graph, *shape);
    }

    set_partition d_sets;
    std::optional<unsigned> d_future;
    unsigned d_states = max_states;
    float d_gap_squared = 0;
    bool d_states_are_open =
        false; ///< The user left them to it, and the best depends on the channel.
    std::optional<partition> d_given;
    std::map<partition, std::unique_ptr<efdfa_search>> d_candidates;
    partition d_depths;
    efdfa_search* d_search = nullptr;
    std::unique_ptr<one_state_efdfa> d_one_state; ///< It stands in for the search where it can.
};

detector* new_efdfa(const detector_options& options, const detector_task& task)
{
    return new efdfa(options, task);
}

} // namespace gr::mlse::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::mlse
{
HWY_EXPORT(new_efdfa);

std::unique_ptr<detector> make_efdfa(const detector_options& options, const detector_task& task)
{
    return std::unique_ptr<detector>(HWY_DYNAMIC_DISPATCH(new_efdfa)(options, task));
}

} // namespace gr::mlse
#endif
