// SPDX-License-Identifier: GPL-3.0-or-later
// The Viterbi search with a sub-block of time in each lane.
#include "detectors/viterbi/viterbi_search.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "detectors/viterbi/viterbi_time.cc"
#include <hwy/foreach_target.h>

#include "detectors/viterbi/viterbi_trace-inl.h"

HWY_BEFORE_NAMESPACE();
namespace gr::mlse::HWY_NAMESPACE
{
namespace hn = hwy::HWY_NAMESPACE;

#if HWY_TARGET != HWY_SCALAR
template <class Metric, unsigned Points>
bool search_in_lanes(const viterbi_metric& metric, const path_search& search,
                     std::size_t most_steps, search_memory& memory, std::uint8_t* symbols)
{
    const lane_layout<Metric, Points> split(search.z.size(), metric.memory);
    forward_pass<Metric, Points> forward(metric, search, split, memory);
    if (!forward.run(most_steps))
        return false;
    const traceback<Metric, Points> trace(forward, split, metric.states, memory);
    split.collect(trace.run(forward.best_end(search.terminal_metrics)), memory, symbols);
    return true;
}
#endif

bool across_time([[maybe_unused]] const viterbi_metric& metric,
                 [[maybe_unused]] const path_search& search,
                 [[maybe_unused]] std::size_t most_steps, [[maybe_unused]] search_memory& memory,
                 [[maybe_unused]] std::uint8_t* symbols)
{
#if HWY_TARGET != HWY_SCALAR
    using wide = std::int32_t;
    const auto run = metric.narrow        ? (metric.points == 2 ? search_in_lanes<std::int16_t, 2>
                                                                : search_in_lanes<std::int16_t, 4>)
                     : metric.points == 2 ? search_in_lanes<wide, 2>
                     : metric.points == 4 ? search_in_lanes<wide, 4>
                     : metric.points == 8 ? search_in_lanes<wide, 8>
                                          : search_in_lanes<wide, 16>;
    return run(metric, search, most_steps, memory, symbols);
#else
    return false;
#endif
}

std::size_t lane_count(bool narrow)
{
    return narrow ? hn::Lanes(hn::ScalableTag<std::int16_t>())
                  : hn::Lanes(hn::ScalableTag<std::int32_t>());
}

} // namespace gr::mlse::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::mlse
{
HWY_EXPORT(across_time);
HWY_EXPORT(lane_count);

bool search_across_time(const viterbi_metric& metric, const path_search& search,
                        std::size_t most_steps, search_memory& memory, std::uint8_t* symbols)
{
    return HWY_DYNAMIC_DISPATCH(across_time)(metric, search, most_steps, memory, symbols);
}

std::size_t metric_lanes(bool narrow) { return HWY_DYNAMIC_DISPATCH(lane_count)(narrow); }

} // namespace gr::mlse
#endif
