// SPDX-License-Identifier: GPL-3.0-or-later
#include "estimate/adaptive_equalizer.h"

#include "detectors/ep/ep.h"
#include "dsp/sample_sums.h"
#include "dsp/vector_ops.h"
#include "equalize/matched_filter.h"
#include "estimate/backward_efdfa.h"
#include "trellis/model.h"

#include <bit>

namespace gr::mlse
{
namespace
{
/// Symbols. Decisions further from an open end gain little from more, unless one strong echo links
/// them to it. A detector then asks for more than so many memories.
constexpr std::size_t longest_lookahead = 1024, usual_memories = 5;

/// A sequence search on Gaussian input is a quantizer of so many nats per symbol. It leaves about
/// 1.4 times the least distortion at that rate, which is a share of the input's innovation.
double distortion_at(double entropy, bool real)
{
    constexpr double beyond_least = 1.44;
    return beyond_least * std::exp(-entropy * (real ? 2 : 1));
}
} // namespace

adaptive_equalizer::adaptive_equalizer(const signal_model& signal, sampler& source)
    : d_signal(signal), d_source(source), d_bank(signal),
      d_window(signal.constellation, unsigned(signal.sps), unsigned(signal.step())),
      d_slicer(signal.constellation),
      d_distortion(distortion_at(signal.entropy(), signal.constellation.real)),
      d_uncoded_distortion(distortion_at(std::log(double(signal.config.constellation.size())),
                                         signal.constellation.real))
{
    if (signal.config.detector.name == "adaptive_efdfa")
        d_backward = backward_efdfa::make(signal);
}

adaptive_equalizer::~adaptive_equalizer() = default;

void adaptive_equalizer::tune(const channel_estimate& state, pass purpose)
{
    const double noise = std::max(state.noise.in_band, 0.1 * noise_floor() * state.energy());
    constexpr double same_whitener = 0.01;
    if (purpose == d_purpose && d_tuned.is_near(state.taps, state.noise.whitened_power, noise) &&
        distance_squared(state.noise.whitener, d_tuned_whitener) < same_whitener)
        return;
    d_purpose = purpose;
    d_tuned.set(state.taps, state.noise.whitened_power);
    d_tuned_whitener = state.noise.whitener;
    redesign(state, purpose);
}

/// Far more symbols equal the fourth before than chance would have it.
bool adaptive_equalizer::ends_in_a_run(std::int64_t skip) const
{
    const auto symbols = std::span(found().symbols).subspan(skip);
    constexpr std::size_t period = 4;
    std::size_t same = 0;
    for (std::size_t k = period; k < symbols.size(); ++k)
        same += symbols[k] == symbols[k - period];
    // The share of repeats must be about this far above that of random symbols.
    constexpr double least_excess = 0.42, of_chance = 0.95;
    return symbols.size() >= 24 && d_signal.config.tracking == tracking_method::kalman &&
           double(same) >
               (least_excess + of_chance / double(d_signal.constellation.points.size())) *
                   double(symbols.size() - period);
}

bool adaptive_equalizer::set_in_run(bool in_run)
{
    if (in_run == d_in_run ||
        (in_run && (d_form == observation::whitened || d_choice.memory == 0 || is_reduced())))
        return false;
    forget();
    d_in_run = in_run;
    return true;
}

channel_description adaptive_equalizer::describe_channel(const channel_estimate& state)
{
    d_pulse = state.taps;
    d_whitener = state.noise.whitener;
    if (const double turn = -d_signal.config.rotation / double(state.sps); turn != 0) {
        rotate(d_pulse, 0, turn);
        if (d_whitener.size() > 1)
            rotate(d_whitener, 0, turn);
    }
    if (d_is_mirror) {
        std::ranges::reverse(d_pulse);
        for (sample& tap : d_whitener)
            tap = std::conj(tap);
    }
    if (state.energy() < 1e-9) // Nothing was received, and any channel will do.
        d_pulse[0] = 1e-4F;
    return {d_pulse,
            unsigned(d_signal.sps),
            d_whitener,
            {},
            d_signal.constellation.real,
            state.noise.whitened_power * (state.real_input ? 2 : 1),
            5e-4 * d_signal.constellation.gap_squared};
}

bool adaptive_equalizer::tune_matched(const channel_estimate& state, double tap_variance,
                                      pass purpose)
{
    forget();
    channel_description channel = describe_channel(state);
    channel.noise = state.noise.in_band * (state.real_input ? 2 : 1);
    d_innovation = design_matched(channel, tap_variance, max_channel_memory, d_design);
    d_snr = 1 / d_design.model.noise;
    d_purpose = purpose;
    d_form = observation::matched;
    const unsigned memory = d_design.model.memory();
    d_choice = {d_bank.full_search(memory, purpose), memory, nullptr, memory};
    if (d_choice.main != nullptr)
        adopt();
    return d_choice.main != nullptr;
}

/// Returns false if another detector suits the channel better.
bool adaptive_equalizer::design_for_propagation(const channel_estimate& state, pass purpose)
{
    channel_description channel = describe_channel(state);
    channel.noise = state.noise.along(state.taps) * (state.real_input ? 2 : 1);
    d_innovation = design_matched(channel, 0, max_ep_memory, d_design);
    detector* engine = d_bank.propagation(d_design.model, purpose);
    if (engine == nullptr)
        return false;
    d_snr = 1 / d_design.model.noise;
    d_form = observation::matched;
    d_choice = {engine, d_design.model.memory(), nullptr, d_design.model.memory()};
    adopt();
    return true;
}

/// Tentative decisions can cancel the end of the channel only in the whitened form.
bool adaptive_equalizer::must_whiten() const
{
    const receiver_config& config = d_signal.config;
    if (!d_signal.front_end)
        return d_choice.tentative != nullptr;
    return config.form == front_end_form::whitened || d_in_run ||
           config.memory.value_or(d_choice.memory) < d_choice.memory;
}

filter_taps adaptive_equalizer::tune_predictive(const channel_estimate& state, std::size_t taps)
{
    // Of the noise. The equalizer's own error is far larger, and LMS goes on to mend the cut.
    constexpr double tolerance = 0.05;
    forget();
    d_purpose = pass::final;
    prefilter linear;
    double least_noise = 0;
    do {
        redesign(state, pass::final, least_noise);
        d_designer.design(0, observation::whitened, tolerance, linear);
        least_noise = 2 * std::max<double>(least_noise, d_design.model.bias);
    } while (linear.filter.taps.size() > taps && least_noise < 1);
    for (sample& tap : linear.filter.taps)
        tap /= linear.model.taps[0].real();
    return linear.filter;
}

void adaptive_equalizer::redesign(const channel_estimate& state, pass purpose, double least_noise)
{
    if (d_bank.may_propagate(state.span()) && !d_is_mirror &&
        design_for_propagation(state, purpose))
        return;
    channel_description channel = describe_channel(state);
    channel.least_noise = std::max(channel.least_noise, least_noise);
    const auto longest =
        std::max(unsigned(std::min<std::int64_t>(state.span() + 4, max_channel_memory)),
                 d_signal.config.memory.value_or(0));
    std::size_t grid = std::bit_ceil(std::size_t(
        std::max<std::int64_t>(64, 2 * std::max<std::int64_t>(state.span(), longest) + 16)));
    // An LMS front end starts from other filters on the same grid, which may ring for longer.
    if (d_signal.config.tracking == tracking_method::lms && purpose == pass::final)
        grid *= 4;
    do {
        d_designer.analyse(channel, longest, grid);
        d_choice = d_bank.choose(d_designer, purpose, d_in_run);
        d_form = must_whiten() ? observation::whitened : d_choice.main->form();
        d_designer.design(d_choice.whole_memory, d_form,
                          d_form == observation::matched ? 2e-3 : 8e-3, d_design);
    } while (d_design.wraps &&
             (grid *= 2) <= std::size_t(std::max<std::int64_t>(256, 16 * state.span())));
    const double bias = std::max<double>(d_design.model.noise, channel.least_noise) /
                        (channel.real_symbols ? 2 : 1);
    d_innovation = bias / d_designer.errors()[d_choice.whole_memory];
    d_snr = d_designer.snr();
    adopt();
}

void adaptive_equalizer::adopt()
{
    d_window.set_channel(d_design, d_form, d_choice);
    d_revises = false;
    ++d_designs;
}

void adaptive_equalizer::adopt_predictive(const filter_taps& linear)
{
    if (!d_backward || d_choice.tentative != nullptr)
        return adopt();
    d_backward->set_channel(linear, d_design.model);
    const unsigned memory = d_design.model.memory();
    d_window.set_channel(d_design, d_form,
                         {&d_backward->forward_search(), memory, nullptr, memory});
    d_revises = true;
    ++d_designs;
}

std::int64_t adaptive_equalizer::lookahead() const
{
    const std::size_t wanted =
        std::max(d_choice.main->needs().lookahead,
                 d_choice.tentative ? d_choice.tentative->needs().lookahead : 0);
    const bool linked =
        d_choice.memory > max_channel_memory && wanted > usual_memories * d_choice.memory;
    return std::int64_t(std::min(wanted, linked ? 4 * longest_lookahead : longest_lookahead));
}

double adaptive_equalizer::noise_floor() const
{
    // Noise 19 dB under the points' squared distance makes no errors.
    constexpr double harmless = 80;
    return d_signal.constellation.gap_squared * std::min(d_innovation, 1.0) / harmless;
}

std::span<const sample> adaptive_equalizer::input(const channel_estimate& state, std::int64_t first,
                                                  std::size_t count)
{
    if (d_is_mirror)
        first = std::ssize(state.taps) - first - std::int64_t(count);
    const std::span<const sample> read =
        d_source.read(state.sync, first, first + std::int64_t(count));
    const double turn = -d_signal.config.rotation / double(state.sps);
    if (turn == 0 && !d_is_mirror)
        return read;
    d_input.assign(read.begin(), read.end());
    rotate(d_input, turn * double(first), turn);
    if (d_is_mirror)
        std::ranges::reverse(d_input);
    return d_input;
}

const sample* adaptive_equalizer::filter_input(const channel_estimate& state, std::int64_t first,
                                               std::int64_t end)
{
    return input(state, first * state.sps - std::int64_t(d_design.filter.back),
                 d_window.span_of(end - first))
        .data();
}

std::span<const sample> adaptive_equalizer::matched(const channel_estimate& state,
                                                    std::int64_t first, std::int64_t end)
{
    const std::int64_t last = end + d_design.model.memory();
    const std::span<const sample> filtered =
        d_window.filter(filter_input(state, first, last), last - first);
    d_matched.assign(filtered.begin(), filtered.begin() + (end - first));
    if (d_form == observation::whitened)
        match(d_design.model, filtered.data(), d_matched);
    rotate(d_matched, d_signal.config.rotation * double(first), d_signal.config.rotation);
    return d_matched;
}

std::span<const sample> adaptive_equalizer::plain_symbols(channel_estimate& state,
                                                          std::int64_t first, std::int64_t end)
{
    if (d_is_mirror)
        std::tie(first, end) = std::pair(1 - end, 1 - first);
    const std::span<const sample> turned = state.symbols.range(first, end);
    const double rotation = d_signal.config.rotation;
    if (rotation == 0 && !d_is_mirror)
        return turned;
    d_plain.assign(turned.begin(), turned.end());
    rotate(d_plain, -rotation * double(first), -rotation);
    if (d_is_mirror)
        std::ranges::reverse(d_plain);
    return d_plain;
}

std::span<const sample> adaptive_equalizer::shortened(channel_estimate& state, std::int64_t first,
                                                      std::int64_t end, unsigned memory)
{
    d_window.filter(filter_input(state, first, end), end - first);
    return d_window.shorten(plain_symbols(state, first - d_design.model.memory(), end).data(),
                            end - first, memory);
}

void adaptive_equalizer::detect(channel_estimate& state, const symbol_window& plan)
{
    const std::int64_t memory = d_design.model.memory();
    const std::span<const sample> past = plain_symbols(state, plan.first - memory, plan.first);
    d_past.assign(past.begin(), past.end());
    window_context context;
    context.past = d_past;
    if (plan.terminated)
        context.future = plain_symbols(state, plan.end, plan.end + memory);
    const sample* samples = filter_input(state, plan.first, plan.end + memory);
    d_window.detect(samples, plan, context);
    if (d_revises)
        d_backward->revise(samples, plan, context, d_window.found());
    put_decisions(state, plan);
    d_has_window = true;
}

void adaptive_equalizer::detect_back(channel_estimate& state, const symbol_window& plan)
{
    if (d_bank.full_search(d_choice.whole_memory, pass::uncoded) != nullptr ||
        (d_form == observation::matched && is_reduced()))
        return detect(state, plan);
    if (!d_mirror) {
        d_mirror = std::make_unique<adaptive_equalizer>(d_signal, d_source);
        d_mirror->d_is_mirror = true;
    }
    d_mirror->forget();
    d_mirror->tune(state, pass::uncoded);
    d_mirror->detect(state, {1 - plan.end, 1 - plan.first, false, 0});
    d_has_window = false;
}

decision_quality adaptive_equalizer::soften(channel_estimate& state, const symbol_window& plan,
                                            symbol_range symbols)
{
    // A code's decisions are far better than a slicer's.
    const double noise = d_design.model.noise;
    if (!d_has_window || d_signal.config.code || d_signal.has_mean() || !d_slicer.is_weak(noise))
        return {};
    constexpr std::int64_t neighbours = 4;
    const std::int64_t first = std::max(symbols.first - neighbours, plan.first),
                       end = std::min(symbols.end + neighbours, plan.end);
    const std::span<const sample> values =
        d_window.soft_estimates(end - plan.first).subspan(first - plan.first);
    const std::span<sample> means = state.symbols.range(first, end);
    double variance = 0;
    for (std::size_t k = 0; k < means.size(); ++k) {
        const soft_slicer::posterior sent = d_slicer.soften(values[k], float(noise));
        means[k] = sent.mean;
        variance += sent.variance;
    }
    if (const double rotation = d_signal.config.rotation; rotation != 0)
        rotate(means, rotation * double(first), rotation);
    d_softened = true;
    return {variance / double(means.size()), std::min(d_slicer.phase_efficiency(noise), 0.999)};
}

void adaptive_equalizer::harden(channel_estimate& state, const symbol_window& plan)
{
    if (d_softened)
        put_decisions(state, plan);
}

void adaptive_equalizer::put_decisions(channel_estimate& state, const symbol_window& plan)
{
    d_softened = false;
    const std::int64_t first = d_is_mirror ? 1 - plan.end : plan.first;
    const std::span<sample> decided = state.symbols.room(first, first + plan.end - plan.first);
    d_signal.constellation.look_up(found().symbols, decided.data());
    if (d_is_mirror)
        std::ranges::reverse(decided);
    if (const double rotation = d_signal.config.rotation; rotation != 0)
        rotate(decided, rotation * double(first), rotation);
}

double adaptive_equalizer::error_on_noise() const
{
    return d_innovation * (d_purpose == pass::uncoded ? d_uncoded_distortion : d_distortion);
}

double adaptive_equalizer::expected_mse() const
{
    return d_design.model.noise / (d_signal.constellation.real ? 2 : 1) / error_on_noise();
}

bool adaptive_equalizer::is_weak() const
{
    constexpr double weak_mse = 0.6;
    return expected_mse() > weak_mse;
}

// An error event of several symbols is no nearer than the innovation makes a single one.
bool adaptive_equalizer::has_near_ties(std::int64_t count)
{
    constexpr double margin = 1.2; // A fit's error is about a fifth of the noise's amplitude.
    const auto magnified = float(margin / std::sqrt(std::min(d_innovation, 1.0)));
    const unit_constellation& constellation = d_signal.constellation;
    const std::span<const sample> values =
        d_window.soft_estimates(std::min(std::size_t(count), found().symbols.size()));
    for (std::size_t k = 0; k < values.size(); ++k) {
        const sample decided = d_window.points()[k], error = magnified * (values[k] - decided);
        if (std::norm(error) > constellation.safe_error() &&
            constellation.nearest(decided + error) != found().symbols[k])
            return true;
    }
    return false;
}

std::span<const float> adaptive_equalizer::llrs_of(const symbol_window& plan, std::int64_t count)
{
    detector& engine = d_bank.soft_search(d_choice.memory);
    const std::int64_t step = d_signal.step(),
                       wanted = count + std::int64_t(engine.needs().lookahead);
    symbol_window part = plan;
    part.end = std::min(plan.end, plan.first + wanted / step * step);
    part.terminated = plan.terminated && part.end == plan.end;
    d_window.detect_again(engine, part, d_soft);
    return d_soft.llrs;
}

double adaptive_equalizer::normalized_mse(std::int64_t skip, std::int64_t count)
{
    const std::span<const sample> unsliced = d_window.soft_estimates(skip + count);
    const std::span<const sample> decided = d_window.points().subspan(skip, count);
    // A wrong level alone makes no errors that the decisions would not show.
    const std::span<const sample> values = unsliced.subspan(skip);
    const double power = energy(decided) + 1e-9,
                 gain = std::max(inner(values, decided.data()).real() / power, 1e-3),
                 scale = 1 / (gain * gain * double(count));
    const double error = std::max(energy(values) - gain * gain * power, 0.0) * scale;
    // A carrier that spins leaves a ring of points close to some point, but only sideways.
    const double sideways = energy_across(values, decided.data()) * scale;
    const double spinning = std::max(0.0, sideways - 2 * (error - sideways)) /
                            (d_signal.constellation.gap_squared / 12);
    const double s0 = d_form == observation::matched
                          ? d_window.model().taps[0].real()
                          : energy(d_window.model().taps) - d_window.model().bias;
    return error * std::max(s0, 1e-3) / error_on_noise() + spinning;
}

} // namespace gr::mlse
