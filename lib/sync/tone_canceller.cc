// SPDX-License-Identifier: GPL-3.0-or-later
#include "sync/tone_canceller.h"

#include "dsp/vector_ops.h"

#include <numbers>

namespace gr::mlse
{
namespace
{
/// Symbols in a block. A strong tone that goes leaves its negative behind for up to two.
constexpr double block_symbols = 16;
/// Blocks over which the level and the density are averaged.
constexpr double level_memory = 32;
/// Nats by which silence must explain the last blocks better than the tone does.
constexpr double gone = 10;

/// In radians and symbols: a steady tone, one that drifts, and two that wander.
constexpr std::array<drift_model, 4> tone_models{{
    {{1e-9, 1e-14, 0}, 1e-6, 0, -0.7},
    {{1e-8, 1e-12, 1e-17}, 1e-5, 1e-9, -1.4},
    {{1e-5, 1e-9, 1e-13}, 1e-5, 1e-8, -2},
    {{1e-3, 1e-7, 1e-11}, 1e-4, 1e-8, -2.3},
}};
} // namespace

tone_canceller::tone_canceller(const tone& found, double samples_per_symbol)
    : d_per_symbol(samples_per_symbol), d_density(found.density), d_first(found.onset),
      d_next(found.onset), d_phase{std::arg(found.amplitude), found.frequency, 0},
      d_level(std::abs(found.amplitude)), d_wave(std::lrint(block_symbols * samples_per_symbol)),
      d_seen(d_wave.size())
{
    d_loop.start(tone_models, 0, {});
    predict();
}

void tone_canceller::predict()
{
    std::ranges::fill(d_wave, float(d_level));
    rotate(d_wave, d_phase.value, d_phase.after(double(d_wave.size()) / 2).slope);
}

void tone_canceller::learn()
{
    const auto count = double(d_wave.size()), variance = d_density / count;
    const std::complex<double> seen =
        std::complex<double>(inner(d_seen, d_wave.data())) / (count * d_level);
    const double error = std::norm(seen - d_level);
    d_absence = std::max(d_absence + (error - std::norm(seen)) / variance, 0.0);
    if (!(d_absence < gone && d_level * d_level * level_memory > variance)) {
        d_ended = d_next;
        return;
    }
    d_blocks += 1;
    // The phase's error is at right angles, so only the level's shows the density.
    const double radial = seen.real() - d_level;
    d_density += (std::min(2 * radial * radial * count, 9 * d_density) - d_density) / level_memory +
                 1e-6 * d_level * d_level;
    const drift_measurement angle{(d_blocks - 0.5) * count / d_per_symbol,
                                  d_level * d_level > 8 * variance ? std::arg(seen)
                                                                   : seen.imag() / d_level,
                                  variance / (2 * d_level * d_level)};
    d_level += radial / level_memory;
    const drift_state change = d_loop.update({&angle, 1}), middle = d_phase.after(count / 2);
    d_phase = drift_state{std::remainder(middle.value + change.value, 2 * std::numbers::pi),
                          middle.slope + change.slope / d_per_symbol,
                          middle.curvature + change.curvature / (d_per_symbol * d_per_symbol)}
                  .after(count / 2);
    d_first = d_next;
    predict();
}

void tone_canceller::run(sample_buffer& stream)
{
    while (!d_ended && d_next < stream.end()) {
        sample& value = *stream.at(d_next);
        d_seen[d_next - d_first] = value;
        value -= d_wave[d_next - d_first];
        if (++d_next - d_first == std::ssize(d_wave))
            learn();
    }
}

} // namespace gr::mlse
