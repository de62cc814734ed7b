// SPDX-License-Identifier: GPL-3.0-or-later
#include "sync/sync_loops.h"

#include <numbers>

namespace gr::mlse
{
namespace
{

constexpr double square(double x) { return x * x; }

/// Radians per symbol. The search leaves far less than this, so it says next to nothing.
constexpr double unknown_frequency = 0.03;

/// Each phase walk with each way in which the frequency moves. The probabilities make a steady
/// oscillator the likeliest, so that it costs such a link next to nothing to allow for the others.
std::vector<drift_model> carrier_models(double frequency_deviation)
{
    struct walk {
        double radians, probability; // Per symbol: from a crystal to a free-running VCO.
    };
    constexpr std::array<walk, 6> walks{
        {{2e-4, 0.72}, {2.5e-3, 0.12}, {6e-3, 0.08}, {0.013, 0.05}, {0.028, 0.02}, {0.06, 0.01}}};
    struct motion {
        double slope_noise, curvature_noise, curvature, probability;
    };
    constexpr std::array<motion, 4> motions{{
        {1e-14, 0, 0, 0.8}, // None.
        {1e-11, 1e-18, 1e-5,
         0.13}, // Warming up, or a fast satellite link: 1e-6 cycles per symbol squared.
        {1e-10, 1e-15, 4e-4, 0.06}, // A slow link from a low orbit: 1e-4.
        {1e-7, 1e-10, 4e-4, 0.01},  // Vibration, or a transmitter that is settling.
    }};
    std::vector<drift_model> models;
    for (const motion& m : motions)
        for (const walk& w : walks)
            models.push_back({{square(w.radians), m.slope_noise, m.curvature_noise},
                              square(frequency_deviation),
                              square(m.curvature),
                              std::log(m.probability * w.probability)});
    return models;
}

/// In samples, at two per symbol: crystals, then sound cards and RC oscillators that also wander.
constexpr std::array<drift_model, 4> clock_models{{
    {{1e-8, 1e-16, 0}, square(2 * 150e-6), 0, -0.105}, // 90% of clocks.
    {{1e-8, 1e-15, 0}, square(2 * 6e-3), 0, -2.66},    // 7%
    {{1e-6, 1e-11, 0}, square(2 * 6e-3), 0, -3.91},    // 2%
    {{1e-4, 1e-8, 0}, square(2 * 6e-3), 0, -4.61},     // 1%
}};

/// Moves each angle by whole periods to lie near those before it, as far as they can be trusted.
void unwrap(std::span<drift_measurement> angles, double period)
{
    const double step_variance = square(period / 12);
    double expected = 0;
    for (drift_measurement& seen : angles) {
        if (std::abs(seen.value - expected) > period / 2)
            seen.value -= period * std::round((seen.value - expected) / period);
        expected += (seen.value - expected) * step_variance / (step_variance + 4 * seen.variance);
    }
}

/// The phase between groups, as points of a track.
phase_track track_of(std::span<const drift_measurement> groups, std::span<const double> phases,
                     double sps)
{
    // It goes on level past each end, as far as the detector looks.
    constexpr std::size_t extra = 4;
    const double spacing = (groups[1].time - groups[0].time) * sps;
    phase_track track{groups[0].time * sps - extra * spacing, spacing,
                      std::vector(extra, phases.front())};
    track.phases.insert(track.phases.end(), phases.begin(), phases.end());
    track.phases.insert(track.phases.end(), extra, phases.back());
    return track;
}

} // namespace

void sync_loops::fit(const signal_model& signal, sync_state& sync, sync_errors& errors,
                     double period)
{
    static const std::vector<drift_model> unknown = carrier_models(unknown_frequency),
                                          given = carrier_models(0);
    d_sps = double(signal.sps);
    const double time = errors.phase.empty() ? sync.position / d_sps : errors.phase.front().time;
    const drift_state now = sync.carrier_at(time * d_sps);
    const bool on_carrier = signal.max_cfo == 0;
    const drift_state expected{0, on_carrier ? (signal.carrier_frequency() - now.slope) * d_sps : 0,
                               -now.curvature * d_sps * d_sps};
    d_carrier.start(on_carrier ? given : unknown, time, expected);
    d_clock.start(clock_models, errors.delay.empty() ? time : errors.delay.front().time,
                  {0, (1 / sync.rate - 1) * d_sps, 0});

    sync.detail.reset();
    const drift_state before = sync.carrier;
    const double origin = sync.carrier_origin;
    unwrap(errors.phase, period);
    update(sync, errors);
    const drift_model& model = d_carrier.best_model();
    if (errors.phase.size() < 3 || (model.noise.value < square(1e-3) && model.noise.slope < 1e-9))
        return;
    // The phase wanders, so no parabola fits all of these symbols.
    for (drift_measurement& seen : errors.phase)
        seen.value -= expected.at(seen.time - time);
    std::vector<double> phases;
    smooth_drift({time, {10, 0, 0, model.slope_variance, 0, model.curvature_variance}, model.noise},
                 errors.phase, false, phases);
    const auto change_at = [&](double at) {
        return sync.carrier_at(at * d_sps).value - before.at(at * d_sps - origin);
    };
    const double last = errors.phase.back().time;
    const double wraps = 2 * std::numbers::pi *
                         std::round((phases.back() + expected.at(last - time) - change_at(last)) /
                                    (2 * std::numbers::pi));
    for (std::size_t k = 0; k < phases.size(); ++k)
        phases[k] +=
            expected.at(errors.phase[k].time - time) - change_at(errors.phase[k].time) - wraps;
    sync.detail = std::make_shared<const phase_track>(track_of(errors.phase, phases, d_sps));
}

void sync_loops::update(sync_state& sync, const sync_errors& errors)
{
    if (!errors.phase.empty()) {
        const drift_state change = d_carrier.update(errors.phase);
        sync.steer_carrier(d_carrier.time() * d_sps, {change.value, change.slope / d_sps,
                                                      change.curvature / (d_sps * d_sps)});
    }
    if (!errors.delay.empty()) {
        const drift_state change = d_clock.update(errors.delay);
        sync.steer_clock(d_clock.time() * d_sps, change.value, change.slope / d_sps);
    }
}

} // namespace gr::mlse
