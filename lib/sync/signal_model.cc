// SPDX-License-Identifier: GPL-3.0-or-later
#include "sync/signal_model.h"

#include "core/check.h"
#include "dsp/pulses.h"
#include "dsp/vector_ops.h"

#include <algorithm>
#include <numbers>
#include <numeric>

namespace gr::mlse
{
namespace
{

constexpr std::size_t longest_sync_word = 192;

void check(const receiver_config& config)
{
    require(config.sps == 1 || (config.sps >= 2 && config.sps <= 64),
            "sps must be 1, or from 2 to 64");
    check_range(config.rotation, -2 * std::numbers::pi, 2 * std::numbers::pi,
                "rotation, in radians per symbol,");
    check_range(config.rolloff.value_or(0), 0, 1, "rolloff");
    check_range(config.max_cfo, 0, 0.25, "max_cfo, in cycles per symbol,");
    check_range(config.carrier, -config.sps / 2, config.sps / 2, "carrier, in cycles per symbol,");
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
    const float by_peak = largest / constellation.peak;
    return on_points(training, by_peak, constellation) ? by_peak : constellation.scale;
}

/// The largest autocorrelation away from lag 0, as a share of that.
float sidelobe(std::span<const sample> sync_word, sample mean)
{
    std::vector<sample> padded(2 * sync_word.size()), lags(sync_word.size() / 2);
    offset_and_scale(sync_word, padded.data(), mean, 1, 1e9F);
    correlate(std::span(padded).first(sync_word.size()), padded.data(), lags);
    float worst = 0;
    for (const sample lag : std::span(lags).subspan(1))
        worst = std::max(worst, std::abs(lag));
    return lags[0].real() > 0 ? worst / lags[0].real() : 1;
}

/// The longest and earliest part with low sidelobes, or failing that the best.
std::span<const sample> best_sync_word(std::span<const sample> training, sample mean)
{
    const std::size_t reach = std::min<std::size_t>(training.size(), 4096);
    std::span<const sample> best = training.first(std::min(reach, longest_sync_word));
    float least = sidelobe(best, mean);
    for (std::size_t length = best.size(); length >= 24; length = length * 2 / 3)
        for (std::size_t next = 0; next < reach - length + 16; next += 16) {
            if (least < (length > 64 ? 0.3F : 0.4F))
                return best;
            const std::span<const sample> part =
                training.subspan(std::min(next, reach - length), length);
            if (const float found = sidelobe(part, mean); found < 0.85F * least) {
                least = found;
                best = part;
            }
        }
    return best;
}

std::vector<signal_model::alias> aliases_of(std::span<const sample> sync_word, double max_cfo)
{
    std::vector<signal_model::alias> found;
    for (std::size_t delay = 1; delay <= 6 && 4 * delay < sync_word.size(); ++delay) {
        std::vector<sample> beat(sync_word.size() - delay);
        for (std::size_t k = 0; k < beat.size(); ++k)
            beat[k] = sync_word[k + delay] * std::conj(sync_word[k]);
        // If it is a tone, the turn from one sample to the next is its frequency.
        const double turn = std::arg(inner(std::span<const sample>(beat).subspan(1), beat.data()));
        rotate(beat, 0, -turn);
        const double likeness = std::abs(std::reduce(beat.begin(), beat.end())) / energy(sync_word);
        if (likeness > 0.7 && std::abs(turn) > 0.5 / double(sync_word.size()) &&
            std::abs(turn) < 14 * max_cfo)
            for (const int sign : {1, -1})
                found.push_back({sign * std::int64_t(delay), sign * turn});
    }
    return found;
}

frame_format format_of(const receiver_config& config, const unit_constellation& constellation)
{
    check(config);
    std::vector<sample> training = config.training_sequence;
    if (!training.empty())
        for (const float scale = training_scale(training, constellation); sample& symbol : training)
            symbol /= scale;
    rotate(training, 0, config.rotation);
    return trained_format(std::move(training), std::int64_t(config.training_offset),
                          config.payload_length);
}

} // namespace

signal_model::signal_model(receiver_config given, bool front_end_only)
    : config(std::move(given)), front_end(front_end_only), constellation(config.constellation),
      sps(config.sps == 1 ? 1 : 2), input_ratio(config.sps / double(sps)),
      frame(format_of(config, constellation))
{
    if (config.detector.name == "adaptive_efdfa")
        config.tracking = tracking_method::lms;
    for (const sample point : constellation.points)
        quiet_share = std::clamp(0.5 * std::norm(point), 0.08, quiet_share);
    shapes = sps == 1 ? std::vector<std::vector<float>>{{1.F}}
                      : path_shapes(config.rolloff.value_or(0.35));
    if (blind())
        return;
    std::vector<sample> training = config.training_sequence;
    const float scale = training_scale(training, constellation);
    for (sample& symbol : training)
        symbol /= scale;
    const std::span<const sample> sync_word = best_sync_word(training, constellation.mean);
    sync_first = sync_word.data() - training.data();
    sync_length = std::ssize(sync_word);
    aliases = aliases_of(sync_word, config.max_cfo);
}

double signal_model::phase_tolerance() const
{
    return 0.2 * std::sqrt(constellation.gap_squared) / constellation.peak;
}

double signal_model::entropy() const
{
    return config.code ? std::log(config.code->inputs) / double(step())
                       : std::log(double(config.constellation.size()));
}

} // namespace gr::mlse
