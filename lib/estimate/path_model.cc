// SPDX-License-Identifier: GPL-3.0-or-later
#include "estimate/path_model.h"

#include "dsp/pulses.h"
#include "dsp/vector_ops.h"

#include <numeric>

namespace gr::mlse
{

namespace
{

/// A weak word can show a drift or a far clock by chance. Later symbols will show a true one.
void drop_chance_drift(const channel_estimate& fitted, symbol_range symbols, double length,
                       sync_state& sync)
{
    constexpr double significant = 25; // Squared deviations.
    // Over a unit span, t and t^2 / 2 have the reciprocals of these as their variances.
    constexpr double ramp_variance = 12, parabola_variance = 720;
    std::vector<sample> slope;
    differentiate(fitted.taps, slope);
    const double middle = fitted.position_of((symbols.first + symbols.end) / 2, fitted.centroid()),
                 sps = double(fitted.sps),
                 information = 2 * std::pow(length, 3) / (fitted.noise.in_band + 1e-12);
    if (std::pow(sync.carrier.curvature * sps * sps * length, 2) * information * fitted.energy() /
            parabola_variance <
        significant)
        sync.steer_carrier(middle, {0, 0, -sync.carrier.curvature});
    if (std::pow((sync.rate - 1) * sps, 2) * information * energy(slope) / ramp_variance <
        significant)
        sync.steer_clock(middle, 0, 1 / sync.rate - 1);
}

} // namespace

void response_sums::scale(double factor)
{
    information *= factor;
    stretches *= factor;
    for (sample& moment : moments)
        moment *= float(factor);
    for (std::vector<float>* values : {&powers, &lag_information})
        for (float& each : *values)
            each *= float(factor);
}

path_model::path_model(const channel_estimate& fitted, symbol_range known, double rows,
                       std::int64_t offset)
    : sps(fitted.sps), sync(fitted.sync), lags{0, fitted.span()}, centre(fitted.centre()),
      shapes{fitted.taps}, powers{fitted.energy()},
      noise(std::max(fitted.noise.in_band, least_noise_share * fitted.energy()))
{
    constexpr float room_for_fades = 300;
    drop_chance_drift(fitted, known, rows, sync);
    // A neighbour, or the mirror image in real samples, would pass for more paths.
    sync.narrow = sync.narrow || (sps > 1 && fitted.noise.power > 2 * noise);
    sync.anchor += offset * sps;
    sync.limit = room_for_fades;
    sync.detail.reset(); // The gains follow phase noise.
    offset_and_scale(shapes[0], shapes[0].data(), {}, float(1 / std::sqrt(powers[0])), 1);
    past.moments.resize(shapes[0].size() * shapes[0].size());
    past.powers.resize(2 * echo_window * sps);
    past.lag_information.resize(2 * echo_window);
    reframe({std::max(lags.first, centre - echo_window), std::min(lags.end, centre + echo_window)});
}

double path_model::energy() const { return std::reduce(powers.begin(), powers.end()); }

// From a crystal's phase noise to a flutter of 60 Hz at 2400 Bd.
double path_model::spread_at(int step)
{
    constexpr double least = 1e-5, ratio = 1.56;
    return least * std::pow(ratio, step);
}

void path_model::reframe(symbol_range wanted)
{
    const std::int64_t shift = (wanted.first - lags.first) * sps, old_size = lags.size() * sps,
                       size = wanted.size() * sps;
    for (std::vector<sample>& shape : shapes)
        gr::mlse::reframe(shape, shift, size);
    std::vector<sample> moved(size * size);
    const symbol_range kept{std::max<std::int64_t>(-shift, 0), std::min(size, old_size - shift)};
    for (std::int64_t i = kept.first; i < kept.end; ++i)
        std::copy_n(&past.moments[(i + shift) * old_size + kept.first + shift], kept.size(),
                    &moved[i * size + kept.first]);
    past.moments = std::move(moved);
    lags = wanted;
}

std::int64_t path_model::main_lag() const
{
    const auto strongest =
        std::ranges::max_element(shapes[0], {}, [](sample tap) { return std::norm(tap); });
    return lags.first + (strongest - shapes[0].begin()) / sps;
}

void path_model::recentre()
{
    const std::int64_t shift = lags.first + lags.size() / 2 - centre;
    if (std::abs(shift) < 3)
        return;
    centre += shift;
    gr::mlse::reframe(past.powers, shift * sps, 2 * echo_window * sps);
    gr::mlse::reframe(past.lag_information, shift, 2 * echo_window);
}

} // namespace gr::mlse
