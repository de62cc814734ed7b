// SPDX-License-Identifier: GPL-3.0-or-later
// The forward process of EFDFA, on one trellis.
#if defined(MLSE_EFDFA_SEARCH_INL_H) == defined(HWY_TARGET_TOGGLE)
#ifdef MLSE_EFDFA_SEARCH_INL_H
#undef MLSE_EFDFA_SEARCH_INL_H
#else
#define MLSE_EFDFA_SEARCH_INL_H
#endif

#include "detectors/efdfa/competing_paths.h"
#include "detectors/efdfa/futures-inl.h"
#include "detectors/efdfa/look_ahead-inl.h"

HWY_BEFORE_NAMESPACE();
namespace gr::mlse::HWY_NAMESPACE
{

/// Each state has two paths. The no-future one is an ordinary RSSE survivor. The with-future one is
/// chosen on the next `ahead` samples too, with the state's estimated future cancelled. When the
/// no-future paths have caught up with those samples, it competes with them.
///
/// A link's source names a path: s is the no-future path of state s, width + s the with-future one,
/// and 2 width + s the with-future one of `ahead` symbols before, continued by its future.
class efdfa_search
{
public:
    efdfa_search(const detector_task& task, const code_graph& graph, const two_way_trellis& shape)
        : d_task(task), d_graph(graph), d_plain(task, graph, shape.forward),
          d_futures(task, graph, shape.backward, shape.span), d_width(unsigned(d_plain.width())),
          d_offers(d_width), d_informed(d_width), d_competitors(task)
    {
    }

    const trellis& shape() const { return d_plain.shape(); }

    void set_channel(const channel_model& model, unsigned ahead)
    {
        d_model = model;
        d_ahead = ahead;
        d_plain.set_channel(model);
        d_futures.set_channel(model);
        d_look_ahead.set_taps(model.taps, ahead);
    }

    /// Fills `path` and, for a soft task, `llrs`.
    void run(const detector_window& window, std::vector<std::uint16_t>& path,
             std::vector<float>& llrs)
    {
        start(window);
        path.resize(window.symbols);
        llrs.clear();
        unsigned phase = 0;
        for (std::size_t k = 0; k < window.symbols; ++k, phase = d_graph.next_phase(phase))
            step(window, k, phase, path, llrs);
        trace(window.symbols - 1, best_end(window), 0, path);
    }

private:
    /// A with-future path, as far as the present symbol.
    struct informed_path {
        float metric;
        bool distinct; ///< It exists, and is not the no-future path as well.
        futures::place future;
    };

    /// The best candidate so far for a state's with-future path.
    struct offer {
        void consider(float new_score, link new_step, float metric, const float* row)
        {
            if (new_score < score)
                *this = {new_score, new_step, metric, row, future, rest};
        }

        float score; ///< Its metric to the end of the look-ahead, less the future's penalties.
        link step;
        float metric_before;
        const float* row_before;
        futures::place future;
        float rest; ///< For soft output: the cost of the future beyond the score.
    };

    link* links(std::size_t k) { return &d_links[k * 2 * d_width]; }
    double* scores(std::size_t k) { return &d_scores[k % score_times * d_width]; }

    void start(const detector_window& window)
    {
        d_futures.estimate(window);
        d_plain.start(shape().starts[window.code_state]);
        d_links.resize(std::max(d_links.size(), window.symbols * 2 * d_width));
        d_scores.assign(score_times * d_width, dead_cost);
        d_rows = d_plain.feedback().clear(d_storage, 2 * d_width);
        d_spare_rows = d_rows + d_width * d_plain.feedback().stride();
        std::ranges::fill(d_informed, informed_path{});
        d_offset = 0;
    }

    void step(const detector_window& window, std::size_t k, unsigned phase,
              std::vector<std::uint16_t>& scratch, std::vector<float>& llrs)
    {
        const trellis::section& section = shape().sections[phase];
        const float* costs = d_plain.table().costs(window, k);
        const bool soft = d_task.soft && d_graph.next_phase(phase) == 0;
        collect_offers(window, k, section, costs, soft);
        if (soft)
            d_competitors.write(window, d_model.noise, llrs);
        const double offset = d_offset;
        d_offset += d_plain.step(phase, d_futures.samples()[k], costs, links(k));
        if (d_ahead > 0 && k >= d_ahead)
            bring_back(k, scratch);
        accept_offers(window, k, section.targets, offset);
    }

    HWY_INLINE correlation correlate(std::size_t k, const float* past, const offer& target) const
    {
        return d_look_ahead.correlate(d_futures.samples() + k, past, d_futures.row(target.future));
    }

    HWY_INLINE void collect_offers(const detector_window& window, std::size_t k,
                                   const trellis::section& section, const float* costs, bool soft)
    {
        for (unsigned state = 0; state < section.targets; ++state)
            d_offers[state] = {dead_cost, 0, 0, nullptr, d_futures.find(k, state), 0};
        if (soft)
            start_soft(section.targets);
        for (const trellis::branch& branch : section.branches)
            if (d_plain.metric(branch.source) < dead_cost)
                offer_branch(k, branch, costs, soft);
        for (unsigned state = 0; state < section.sources; ++state)
            if (d_informed[state].distinct)
                offer_continuation(window, k, state, soft);
    }

    /// A no-future path, with the best of a branch's transitions.
    HWY_INLINE void offer_branch(std::size_t k, const trellis::branch& branch, const float* costs,
                                 bool soft)
    {
        const float_tag d;
        const transition_table& table = d_plain.table();
        offer& best = d_offers[branch.target];
        const float metric = d_plain.metric(branch.source);
        const float* row = d_plain.row(branch.source);
        const correlation fit = correlate(k, row, best);
        const float shared = metric + fit.energy, gain = d_look_ahead.extra_gain();
        const auto fixed = [&](std::size_t slot) HWY_ATTR {
            return hn::MulAdd(hn::Load(d, &table.energy[slot]), hn::Set(d, gain),
                              hn::Add(hn::Load(d, costs + slot), hn::Set(d, shared)));
        };
        const float score =
            best_transition(table, branch.subset, d_graph.transition_mask(), fit.c, fixed);
        best.consider(score, make_link(branch.source, mark_of(score, d_graph.transition_mask())),
                      metric, row);
        const transition_table::range& range = table.ranges[branch.subset];
        for (unsigned slot = range.first; soft && slot < range.first + range.size; ++slot)
            d_competitors.note(d_graph.value(table.transitions[slot]),
                               best.rest + shared + costs[slot] + gain * table.energy[slot] +
                                   table.re[slot] * fit.c.real() + table.im[slot] * fit.c.imag());
    }

    /// A with-future path, with the first transition of the future that it was chosen for.
    void offer_continuation(const detector_window& window, std::size_t k, unsigned state, bool soft)
    {
        const informed_path& path = d_informed[state];
        offer& best = d_offers[d_futures.follow(k - 1, state, 1)];
        const float* row = d_rows + state * d_plain.feedback().stride();
        const transition action = d_futures.first_transition(path.future);
        const float score = path.metric + d_plain.table().penalty(window, k, action) +
                            d_look_ahead.squared_error(correlate(k, row, best),
                                                       d_task.points[d_graph.point(action)]);
        best.consider(score, make_link(d_width + state, action), path.metric, row);
        if (soft)
            d_competitors.note(d_graph.value(action), score + best.rest);
    }

    /// `offset` is what had been taken off the metrics when the offers were made.
    HWY_INLINE void accept_offers(const detector_window& window, std::size_t k, unsigned states,
                                  double offset)
    {
        const auto rows = d_plain.feedback().rows();
        for (unsigned state = 0; state < states; ++state) {
            const offer& best = d_offers[state];
            const bool distinct = best.score < dead_cost && best.step != links(k)[state];
            links(k)[d_width + state] = best.step;
            scores(k)[state] = best.score + offset;
            d_informed[state] = {0, distinct, best.future};
            if (!distinct)
                continue;
            const transition action = transition_of(best.step);
            const unsigned point = d_graph.point(action);
            const sample e = d_futures.samples()[k] - element(best.row_before, 0) -
                             d_model.taps[0] * d_task.points[point];
            d_informed[state].metric = best.metric_before + std::norm(e) +
                                       d_plain.table().penalty(window, k, action) -
                                       float(d_offset - offset);
            rows.extend(best.row_before, point, d_spare_rows + state * rows.stride());
        }
        std::swap(d_rows, d_spare_rows);
    }

    /// Lets the with-future paths whose look-ahead ends at symbol k replace worse no-future ones.
    HWY_INLINE void bring_back(std::size_t k, std::vector<std::uint16_t>& scratch)
    {
        const std::size_t then = k - d_ahead;
        const unsigned phase = d_graph.period() == 1 ? 0 : then % d_graph.period();
        for (unsigned state = 0; state < shape().sections[phase].targets; ++state) {
            const unsigned lands = d_futures.follow(then, state, d_ahead);
            const auto metric = float(scores(then)[state] - d_offset +
                                      d_futures.penalties(d_futures.find(then, state)) -
                                      d_futures.penalties(d_futures.find(k, lands)));
            // The two are usually one path, whose metric was rounded in two ways.
            if (metric + 1e-4F * (1 + std::abs(metric)) >= d_plain.metric(lands))
                continue;
            d_plain.metric(lands) = metric;
            links(k)[lands] = make_link(2 * d_width + state, 0);
            const std::size_t first = k + 1 - std::min<std::size_t>(k + 1, d_model.memory());
            trace(k, lands, first, scratch);
            d_plain.replace(lands, std::span(scratch).subspan(first, k + 1 - first));
        }
    }

    /// Writes the transitions of a path that ends at symbol `last`, back to symbol `first` at
    /// least.
    void trace(std::size_t last, unsigned name, std::size_t first, std::vector<std::uint16_t>& path)
    {
        for (std::size_t end = last + 1; end > first;) {
            const link step = links(end - 1)[name];
            name = source_of(step);
            if (name < 2 * d_width) {
                path[--end] = std::uint16_t(transition_of(step));
                continue;
            }
            name -= d_width;
            end -= d_ahead;
            unsigned state = name - d_width;
            for (std::size_t n = end; n < end + d_ahead; ++n) {
                path[n] = std::uint16_t(d_futures.first_transition(d_futures.find(n - 1, state)));
                state = d_futures.follow(n - 1, state, 1);
            }
        }
    }

    unsigned best_end(const detector_window& window)
    {
        std::pair<float, unsigned> best{dead_cost, 0};
        for (unsigned state = 0; state < shape().states(); ++state) {
            best = std::min(best, {d_plain.metric(state) +
                                       tail_cost(window, d_model.memory(), d_plain.row(state)),
                                   state});
            const float* row = d_rows + state * d_plain.feedback().stride();
            if (window.terminated && d_informed[state].distinct)
                best = std::min(
                    best, {d_informed[state].metric + tail_cost(window, d_model.memory(), row),
                           d_width + state});
        }
        return best.second;
    }

    /// Each offer with its future is a whole path, whose exact cost is its score plus the rest.
    /// That departs from the paper's sum of two metrics, which counts one sample twice.
    void start_soft(unsigned states)
    {
        const auto rest = [&](const offer& state) {
            return d_futures.penalties(state.future) + d_futures.errors(state.future);
        };
        const auto offers = std::span(d_offers).first(states);
        const double least = rest(*std::ranges::min_element(offers, {}, rest));
        for (offer& state : offers)
            state.rest = float(rest(state) - least);
        d_competitors.clear();
    }

    static constexpr std::size_t score_times = 2 * max_channel_memory;

    const detector_task& d_task;
    const code_graph& d_graph;

    survivors d_plain;
    futures d_futures;
    unsigned d_width;

    channel_model d_model;
    unsigned d_ahead = 0;
    look_ahead d_look_ahead;

    std::vector<offer> d_offers;
    std::vector<informed_path> d_informed;
    aligned_vector<float> d_storage;
    float* d_rows = nullptr; ///< Of the distinct with-future paths.
    float* d_spare_rows = nullptr;
    std::vector<double> d_scores; ///< Of the latest with-future paths, with nothing taken off.
    double d_offset = 0;
    std::vector<link> d_links;
    competing_paths d_competitors;
};

} // namespace gr::mlse::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
