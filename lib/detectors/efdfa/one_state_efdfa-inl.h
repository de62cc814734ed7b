// SPDX-License-Identifier: GPL-3.0-or-later
// EFDFA with one state, for hard decisions on equally likely points with no code.
#if defined(MLSE_ONE_STATE_EFDFA_INL_H) == defined(HWY_TARGET_TOGGLE)
#ifdef MLSE_ONE_STATE_EFDFA_INL_H
#undef MLSE_ONE_STATE_EFDFA_INL_H
#else
#define MLSE_ONE_STATE_EFDFA_INL_H
#endif

#include "detectors/efdfa/all_pass-inl.h"
#include "detectors/efdfa/uncertain_symbols-inl.h"
#include "trellis/decision_feedback-inl.h"

HWY_BEFORE_NAMESPACE();
namespace gr::mlse::HWY_NAMESPACE
{

/// It decides as the general search does. The backward decisions are the only future, so a path is
/// kept as the list of its departures from those guesses, and a cost as its excess over theirs.
/// The forward process starts at an uncertain symbol, and stops when both of its paths have
/// settled.
class one_state_efdfa
{
public:
    one_state_efdfa(const detector_task& task, const code_graph& graph)
        : d_points(task.points), d_mask(graph.transition_mask()),
          d_table(task, graph, all_points(task), float_lanes), d_backward(task, graph),
          d_uncertain(task.points)
    {
    }

    void set_channel(const channel_model& model, unsigned ahead)
    {
        d_model = model;
        for (sample& tap : d_model.taps)
            tap = std::conj(tap);
        d_backward.set_channel(d_model);
        d_model.taps = model.taps;
        d_memory = model.memory();
        d_ahead = ahead;
        d_table.set_channel(model);
        d_all_pass.set_taps(model.taps);
        d_uncertain.set_channel(model, ahead);
        d_overlaps.resize(model.taps.size());
        for (std::size_t lag = 0; lag <= model.memory(); ++lag)
            d_overlaps[lag] =
                inner(std::span(model.taps)
                          .subspan(lag, std::min<std::size_t>(ahead + 1, model.taps.size() - lag)),
                      model.taps.data());
    }

    /// The window must have no priors.
    void run(const detector_window& window, std::vector<std::uint8_t>& symbols)
    {
        symbols.resize(window.symbols);
        d_all_pass.run(window);
        d_backward.run(window, d_all_pass.reversed(), decision_feedback::backward, symbols.data());
        d_uncertain.find(d_all_pass.samples(), symbols);
        for (std::size_t k = d_uncertain.next(0); k < window.symbols; k = d_uncertain.next(k))
            k = search_from(window, std::ptrdiff_t(k), symbols.data());
    }

private:
    struct departure {
        std::ptrdiff_t symbol;
        sample change;
        std::uint32_t earlier;
        transition point;
    };

    struct path {
        std::uint32_t latest = 0; ///< Of its departures. The first of the list stands for none.
        double cost = 0;
    };

    /// The no-future path's cost is up to the present sample, and the with-future path's up to the
    /// end of the look-ahead.
    struct forward_paths {
        path plain, informed;
        double plain_ahead =
            0; ///< The no-future path's cost up to there, if the guesses follow it.
    };

    /// Two costs of one path differ by rounding.
    static constexpr double tolerance = 1e-4;
    static constexpr std::size_t ring = 2 * max_channel_memory;

    /// Corrects the guesses, and returns the first symbol after those that it searched.
    std::size_t search_from(const detector_window& window, const std::ptrdiff_t first,
                            std::uint8_t* symbols)
    {
        d_departures.assign(1, {-2 * std::ptrdiff_t(ring), 0, 0, 0});
        forward_paths now;
        auto k = first;
        // With a short look-ahead the with-future cost can rise again, so older ones must run out.
        const std::ptrdiff_t wait = d_ahead < d_memory ? d_ahead : 1;
        for (std::ptrdiff_t settled = 0; settled < wait; ++k) {
            if (std::size_t(k) == window.symbols) {
                if (window.terminated &&
                    now.informed.cost + excess(now.informed, k + d_ahead, k + d_memory) <
                        now.plain.cost + excess(now.plain, k, k + d_memory))
                    now.plain = now.informed;
                break;
            }
            step(now, k, symbols[k], d_table.costs(window, k));
            d_informed[k % ring] = now.informed;
            const std::ptrdiff_t then = k - d_ahead;
            if (const path competitor = then < first ? path() : d_informed[then % ring];
                then >= 0 && competitor.cost + tolerance < now.plain.cost) {
                now.plain = competitor;
                now.plain_ahead = competitor.cost + excess(competitor, k + 1, k + 1 + d_ahead);
            }
            const bool alike = !reaches(now.plain, k + 1) && !reaches(now.informed, k + 1) &&
                               now.informed.cost + tolerance >= now.plain.cost;
            settled = alike ? settled + 1 : 0;
        }
        for (std::uint32_t i = now.plain.latest; i > 0; i = d_departures[i].earlier)
            symbols[d_departures[i].symbol] = std::uint8_t(d_departures[i].point);
        return k;
    }

    HWY_INLINE void step(forward_paths& now, std::ptrdiff_t k, transition guess, const float* costs)
    {
        if (d_ahead < d_memory) {
            now.plain_ahead += excess(now.plain, k + d_ahead, k + d_ahead + 1);
            now.informed.cost += excess(now.informed, k + d_ahead, k + d_ahead + 1);
        }
        sample error = d_uncertain.residual(k), correlation = d_uncertain.correlation(k);
        for_departures(now.plain, k, [&](std::size_t lag, sample change) {
            error -= d_model.taps[lag] * change;
            correlation -= d_overlaps[lag] * change;
        });
        const float first_tap = d_model.taps[0].real(), seen = d_overlaps[0].real();
        const auto penalty = [&](transition point) {
            return d_model.bias * (std::norm(d_points[guess]) - std::norm(d_points[point]));
        };
        const auto cost_ahead = [&](transition point) {
            const sample change = d_points[point] - d_points[guess];
            return now.plain_ahead +
                   (seen * std::norm(change) - 2 * (std::conj(change) * correlation).real() +
                    penalty(point));
        };

        const transition offered = decide(guess, correlation, seen, costs);
        if (const double cost = cost_ahead(offered); cost < now.informed.cost)
            now.informed = {extended(now.plain, k, guess, offered), cost};

        if (const transition point = decide(guess, first_tap * error, first_tap * first_tap, costs);
            point != guess) {
            now.plain_ahead = cost_ahead(point);
            now.plain = {extended(now.plain, k, guess, point), now.plain.cost + penalty(point)};
            error -= first_tap * (d_points[point] - d_points[guess]);
        }
        now.plain.cost += std::norm(error) - std::norm(d_uncertain.residual(k));
    }

    /// The best point for a decision that sees this much of the pulse's energy.
    HWY_INLINE transition decide(transition guess, sample correlation, float seen,
                                 const float* costs) const
    {
        if (std::norm(correlation + d_model.bias * d_points[guess]) < d_uncertain.limit(seen))
            return guess;
        const float_tag d;
        const float_vector extra = hn::Set(d, seen - std::norm(d_model.taps[0]));
        const auto fixed = [&](std::size_t slot) HWY_ATTR {
            return hn::MulAdd(hn::Load(d, &d_table.energy[slot]), extra, hn::Load(d, costs + slot));
        };
        return mark_of(
            best_transition(d_table, 0, d_mask, correlation + seen * d_points[guess], fixed),
            d_mask);
    }

    HWY_INLINE std::uint32_t extended(path before, std::ptrdiff_t k, transition guess,
                                      transition point)
    {
        if (point == guess)
            return before.latest;
        d_departures.push_back({k, d_points[point] - d_points[guess], before.latest, point});
        return std::uint32_t(d_departures.size() - 1);
    }

    /// Whether any departure still changes sample n.
    bool reaches(path which, std::ptrdiff_t n) const
    {
        return n - d_departures[which.latest].symbol <= d_memory;
    }

    /// Calls `use(lag, change)` for each departure that changes sample n.
    template <class Use>
    HWY_INLINE void for_departures(path which, std::ptrdiff_t n, const Use& use) const
    {
        for (; reaches(which, n); which.latest = d_departures[which.latest].earlier)
            use(n - d_departures[which.latest].symbol, d_departures[which.latest].change);
    }

    /// What a path's departures add to the squared errors of some later samples.
    double excess(path which, std::ptrdiff_t first, std::ptrdiff_t end) const
    {
        double sum = 0;
        for (std::ptrdiff_t n = first; n < end && reaches(which, n); ++n) {
            sample error = d_uncertain.residual(n);
            for_departures(which, n, [&](std::size_t lag, sample change) {
                error -= d_model.taps[lag] * change;
            });
            sum += std::norm(error) - std::norm(d_uncertain.residual(n));
        }
        return sum;
    }

    std::span<const sample> d_points;
    transition d_mask;
    transition_table d_table;
    all_pass d_all_pass;
    decision_feedback d_backward;
    uncertain_symbols d_uncertain;

    channel_model d_model;
    std::ptrdiff_t d_memory = 0, d_ahead = 0;
    /// The correlation of the look-ahead's taps with the pulse of a symbol this much earlier.
    std::vector<sample> d_overlaps;

    std::vector<departure> d_departures;
    path d_informed[ring]; ///< The with-future paths of the latest symbols.
};

} // namespace gr::mlse::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
