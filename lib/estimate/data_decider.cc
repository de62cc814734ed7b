// SPDX-License-Identifier: GPL-3.0-or-later
#include "estimate/data_decider.h"

#include "dsp/vector_ops.h"

namespace gr::mlse
{

void data_decider::find_phase(acquired& result, symbol_range symbols)
{
    channel_estimate& state = result.state;
    const drift_belief& ahead = result.quality.loops.carrier().belief();
    const auto is_unsure = [&](std::int64_t count) {
        return count > 0 && 4 * ahead.variance_at(ahead.time + double(count)) >
                                std::pow(d_signal.phase_tolerance(), 2);
    };
    const std::int64_t spare = 2 * phase_search::group + state.span() / 2;
    if (is_unsure(symbols.end - result.fitted.end))
        d_phase.run(state, {result.fitted.end, symbols.end + spare}, 1, ahead);
    if (is_unsure(result.fitted.first - symbols.first)) {
        // The fit knows as much at its start as at its end, with time reversed.
        drift_belief behind = ahead;
        behind.time =
            state.position_of(result.fitted.first + 4, state.centroid()) / double(state.sps);
        behind.covariance.p01 *= -1;
        behind.covariance.p12 *= -1;
        d_phase.run(state, {symbols.first - spare, result.fitted.first}, -1, behind,
                    state.sync.detail_at(behind.time * double(state.sps)));
    }
}

bool data_decider::decide(acquired& result, symbol_range symbols)
{
    channel_estimate& state = result.state;
    // The outermost symbols have little part in a fit.
    const symbol_range inner{symbols.first + 2, symbols.end - 2};
    const std::span<const sample> held = state.symbols.range(inner.first, inner.end);
    d_before.assign(held.begin(), held.end());
    const symbol_range training = d_signal.frame.training();
    const std::int64_t step = d_signal.step();
    if (symbols.first < training.first)
        d_equalizer.detect_back(state, {symbols.first - state.span(), training.first, true, 0});
    if (symbols.end > training.end)
        d_equalizer.detect(
            state, {training.end,
                    training.end + (symbols.end - training.end + state.span() + step) / step * step,
                    false, 0});
    // A change that is small beside the noise will not move the fit.
    constexpr double least_share = 0.1, long_fit = 2000; // The share grows with the symbols.
    const auto count = double(inner.size());
    return distance_squared(d_before, state.symbols.range(inner.first, inner.end)) >
           0.01 +
               std::max(least_share, count / long_fit) * d_equalizer.design().model.noise * count;
}

} // namespace gr::mlse
