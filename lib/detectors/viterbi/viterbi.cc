// SPDX-License-Identifier: GPL-3.0-or-later
// Picks the layout and the metric width for each window.
#include "detectors/viterbi/viterbi.h"

#include "detectors/viterbi/viterbi_search.h"

#include <algorithm>
#include <bit>
#include <cmath>
#include <sstream>
#include <utility>

namespace gr::mlse
{
namespace
{

/// Past this, the metrics of all lanes no longer fit in the second-level cache.
constexpr unsigned most_states_across_time = 4096;
/// A shorter window gains nothing by 16-bit metrics. One under the second does not repay the search
/// for the channel's minimum distance.
constexpr std::size_t shortest_narrow_window = 384, shortest_searched_window = 3072;
/// Steps of a 16-bit lane. With a power of two, all the lanes would read from one set of the cache.
constexpr std::size_t longest_sub_block = 440;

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
        d_narrow_is_built = false;
        d_narrow_is_safe.reset();
        // Error events last longer with more memory, and with more levels on an axis.
        const double levels = d_wide.real ? d_wide.points : std::sqrt(d_wide.points);
        d_needs.lookahead =
            d_wide.memory == 0 ? 0 : 20 + 6 * d_wide.memory + std::size_t(4 * levels);
        d_needs.batch = suits_time()           ? longest_sub_block * metric_lanes(true)
                        : d_wide.states <= 256 ? 4096
                                               : 1024;
    }

    detector_needs needs() const override { return d_needs; }

    void detect(const detector_window& window, decisions& out) override
    {
        out.symbols.resize(window.symbols);
        const path_search search{window.samples.first(window.symbols), window.pins,
                                 window.terminal_metrics};
        if (d_wide.memory == 0)
            return search_memoryless(d_wide, search, out.symbols.data());
        const bool narrow = window.symbols >= shortest_narrow_window && window.pins.empty() &&
                            narrow_metrics(window.symbols >= shortest_searched_window);
        const std::size_t most_steps = worth_across_time(window.symbols, narrow);
        if (most_steps == 0 || !search_across_time(narrow ? d_narrow : d_wide, search, most_steps,
                                                   d_memory, out.symbols.data()))
            search_across_states(d_wide, search, d_memory, out.symbols.data());
    }

    fields describe() const override
    {
        return {{"detector", "viterbi"},
                {"states", std::int64_t(d_wide.states)},
                {"metric_bits", std::int64_t(narrow_metrics(true) ? 16 : 32)}};
    }

private:
    bool suits_time() const
    {
        return std::has_single_bit(d_wide.points) && d_wide.points <= 16 && d_wide.memory > 0 &&
               d_wide.states <= most_states_across_time && metric_lanes(false) > 1;
    }

    bool narrow_metrics(bool searches) const
    {
        if (!suits_time() || d_wide.points > 4)
            return false;
        if (!std::exchange(d_narrow_is_built, true))
            d_narrow.build(d_task, d_model, true);
        if (!searches)
            return narrow_is_plainly_safe(d_narrow, d_task, d_model);
        if (!d_narrow_is_safe)
            d_narrow_is_safe = narrow_is_safe(d_narrow, d_task, d_model);
        return *d_narrow_is_safe;
    }

    /// The steps across time that are worth a try before the search across states; perhaps none.
    std::size_t worth_across_time(std::size_t symbols, bool narrow) const
    {
        if (!suits_time())
            return 0;
        // Rough cycles for a step. Across states, a step also waits for the one before.
        const std::size_t states = d_wide.states, points = d_wide.points;
        const std::size_t time_cost = 15 + states * (2 * points + 2) / 4;
        const std::size_t states_cost =
            std::max<std::size_t>(30, 10 + 3 * states * points / metric_lanes(false));
        const std::size_t steps = symbols * states_cost / time_cost;
        const std::size_t to_meet = 24 + 3 * std::size_t(std::countr_zero(states));
        const std::size_t sub_block = symbols / metric_lanes(narrow);
        if (symbols <= to_meet || steps <= sub_block + to_meet)
            return 0;
        return std::min(steps, 4 * sub_block + 8 * to_meet); // In silence they never meet.
    }

    detector_task d_task;
    channel_model d_model;
    detector_needs d_needs{.takes_terminal_metrics = true};
    viterbi_metric d_wide;
    mutable viterbi_metric d_narrow; ///< Built when first asked for.
    mutable bool d_narrow_is_built = false;
    mutable std::optional<bool> d_narrow_is_safe;
    search_memory d_memory;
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
