// SPDX-License-Identifier: GPL-3.0-or-later
#include "estimate/carrier_grid.h"

namespace gr::mlse
{
namespace
{
/// Deviations of the training's frequency that are searched, and the most steps on each side.
constexpr double sigmas = 3.5;
constexpr std::int64_t most_steps = 16;
} // namespace

void carrier_grid::start_from_training(channel_estimate& state, double middle)
{
    const symbol_range known = d_signal.word.fitted;
    state.sync.straighten_carrier(middle);
    state.sync.steer_clock(middle, 0, 1 / state.sync.rate - 1);
    // The outermost rows lean on decisions.
    d_fit.block().compare(d_source, state, known.first + state.centre() + 1,
                          known.end + state.centre() - 1);
    d_fit.fit_sync(state);
    state.sync.straighten_carrier(middle);
    state.sync.steer_clock(middle, 0, 1 / state.sync.rate - 1);
}

bool carrier_grid::run(acquired& result)
{
    channel_estimate& state = result.state;
    const symbol_range known = d_signal.word.fitted, frame = result.fitted,
                       rows{frame.first + state.centre(), frame.end + state.centre()};
    const std::int64_t centre = (known.first + known.end) / 2;
    const double middle = state.position_of(centre, state.centroid()),
                 tolerance = d_signal.phase_tolerance(),
                 step = 2 * tolerance / double(std::max(frame.end - centre, centre - frame.first)),
                 deviation = std::sqrt(6 * std::max(state.noise.in_band, state.noise.power) /
                                       state.energy() / std::pow(double(known.size()), 3));
    const sync_state before = state.sync;
    start_from_training(state, middle);
    const sync_state trained = state.sync;
    const auto tune_to = [&](std::int64_t i) {
        state.sync = trained;
        state.sync.steer_carrier(middle, {0, double(i) * step / double(state.sps), 0});
    };
    const std::int64_t steps = std::min(std::int64_t(sigmas * deviation / step) + 1, most_steps);
    std::pair<double, std::int64_t> best{std::numeric_limits<double>::max(), 0};
    for (std::int64_t i = -steps; i <= steps; ++i) {
        tune_to(i);
        d_decider.decide(result, frame);
        d_fit.block().compare(d_source, state, rows.first, rows.end);
        best = std::min(best, {d_fit.block().power(), i});
    }
    tune_to(best.second);
    if (sync_mismatch(before, state.sync, rows, state.sps) < tolerance * tolerance)
        return false;
    d_decider.decide(result, frame);
    return true;
}

} // namespace gr::mlse
