// SPDX-License-Identifier: GPL-3.0-or-later
#include "estimate/lms_tracker.h"

#include "dsp/pulses.h"
#include "dsp/vector_ops.h"

#include <bit>

namespace gr::mlse
{
namespace
{

/// Steps for one symbol, normalised by the power that each acts on. The filter's adds about 2% to
/// the noise.
constexpr float filter_step = 0.04F, target_step = 0.002F, predictor_step = 0.001F;
/// The share of an error that a block corrects, in each loop.
constexpr double carrier_gain = 0.4, clock_gain = 0.1;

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
}

fit_report lms_tracker::assess(symbol_range block, const symbol_window& window)
{
    fit_report report = kalman_tracker::assess(block, window);
    report.retry = false;
    report.training_loss.reset();
    return report;
}

void lms_tracker::update(symbol_range block, const symbol_window& window, const fit_report& report)
{
    if (learn(block, covers(window, block), report, !d_forward) && d_forward)
        adapt(d_estimate, block.first, block.end);
}

void lms_tracker::begin_forward()
{
    const channel_estimate& state = d_estimate;
    d_forward = true;
    // Its loop has no state for a drift, and could not correct a wrong one.
    d_estimate.sync.carrier.curvature = 0;
    d_equalizer.forget();
    d_equalizer.tune(state, pass::final);
    prefilter design = d_equalizer.design();
    d_model = design.model;
    if (d_predicts) {
        d_predictor = d_model.taps;
        for (sample& tap : d_predictor)
            tap /= d_model.taps[0].real();
        d_earlier_errors.assign(d_model.memory(), {});
        d_error_power = d_model.bias / std::norm(d_model.taps[0]);
        d_equalizer.designer().design(0, observation::whitened, 2e-3, design);
        for (sample& tap : design.filter.taps)
            tap /= design.model.taps[0].real();
        design.model.taps = {1.F};
    } else if (d_equalizer.form() == observation::matched) {
        d_equalizer.designer().design_symmetric(d_model.memory(), 2e-3, design);
        d_model = design.model;
    }
    d_target = design.model.taps;
    // Room for the channel to move into.
    const std::int64_t spare = 2 * state.sps;
    d_filter = {design.filter.taps, design.filter.back + spare};
    reframe(d_filter.taps, -spare,
            std::max(std::ssize(d_filter.taps),
                     std::int64_t(design.filter.back) + std::ssize(state.taps)) +
                2 * spare);
    publish();
}

void lms_tracker::adapt(channel_estimate& state, std::int64_t first, std::int64_t end)
{
    d_runner.set(d_filter, unsigned(state.sps));
    d_output.resize(std::size_t(end - first));
    const auto x = d_equalizer.input(state, first * state.sps - std::int64_t(d_filter.back),
                                     d_runner.span_of(d_output.size()));
    d_runner.run(x.data(), d_output);
    find_errors(state, first, end - first);
    state.sync.move_anchor((first + end) / 2 * state.sps + std::ssize(state.taps) / 2);
    steer(state, x);
    adapt_filter(x);
    if (d_predicts)
        adapt_predictor();
    else
        adapt_target(state, first);
    publish();
}

// Equation 56.
void lms_tracker::find_errors(channel_estimate& state, std::int64_t first, std::int64_t count)
{
    const std::int64_t memory = std::ssize(d_target) - 1;
    std::vector<sample> taps(d_target.rbegin(), d_target.rend());
    if (!d_predicts && d_equalizer.form() == observation::matched)
        for (std::int64_t l = 1; l <= memory; ++l)
            taps.push_back(std::conj(d_target[l]));
    for (sample& tap : taps)
        tap = -tap;
    d_error = d_output;
    fir_add(taps, d_equalizer.plain_symbols(state, first - memory, first + count + memory).data(),
            d_error);
    if (d_signal.constellation.real)
        for (sample& error : d_error)
            error = error.real();
}

// Equations 60 and 61, each with a second-order term.
void lms_tracker::steer(channel_estimate& state, std::span<const sample> x)
{
    const auto samples = double(d_output.size() * state.sps);
    const double share = double(d_output.size()) / block_symbols;
    if (!state.real_input) {
        const double sensed = energy(d_output) * (d_signal.constellation.real ? 0.5 : 1) + 1e-9;
        const double error = std::clamp(inner(d_error, d_output.data()).imag() / sensed, -0.5, 0.5);
        state.sync.steer_carrier(state.sync.position,
                                 {share * carrier_gain * error,
                                  share * share * carrier_gain * carrier_gain / 6 * error / samples,
                                  0});
    }
    if (state.sps == 1)
        return;
    filter_taps slope{{}, d_filter.back};
    differentiate(d_filter.taps, slope.taps);
    std::vector<sample> falling(d_output.size()); // Minus the output's derivative.
    d_runner.set(slope, unsigned(state.sps));
    d_runner.run(x.data(), falling);
    const double error =
        std::clamp(inner(d_error, falling.data()).real() / (energy(falling) + 1e-9), -0.5, 0.5);
    state.sync.steer_clock(state.sync.position, share * clock_gain * error,
                           share * share * clock_gain * clock_gain / 4 * error / samples);
}

// Equation 58.
void lms_tracker::adapt_filter(std::span<const sample> x)
{
    const std::size_t sps = d_signal.sps, size = d_filter.taps.size();
    std::vector<sample> spaced((d_error.size() - 1) * sps + 1), gradient(size);
    for (std::size_t k = 0; k < d_error.size(); ++k)
        spaced[k * sps] = d_error[k];
    correlate(spaced, x.data(), gradient);
    const float power = energy(x) / float(x.size()) + 1e-9F;

    const sample step = -filter_step / (power * float(std::max<std::size_t>(size, 32)));
    fir_add({&step, 1}, gradient.data(), d_filter.taps);
}

// Equations 59 and 62.
void lms_tracker::adapt_target(channel_estimate& state, std::int64_t first)
{
    const std::int64_t memory = std::ssize(d_target) - 1;
    std::vector<sample> lags(2 * memory + 1);
    correlate(d_error,
              d_equalizer.plain_symbols(state, first - memory, first + std::ssize(d_error) + memory)
                  .data(),
              lags);
    const float step = target_step * std::min(1.F, 8 / float(memory + 1));
    for (std::int64_t l = 1; l <= memory; ++l)
        d_target[l] += d_equalizer.form() == observation::matched
                           ? step / 2 * (lags[memory - l] + std::conj(lags[memory + l]))
                           : step * lags[memory - l];
    d_model.taps = d_target;
}

void lms_tracker::adapt_predictor()
{
    const std::size_t order = d_earlier_errors.size();
    d_earlier_errors.insert(d_earlier_errors.end(), d_error.begin(), d_error.end());
    std::vector<sample> white(d_error.size()), lags(order);
    fir(std::vector<sample>(d_predictor.rbegin(), d_predictor.rend()), d_earlier_errors.data(),
        white);
    correlate(white, d_earlier_errors.data(), lags);
    const float power = std::max(energy(d_error) / float(d_error.size()), float(d_error_power));
    const float step = predictor_step * std::min(1.F, 12 / float(order + 1)) / power;
    for (std::size_t l = 1; l <= order; ++l)
        d_predictor[l] -= step * lags[order - l];
    d_earlier_errors.erase(d_earlier_errors.begin(),
                           d_earlier_errors.end() - std::ptrdiff_t(order));
    const float gain = d_model.taps[0].real();
    std::ranges::transform(d_predictor, d_model.taps.begin(),
                           [&](sample tap) { return tap * gain; });
}

void lms_tracker::publish()
{
    prefilter& design = d_equalizer.design();
    design.model = d_model;
    design.filter = d_filter;
    if (d_predicts) { // The equalizer and the predictor as one filter.
        const std::size_t sps = d_signal.sps, memory = d_model.memory();
        design.filter = {std::vector<sample>(d_filter.taps.size() + memory * sps),
                         d_filter.back + memory * sps};
        for (std::size_t l = 0; l <= memory; ++l)
            fir_add(
                {&d_model.taps[l], 1}, d_filter.taps.data(),
                std::span(design.filter.taps).subspan((memory - l) * sps, d_filter.taps.size()));
    }
    d_equalizer.adopt();
}

} // namespace gr::mlse
