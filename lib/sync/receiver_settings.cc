// SPDX-License-Identifier: GPL-3.0-or-later
#include "sync/receiver_settings.h"

#include "core/check.h"
#include "core/constellation.h"
#include "trellis/detector.h"

#include <algorithm>
#include <numbers>

namespace gr::mlse
{
namespace
{

void check(const receiver_config& config)
{
    check_range(config.sps, 1, 4096, "sps");
    check_range(config.antennas, 1, 8, "antennas");
    check_range(config.rotation, -2 * std::numbers::pi, 2 * std::numbers::pi,
                "rotation, in radians per symbol,");
    check_range(config.rolloff.value_or(0), 0, 1, "rolloff");
    check_range(config.max_cfo.value_or(0), 0, config.sps / 2, "max_cfo, in cycles per symbol,");
    check_range(config.usual_cfo, 1e-3, 0.25, "usual_cfo");
    check_carrier(config.carrier, config.sps);
    if (!config.pulse.empty()) {
        check_sequence(std::vector<sample>(config.pulse.begin(), config.pulse.end()), "pulse");
        check_range(double(config.pulse.size()), 1, std::floor(max_channel_memory * config.sps),
                    "the length of pulse");
    }
    require(!config.differential || (!config.code && (config.format.kind == output_kind::indices ||
                                                      config.format.kind == output_kind::llr)),
            "differential needs output='indices' or 'llr', and no code");
    check_range(double(config.max_delay.value_or(1)), 1, 1e12, "max_delay");
    check_range(config.memory.value_or(0), 0, max_channel_memory, "memory");
    check_range(double(config.status_interval), 64, 1e15, "status_interval");
    check_range(double(config.payload_length.value_or(0)), 0, 1e15, "payload_length");
    check_range(double(config.training_offset), 0,
                double(std::min<std::size_t>(config.payload_length.value_or(SIZE_MAX), 1 << 20)),
                "training_offset, which is part of the payload,");
    require(config.length_tag.empty() || config.payload_length,
            "length_tag needs a payload_length");
    if (config.code && config.code->symbols_per_step > 1) {
        const unsigned step = config.code->symbols_per_step;
        require(config.payload_length.value_or(0) % step == 0 && config.training_offset % step == 0,
                "payload_length and training_offset must be multiples of symbols_per_step");
    }
    if (config.training_sequence.empty()) {
        require(
            !config.payload_length && config.training_offset == 0 && !config.expect_starts &&
                !config.code,
            "with no training_sequence there are no frames, so payload_length, training_offset, "
            "training_start_tag and code must not be given");
        return;
    }
    check_sequence(config.training_sequence, "training_sequence");
    check_range(double(config.training_sequence.size()), 8, 1 << 20,
                "the length of training_sequence");
    require(std::ranges::count(config.training_sequence, config.training_sequence[0]) <
                std::ssize(config.training_sequence),
            "training_sequence must vary: one repeated symbol cannot show the channel");
}

bool on_points(std::span<const sample> symbols, float scale,
               const unit_constellation& constellation)
{
    return std::ranges::all_of(symbols, [&](sample symbol) {
        const sample unit = symbol / scale;
        return std::norm(unit - constellation.points[constellation.nearest(unit)]) <
               constellation.gap_squared / 400;
    });
}

/// Such a training is usually sent at the data's mean power, which is that of none of its corners.
bool is_psk_before_qam(std::span<const sample> training, float level,
                       const unit_constellation& constellation)
{
    constexpr float least_level = 0.4F, most_level = 1.45F; // Further off, it has another scale.
    return level > least_level && level < most_level && has_one_modulus(training) &&
           !has_one_modulus(constellation.points);
}

/// Training that is plainly the constellation's points at another scale is brought to theirs.
float training_scale(std::span<const sample> training, const unit_constellation& constellation)
{
    if (on_points(training, constellation.scale, constellation))
        return constellation.scale;
    const auto count = float(constellation.points.size());
    require(!std::ranges::all_of(training,
                                 [&](sample v) {
                                     return v.imag() == 0 && v.real() >= 0 && v.real() < count &&
                                            v.real() == std::round(v.real());
                                 }),
            "training_sequence holds indices or bits, but must hold the symbols themselves: give "
            "numpy.array(points)[indices]");
    const float largest =
        std::abs(std::ranges::max(training, {}, [](sample v) { return std::norm(v); }));
    if (is_psk_before_qam(training, largest / constellation.scale, constellation))
        return constellation.scale;
    const float by_peak = largest / constellation.peak;
    return on_points(training, by_peak, constellation) ? by_peak : constellation.scale;
}

/// Throws unless the points are every pair of the same levels.
std::vector<sample> levels_of(const std::vector<sample>& points)
{
    const unit_constellation unit(points);
    std::vector<sample> levels;
    const auto is_level = [&](float part) {
        return std::ranges::any_of(levels, [&](sample level) {
            return std::abs(level.real() - part) < 0.01F * unit.scale;
        });
    };
    for (const sample point : points)
        if (!is_level(point.real()))
            levels.emplace_back(point.real());
    require(levels.size() * levels.size() == points.size() &&
                std::ranges::all_of(points,
                                    [&](sample point) {
                                        return is_level(point.imag()) && is_level(-point.imag());
                                    }),
            "staggered needs a square constellation centred on 0, such as QPSK on the diagonals or "
            "16-QAM");
    std::ranges::sort(levels, {}, [](sample level) { return level.real(); });
    return levels;
}

/// Symbol k's two parts become symbols 2k and 2k + 1, each a quarter turn on from the last.
void unstagger(receiver_config& config)
{
    require(config.rotation == 0 && !config.code, "staggered takes no rotation and no code");
    require(config.sps >= 2, "staggered needs sps of 2 or more");
    config.constellation = levels_of(config.constellation);
    std::vector<sample> parts;
    for (float sign = 1; const sample symbol : config.training_sequence) {
        parts.insert(parts.end(), {sign * symbol.real(), sign * symbol.imag()});
        sign = -sign;
    }
    config.training_sequence = std::move(parts);
    config.rotation = std::numbers::pi / 2;
    config.sps /= 2;
    config.carrier /= 2;
    config.max_cfo = config.max_cfo ? std::optional(*config.max_cfo / 2) : std::nullopt;
    if (config.payload_length)
        *config.payload_length *= 2;
    config.training_offset *= 2;
    config.status_interval *= 2;
    if (config.memory)
        config.memory = std::min(2 * *config.memory, max_channel_memory);
}

} // namespace

void check_carrier(double carrier, double sps)
{
    check_range(carrier, -sps / 2, sps / 2, "carrier, in cycles per symbol,");
}

double carrier_from_hertz(double hertz, const receiver_config& config)
{
    require(config.symbol_rate.has_value(), "carrier_hz needs a symbol_rate or a sample_rate");
    const double rate = config.symbol_rate.value_or(1), edge = rate * config.sps / 2;
    check_range(hertz, -edge, edge, "carrier_hz, which is within half the sample rate,");
    return std::clamp(hertz / rate, -config.sps / 2, config.sps / 2);
}

receiver_config working_config(receiver_config config)
{
    check(config);
    if (config.detector.name == "adaptive_efdfa")
        config.tracking = tracking_method::lms;
    check_range(config.step.value_or(0), 0, 100, "step");
    require(!config.step || config.tracking == tracking_method::lms,
            "step is that of LMS, so it needs tracking='lms' or detector='adaptive_efdfa'");
    const unit_constellation constellation(config.constellation);
    if (!config.training_sequence.empty())
        for (const float scale =
                 constellation.scale / training_scale(config.training_sequence, constellation);
             sample& symbol : config.training_sequence)
            symbol *= scale;
    if (config.staggered)
        unstagger(config);
    return config;
}

} // namespace gr::mlse
