// SPDX-License-Identifier: GPL-3.0-or-later
#include "estimate/lms_tracker.h"

#include "dsp/pulses.h"
#include "dsp/vector_ops.h"

#include <array>
#include <numeric>

namespace gr::mlse
{
namespace
{

// The values here make the fewest errors on the six rays of benchmarks/reduced_paper.py, and on the
// still channels of benchmarks/receiver.py.

/// The steps that compete, as multiples of the usual ones. The first is used until another proves
/// better.
constexpr std::array candidate_steps{0.35, 0.12, 1.0, 2.5};
/// Symbols over which they are compared.
constexpr double comparison_memory = 512;
/// A filter that leaves this many times the best one's noise goes on from the best one's taps.
constexpr double left_behind = 1.2;
/// Symbols added to each end of the filter, as room for the channel to move into.
constexpr std::int64_t spare_symbols = 2;
/// The share of an error that a block corrects, in each loop.
constexpr double carrier_gain = 0.4, clock_gain = 0.1;
/// The first filter is cut where the rest would add this share to the noise.
constexpr double filter_tolerance = 2e-3;
/// A linear equalizer reaches this many symbols beyond the pulse, or this many times the channel's
/// memory. Each further tap would add more noise by its adaptation than it removes.
constexpr std::int64_t linear_reach = 16, linear_reach_per_lag = 3;

/// Blocks over which the decisions' error is averaged.
constexpr std::int64_t judged_blocks = 4;
/// The filters are behind if that has grown so many times, to where errors begin,
constexpr double lag_growth = 1.6, error_free_mse = 0.07;
/// while the channel's estimate leaves at most this many times its usual residual.
constexpr double good_fit = 2;

} // namespace

void lms_tracker::start(const fit_quality& quality)
{
    start_filters(quality);
    d_forward = false;
    d_equalizer.forget();
    d_equalizer.tune(d_estimate, pass::coded);
}

void lms_tracker::predict(double symbol, pass purpose)
{
    predict_taps(symbol);
    if (!d_forward)
        d_equalizer.tune(d_estimate, purpose);
}

void lms_tracker::prepare(symbol_range block, int direction, pass purpose)
{
    if (!d_forward)
        return kalman_tracker::prepare(block, direction, purpose);
    predict_taps(double(block.first + block.end) / 2);
    if (d_behind)
        begin_forward();
}

fit_report lms_tracker::assess(symbol_range block, const symbol_window& window)
{
    fit_report report = kalman_tracker::assess(block, window);
    report.retry = false;
    report.training_loss.reset();
    if (d_forward && !d_signal.config.step && covers(window, block))
        watch_lag(block, window, report);
    return report;
}

/// LMS is slow where the channel is weak, so it can lose a zero that crosses the unit circle.
void lms_tracker::watch_lag(symbol_range block, const symbol_window& window,
                            const fit_report& report)
{
    const double mse = d_equalizer.normalized_mse(block.first - window.first, block.size());
    d_mse += (mse - d_mse) / double(std::min(++d_judged, judged_blocks));
    if (d_judged <= judged_blocks)
        d_first_mse = d_mse;
    d_behind =
        d_mse > std::max(lag_growth * d_first_mse, error_free_mse) && report.excess < good_fit;
}

void lms_tracker::update(symbol_range block, const symbol_window& window, const fit_report& report)
{
    if (learn(block, covers(window, block), report, !d_forward) && d_forward)
        adapt(block);
}

lms_target lms_tracker::target_kind() const
{
    if (d_signal.config.detector.name == "adaptive_efdfa")
        return lms_target::predictive;
    return d_equalizer.form() == observation::matched ? lms_target::symmetric
                                                      : lms_target::one_sided;
}

/// Also sets the model that goes with it.
filter_taps lms_tracker::first_filter(lms_target kind)
{
    prefilter design = d_equalizer.design();
    if (kind == lms_target::symmetric)
        d_equalizer.designer().design_symmetric(design.model.memory(), filter_tolerance, design);
    if (kind == lms_target::predictive) {
        const std::int64_t reach =
            std::max(linear_reach, linear_reach_per_lag * design.model.memory());
        design.filter = d_equalizer.tune_predictive(
            d_estimate, std::size_t((d_estimate.span() + reach) * d_estimate.sps));
        design.model = d_equalizer.design().model;
    }
    d_model = design.model;
    filter_taps& filter = design.filter;
    const std::int64_t spare = spare_symbols * d_estimate.sps,
                       pulse_end = std::int64_t(filter.back) + std::ssize(d_estimate.taps);
    reframe(filter.taps, -spare, std::max(std::ssize(filter.taps), pulse_end) + 2 * spare);
    filter.back += spare;
    return filter;
}

void lms_tracker::begin_forward()
{
    d_forward = true;
    d_behind = false;
    d_judged = 0;
    // Its loop has no state for a drift, and could not correct a wrong one.
    d_estimate.sync.carrier.curvature = 0;
    d_equalizer.forget();
    d_equalizer.tune(d_estimate, pass::final);
    const lms_target kind = target_kind();
    const filter_taps filter = first_filter(kind);
    std::vector<sample> target = d_model.taps;
    if (kind == lms_target::predictive)
        for (sample& tap : target)
            tap /= d_model.taps[0].real();
    d_candidates.clear();
    if (const std::optional<double> step = d_signal.config.step)
        d_candidates.push_back({{kind, filter, target, *step}});
    else
        for (const double candidate_step : candidate_steps)
            d_candidates.push_back({{kind, filter, target, candidate_step}});
    d_best = 0;
    publish();
}

void lms_tracker::adapt(symbol_range block)
{
    const std::int64_t memory = d_model.memory(), sps = d_estimate.sps;
    d_runner.set(d_filter, unsigned(sps));
    const std::span<const sample> samples =
        d_equalizer.input(d_estimate, block.first * sps - std::int64_t(d_filter.back),
                          d_runner.span_of(std::size_t(block.size())));
    const lms_block lesson{
        std::size_t(block.size()), std::size_t(sps), samples,
        d_equalizer.plain_symbols(d_estimate, block.first - memory, block.end + memory),
        d_signal.constellation.real};
    const double kept = std::exp(-double(block.size()) / comparison_memory);
    for (candidate& each : d_candidates) {
        each.recent_noise = kept * each.recent_noise + each.filter.assess(lesson);
        each.filter.adapt(lesson);
    }
    d_estimate.sync.move_anchor((block.first + block.end) / 2 * sps +
                                std::ssize(d_estimate.taps) / 2);
    steer(samples);
    choose();
    publish();
}

void lms_tracker::choose()
{
    const auto best = std::ranges::min_element(d_candidates, {}, &candidate::recent_noise);
    d_best = std::size_t(best - d_candidates.begin());
    for (candidate& each : d_candidates)
        if (each.recent_noise > left_behind * best->recent_noise) {
            each.filter.take_over(best->filter);
            each.recent_noise = std::midpoint(each.recent_noise, best->recent_noise);
        }
}

// Equations 60 and 61, each with a second-order term.
void lms_tracker::steer(std::span<const sample> samples)
{
    sync_state& sync = d_estimate.sync;
    const std::span<const sample> outputs = d_candidates[d_best].filter.outputs(),
                                  errors = d_candidates[d_best].filter.errors();
    const auto length = double(outputs.size() * d_estimate.sps);
    const double share = double(outputs.size()) / block_symbols;
    if (!d_estimate.real_input) {
        const double sensed = energy(outputs) * (d_signal.constellation.real ? 0.5 : 1) + 1e-9;
        const double error = std::clamp(inner(errors, outputs.data()).imag() / sensed, -0.5, 0.5);
        const double gain = share * carrier_gain;
        sync.steer_carrier(sync.position, {gain * error, gain * gain / 6 * error / length, 0});
    }
    if (d_estimate.sps == 1)
        return;
    filter_taps slope{{}, d_filter.back};
    differentiate(d_filter.taps, slope.taps);
    std::vector<sample> falling(outputs.size()); // Minus the output's derivative.
    d_runner.set(slope, unsigned(d_estimate.sps));
    d_runner.run(samples.data(), falling);
    const double error =
        std::clamp(inner(errors, falling.data()).real() / (energy(falling) + 1e-9), -0.5, 0.5);
    const double gain = share * clock_gain;
    sync.steer_clock(sync.position, gain * error, gain * gain / 4 * error / length);
}

void lms_tracker::publish()
{
    const lms_filter& best = d_candidates[d_best].filter;
    const float gain = d_model.taps[0].real();
    d_filter = best.filter();
    d_model.taps = best.target();
    prefilter& design = d_equalizer.design();
    if (target_kind() != lms_target::predictive) {
        design.filter = d_filter;
        design.model = d_model;
        return d_equalizer.adopt();
    }
    for (sample& tap : d_model.taps)
        tap *= gain;
    // The equalizer and the predictor as one filter.
    const std::size_t sps = d_signal.sps, memory = d_model.memory(), size = d_filter.taps.size();
    design.filter = {std::vector<sample>(size + memory * sps), d_filter.back + memory * sps};
    design.model = d_model;
    for (std::size_t l = 0; l <= memory; ++l)
        fir_add({&d_model.taps[l], 1}, d_filter.taps.data(),
                std::span(design.filter.taps).subspan((memory - l) * sps, size));
    d_equalizer.adopt_predictive(d_filter);
}

} // namespace gr::mlse
