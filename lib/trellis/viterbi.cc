// SPDX-License-Identifier: GPL-3.0-or-later
// Picks the layout and the metric width for each window, and joins what the lanes found.
#include "trellis/viterbi.h"

#include "trellis/viterbi_search.h"

#include <algorithm>
#include <cmath>
#include <numeric>
#include <sstream>

namespace gr::mlse
{
namespace
{

/// Past this, the metrics of all lanes no longer fit in the second-level cache.
constexpr unsigned most_states_across_time = 4096;
/// A shorter window does not repay the search for the channel's minimum distance.
constexpr std::size_t shortest_narrow_window = 3072;

class viterbi : public detector
{
public:
    explicit viterbi(detector_task task) : d_task(std::move(task)) {}

    observation form() const override { return observation::matched; }

    void check_memory(unsigned memory) const override
    {
        check_full_trellis(d_task.points.size(), memory);
    }

    void set_channel(const channel_model& model) override
    {
        d_model = model;
        d_wide.build(d_task, model, false);
        d_narrow_is_safe.reset();
    }

    detector_needs needs() const override
    {
        // Error events last longer with more memory, and with more levels on an axis.
        const double levels = d_wide.real ? d_wide.points : std::sqrt(d_wide.points);
        const std::size_t lookahead =
            d_wide.memory == 0 ? 0 : 20 + 6 * d_wide.memory + std::size_t(4 * levels);
        const std::size_t batch = suits_time()           ? 512 * metric_lanes(true)
                                  : d_wide.states <= 256 ? 4096
                                                         : 1024;
        return {.lookahead = lookahead, .batch = batch, .takes_end_gains = true};
    }

    void detect(const detector_window& window, decisions& out) override
    {
        out.symbols.resize(window.symbols);
        const path_search whole{
            window.samples.first(window.symbols), {}, window.pins, window.end_gains};
        if (d_wide.memory == 0)
            return search_memoryless(d_wide, whole, out.symbols.data());
        const bool narrow =
            suits_time() && window.symbols >= shortest_narrow_window && narrow_metrics();
        const stretches plan = plan_for(window.symbols, narrow);
        if (!window.pins.empty() || plan.lanes == 0) {
            search_across_states(d_wide, whole, d_memory, out.symbols.data());
            return;
        }
        const viterbi_metric& metric = narrow ? d_narrow : d_wide;
        join(whole, plan, search_across_time(metric, narrow, whole, plan, d_memory), metric.scale,
             out.symbols);
    }

    fields describe() const override
    {
        return {{"detector", "viterbi"},
                {"states", std::int64_t(d_wide.states)},
                {"metric_bits", std::int64_t(suits_time() && narrow_metrics() ? 16 : 32)}};
    }

private:
    /// With more points, a state's successors fill a vector, and searching across states is as
    /// fast.
    bool suits_time() const
    {
        return (d_wide.points == 2 || d_wide.points == 4) && d_wide.memory > 0 &&
               d_wide.states <= most_states_across_time && metric_lanes(false) > 1;
    }

    bool narrow_metrics() const
    {
        if (!d_narrow_is_safe) {
            d_narrow.build(d_task, d_model, true);
            d_narrow_is_safe = narrow_is_safe(d_narrow, d_task, d_model);
        }
        return *d_narrow_is_safe;
    }

    /// Steps that a lane needs to forget its cold start, and again to settle at its end.
    std::size_t overlap() const { return 16 + 2 * std::max(d_wide.memory * d_wide.index_bits, 4U); }

    /// Has no lanes if the overlaps would cost more than the layout gains.
    stretches plan_for(std::size_t symbols, bool narrow) const
    {
        const std::size_t lanes = metric_lanes(narrow), both = 2 * overlap();
        if (!suits_time() || symbols < 2 * both + lanes)
            return {};
        const std::size_t needed = (symbols - both + lanes - 1) / lanes + both;
        const std::size_t steps = (needed + lanes - 1) / lanes * lanes;
        // Rough cycles for a step. Across states, a step also waits for the one before.
        const std::size_t states = d_wide.states, points = d_wide.points;
        const std::size_t time_cost = 15 + states * (points + 4) / 2;
        const std::size_t states_cost =
            std::max<std::size_t>(30, 10 + 3 * states * points / metric_lanes(false));
        if (steps > symbols || steps * time_cost > symbols * states_cost)
            return {};
        return {lanes, steps, steps - both, symbols};
    }

    /// Neighbouring lanes meet in the middle of their overlap. They must agree there on the state
    /// and on the metrics; a run of symbols that a null in the channel hides can outlast the
    /// overlap. Where they do not, the search is repeated from the last seam that held.
    void join(const path_search& whole, const stretches& plan, const lane_paths& paths,
              double scale, std::vector<std::uint8_t>& symbols)
    {
        std::array<std::size_t, 32> seams{};
        std::array<bool, 32> holds{};
        const std::uint8_t* found = paths.symbols;
        for (std::size_t lane = 0; lane < plan.lanes; ++lane, found += plan.steps) {
            const std::size_t skip = lane == 0 ? 0 : overlap();
            seams[lane] = plan.start(lane) + skip;
            std::uint8_t* seam = &symbols[seams[lane]];
            holds[lane] =
                lane == 0 ||
                (std::equal(seam - d_wide.memory, seam, found + skip - d_wide.memory) &&
                 (plan.start(lane) != lane * plan.spacing || paths.mismatch[lane - 1] < scale / 8));
            std::copy(found + skip, found + plan.steps, seam);
        }
        std::size_t mended = 0;
        for (std::size_t lane = 1; lane < plan.lanes; ++lane) {
            const std::size_t first = std::max(mended, seams[lane - 1]);
            for (std::size_t reach = overlap(); !holds[lane] && mended < seams[lane]; reach *= 2)
                mended =
                    search_again(whole, first, seams[lane] + reach, reach + overlap(), symbols);
        }
    }

    /// Searches on from the state at `first`. If the path has settled by `met`, given `margin` more
    /// symbols, and is there the lanes' path again, it replaces theirs. Returns how far, or 0.
    std::size_t search_again(const path_search& whole, std::size_t first, std::size_t met,
                             std::size_t margin, std::vector<std::uint8_t>& symbols)
    {
        const std::size_t end = std::min(symbols.size(), met + margin);
        path_search part{whole.z.subspan(first, end - first), {}, {}, {}, met - first};
        if (end == symbols.size()) {
            met = end;
            part.end_gains = whole.end_gains;
            part.settled = 0;
        }
        if (first > 0)
            part.first_state = std::accumulate(
                &symbols[first - d_wide.memory], &symbols[first], 0U,
                [&](unsigned state, std::uint8_t a) { return state * d_wide.points + a; });
        d_again.resize(part.z.size());
        const auto kept = d_again.begin() + std::ptrdiff_t(met - first);
        if (!search_across_states(d_wide, part, d_memory, d_again.data()) ||
            (met < end && !std::equal(kept - d_wide.memory, kept, &symbols[met - d_wide.memory])))
            return 0;
        std::copy(d_again.begin(), kept, &symbols[first]);
        return met;
    }

    detector_task d_task;
    channel_model d_model;
    viterbi_metric d_wide;
    mutable viterbi_metric d_narrow; ///< Built when first asked for.
    mutable std::optional<bool> d_narrow_is_safe;
    search_memory d_memory;

    std::vector<std::uint8_t> d_again;
};

} // namespace

std::unique_ptr<detector> make_viterbi(const detector_task& task)
{
    return std::make_unique<viterbi>(task);
}

void check_full_trellis(std::size_t points, unsigned memory, unsigned code_states)
{
    const double states = code_states * std::pow(double(points), memory);
    if (states <= max_trellis_states)
        return;
    std::ostringstream message;
    message << points << " points and a memory of " << memory << " symbols need " << states
            << " states, and the limit is " << max_trellis_states
            << ": give a smaller memory, which shortens the channel with a filter, or use a "
               "reduced search (m_algorithm_equalizer, rsse_equalizer or efdfa_equalizer)";
    throw std::invalid_argument(message.str());
}

} // namespace gr::mlse
