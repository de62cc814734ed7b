// SPDX-License-Identifier: GPL-3.0-or-later
#include "estimate/path_tracker.h"

#include "estimate/path_estimates.h"
#include "estimate/sync_meter.h"

namespace gr::mlse
{

// The gains and thresholds here are empirical. benchmarks/shortwave.py shows their effect.

void path_tracker::start(const sync_loops& loops, std::int64_t row)
{
    d_loops = loops;
    d_measured = row;
}

std::int64_t path_tracker::predictable(const path_model& model, std::int64_t row,
                                       std::int64_t most) const
{
    constexpr double share_of_noise = 0.3, least = 48, share_of_signal = 1e-3, shrink = 0.8;
    const auto sps = double(model.sps);
    const drift_belief& clock = d_loops.clock().belief();
    const double start = model.sync.position_of(double(row) * sps) / sps,
                 limit = clock.variance_at(start) +
                         (share_of_noise * model.noise / model.energy() + share_of_signal) * sps *
                             sps / typical_bandwidth;
    auto length = double(most);
    while (model.sps > 1 && length > least && clock.variance_at(start + length) > limit)
        length *= shrink;
    return std::int64_t(length);
}

void path_tracker::steer_carrier(path_model& model, const path_fit& fit, symbol_range rows,
                                 bool learns)
{
    // Fading turns the gains too, but then they also move in other ways.
    constexpr double coherent = 0.9, fading_gain = 0.35, drift_gain = 0.05, drift_memory = 1024;
    constexpr double still = 0.05, significant = 20; // Cycles of the spread; squared deviations.
    constexpr double sure_drift_gain = 0.3;
    constexpr std::int64_t least_halved = 192; // Rows whose two halves each show a rate.
    const symbol_range seen{fit.rows().first, rows.end};
    const std::int64_t middle = (seen.first + seen.end) / 2;
    const gain_turning whole = turning_in(fit, seen);
    const double sps = double(model.sps), sureness = std::pow(whole.coherence, 4);
    double drift = learns ? (drift_gain + sure_drift_gain * sureness) * whole.rate *
                                std::min(double(rows.size()) / drift_memory, 1.0) / drift_memory
                          : 0;
    const bool common = whole.coherence > coherent || model.spread() * double(seen.size()) < still;
    if (common && seen.size() >= least_halved) {
        const gain_turning early = turning_in(fit, {seen.first, middle}),
                           late = turning_in(fit, {middle, seen.end});
        if (std::pow(late.rate - early.rate, 2) > significant * (early.variance + late.variance))
            drift = (late.rate - early.rate) / double(seen.size());
    }
    model.sync.steer_carrier(
        model.sync.position_of(double(middle) * sps),
        {0, whole.rate * (common ? 1 : fading_gain + (1 - fading_gain) * sureness) / sps,
         drift / (sps * sps)});
}

double path_tracker::steer(sampler& source, path_model& model, path_fit& fit,
                           const soft_symbols& symbols, symbol_range rows, bool afresh)
{
    const sync_state before = model.sync;
    learner.measure_delays(model, fit, symbols, {afresh ? rows.first : d_measured, rows.end},
                           d_errors.delay);
    if (!d_errors.delay.empty()) {
        afresh ? d_loops.fit(d_signal, model.sync, d_errors) : d_loops.update(model.sync, d_errors);
        d_measured = rows.end;
    }
    const double moved = sync_mismatch(before, model.sync, rows, model.sps) * model.energy();
    const auto [offset, variance] = fit.dc_error(source, model);
    const auto share = float(std::max(0.25, 1 - 2 * variance / (std::norm(offset) + 1e-30)));
    model.sync.dc += offset * share / model.sync.gain;
    return moved + std::norm(offset * share) * double(model.sps);
}

} // namespace gr::mlse
