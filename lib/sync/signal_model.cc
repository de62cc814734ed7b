// SPDX-License-Identifier: GPL-3.0-or-later
#include "sync/signal_model.h"

#include "core/check.h"
#include "dsp/pulses.h"
#include "dsp/vector_ops.h"
#include "sync/receiver_settings.h"

#include <algorithm>
#include <numbers>

namespace gr::mlse
{
namespace
{

constexpr double default_cfo = 0.5;
/// A range that the user gives is searched at every frequency, up to this.
constexpr double widest_coherent = 0.25;
constexpr double usual_rolloff = 0.35;

frame_format format_of(const receiver_config& config, float scale)
{
    std::vector<sample> training = config.training_sequence;
    for (sample& symbol : training)
        symbol /= scale;
    rotate(training, 0, config.rotation);
    return trained_format(std::move(training), std::int64_t(config.training_offset),
                          config.payload_length);
}

/// The user's pulse as a function of time in symbols, about its centre, in a band of `sps` cycles.
std::function<double(double)> continuous_pulse(const receiver_config& config, std::int64_t sps)
{
    double moment = 0, energy = 0;
    for (double n = 0; const double tap : config.pulse) {
        moment += n++ * tap * tap;
        energy += tap * tap;
    }
    return [&config, centre = moment / energy, band = std::min(double(sps) / config.sps, 1.0),
            peak = std::sqrt(energy)](double t) {
        constexpr double reach = 6;
        double sum = 0;
        for (double n = -centre - t * config.sps; const double tap : config.pulse)
            sum += tap / peak * windowed_sinc(band * n++, reach);
        return sum;
    };
}

std::int64_t working_rate(const receiver_config& config)
{
    if (config.sps == 1 && !config.staggered)
        return 1;
    if (config.pulse.empty() || config.sps < 3)
        return 2;
    // Two samples per symbol suffice if they lose under 0.25 dB of what four would keep.
    const auto kept = [&](std::int64_t sps) {
        const std::function<double(double)> pulse = continuous_pulse(config, sps);
        const auto reach = std::int64_t(double(config.pulse.size()) / config.sps * 4) + 12;
        double sum = 0;
        for (std::int64_t n = -reach; n <= reach; ++n)
            sum += std::pow(pulse(double(n) / 4) * std::min(double(sps), config.sps), 2);
        return sum;
    };
    constexpr double quarter_decibel = 0.945;
    return kept(2) > quarter_decibel * kept(4) ? 2 : 4;
}

/// Each shape on a sample and half way to the next: the expected pulse, and a Gaussian like the
/// main pulse of smooth phase modulations. A single sample comes last.
std::vector<std::vector<float>> path_shapes(const receiver_config& config, std::int64_t sps)
{
    std::vector<std::vector<float>> shapes;
    const auto add = [&](const std::function<double(double)>& shape, double reach) {
        for (const double delay : {0.0, 0.5 / double(sps)})
            shapes.push_back(sampled_pulse([&](double t) { return shape(t - delay); }, sps, reach));
    };
    const double width = config.staggered ? 2 : 1;
    if (sps > 1 && !config.pulse.empty())
        add(continuous_pulse(config, sps), double(config.pulse.size()) / config.sps / 2 + 1);
    else if (sps > 1)
        add(
            [&](double t) {
                return root_raised_cosine(t / width, config.rolloff.value_or(usual_rolloff));
            },
            5 * width);
    if (sps == 2)
        add([](double t) { return std::exp(-1.2 * t * t); }, 2);
    shapes.push_back({1.F});
    return shapes;
}

/// Whether the least turn that leaves the points as they are adds the same to every index.
bool turns_shift_indices(const unit_constellation& constellation)
{
    const sample turn =
        std::polar(1.F, 2 * std::numbers::pi_v<float> / float(constellation.symmetry));
    const std::size_t size = constellation.points.size(),
                      shift = constellation.nearest(turn * constellation.points[0]);
    for (std::size_t i = 0; i < size; ++i)
        if (constellation.nearest(turn * constellation.points[i]) != (i + shift) % size)
            return false;
    return true;
}

void plan_rates(signal_model& signal)
{
    // The stream holds the working band at any offset. Its outermost quarter cycle may be aliased.
    // A little less is worth having if it makes the stream the working rate itself.
    constexpr double slack = 0.1;
    const double edge = signal.max_cfo + double(signal.sps) / 2, input = signal.config.sps;
    signal.decimation = std::max<std::int64_t>(1, std::int64_t(input / (2 * edge - slack)));
    const double stream = input / double(signal.decimation), ratio = stream / double(signal.sps);
    if (signal.decimation > 1)
        signal.decimator = std::make_shared<resampler>(stream / 2 / input,
                                                       (stream - 2 * edge + 0.6) / input, false);
    // Below two samples per symbol the signal fills the input's band, and the filter must be steep.
    if (ratio != 1)
        signal.own_interpolator =
            ratio > 1 ? std::make_shared<resampler>(0.5 / ratio, 0.3 / ratio)
                      : std::make_shared<resampler>(0.5, std::max(0.3 - 0.6 * (1 - ratio), 0.11));
    // Flat to 0.5 cycles per symbol, and 40 dB down from 0.72, where a neighbour 1.35 away begins.
    constexpr double cutoff = 0.61, reach = 8;
    for (std::int64_t n = -2 * std::int64_t(reach); n <= 2 * std::int64_t(reach); ++n)
        signal.channel_filter.push_back(
            float(cutoff * windowed_sinc(cutoff * double(n), 2 * cutoff * reach)));
}

} // namespace

signal_model::signal_model(const receiver_config& settings, bool front_end_only)
    : given(settings), config(working_config(settings)), front_end(front_end_only),
      constellation(config.constellation), frame(format_of(config, constellation.scale)),
      max_cfo(config.max_cfo.value_or(default_cfo / double(parts()))),
      coherent_cfo(config.max_cfo && max_cfo <= widest_coherent ? max_cfo : config.usual_cfo),
      sps(working_rate(config)), antennas(config.antennas), input_ratio(config.sps / double(sps)),
      shapes(path_shapes(config, sps))
{
    require(
        !front_end || (!config.staggered && !config.differential),
        "adaptive_front_end makes no decisions, so it takes neither staggered nor differential");
    for (const sample point : constellation.points)
        quiet_share = std::clamp(0.5 * std::norm(point), 0.08, quiet_share);
    plan_rates(*this);
    steps_are_phase_free = turns_shift_indices(unit_constellation(given.constellation));
    require(
        !config.differential || steps_are_phase_free || !blind(),
        "differential cannot undo a turn of these points, so it needs a training_sequence; or send "
        "points whose indices go round the circle, such as constellation_dqpsk()'s");
    if (blind())
        return;
    std::vector<sample> plain(training().begin(), training().end());
    rotate(plain, 0, -config.rotation);
    training_is_points = std::ranges::all_of(plain, [&](sample symbol) {
        return std::norm(symbol - constellation.points[constellation.nearest(symbol)]) < 0.1F;
    });
    word = sync_word(plain, constellation.mean);
}

std::int64_t signal_model::patience() const
{
    constexpr std::int64_t least = 24;
    return config.max_delay
               ? std::max(std::int64_t(*config.max_delay) - filter_delay, least) * parts()
               : unbounded / 16;
}

double signal_model::phase_tolerance() const
{
    constexpr double of_gap = 0.2; // How far that moves the outermost point.
    return of_gap * std::sqrt(constellation.gap_squared) / constellation.peak;
}

double signal_model::entropy() const
{
    return config.code ? std::log(config.code->inputs) / double(step())
                       : std::log(double(config.constellation.size()));
}

double signal_model::frequency_of(double cycles) const
{
    return 2 * std::numbers::pi * cycles / double(sps);
}

double signal_model::offset_penalty(double cycles) const
{
    return max_cfo > coherent_cfo && std::abs(cycles) > 1.1 * coherent_cfo
               ? std::log(max_cfo / coherent_cfo)
               : 0;
}

std::vector<double> signal_model::bands() const
{
    std::vector<double> offsets{0};
    for (int band = 1; band < max_cfo + 0.5; ++band)
        offsets.insert(offsets.end(), {double(band), double(-band)});
    return offsets;
}

} // namespace gr::mlse
