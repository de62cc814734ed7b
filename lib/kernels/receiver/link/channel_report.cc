// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/receiver/link/channel_report.h"

#include "dsp/vector_ops.h"
#include "kernels/receiver/frame_details.h"

#include <numbers>

namespace gr::mlse
{
namespace
{
/// Symbols over which the energy and the noise are averaged.
constexpr double memory = 16384;
} // namespace

void channel_report::start(const path_model& model, std::int64_t symbols)
{
    d_energy = model.energy();
    d_noise = model.noise;
    d_counted = 0;
    d_heard = double(symbols);
}

void channel_report::add_energy(const path_fit& fit, symbol_range rows)
{
    double power = 0;
    for (const path_fit::plane& gains : fit.gains())
        power += energy(std::span(gains).subspan(rows.first - fit.rows().first, rows.size()));
    const auto count = double(rows.size());
    d_energy += count / std::min(d_counted + count, memory) * (power / count - d_energy);
}

// Unsure decisions leave more than the noise, by far behind a null. The sync word does not.
void channel_report::add_noise(double noise, std::int64_t symbols, double variance)
{
    constexpr double sure_variance = 0.02;
    const double count = double(symbols), doubt = variance / sure_variance,
                 say = count / (1 + doubt * doubt * doubt * doubt);
    d_counted = std::min(d_counted + count, memory);
    d_heard = std::min(d_heard * std::exp(-count / memory) + say, memory);
    d_noise += say / d_heard * (noise - d_noise);
}

void channel_report::describe(const signal_model& signal, const path_model& model,
                              std::int64_t symbol, fields& details) const
{
    const auto sps = double(model.sps);
    const drift_state carrier = model.sync.carrier_at(model.position_of(symbol));
    constexpr double least_snr = 1e-3; // It keeps the logarithm finite.
    details["snr_db"] = 10 * std::log10(d_energy / d_noise + least_snr);
    details["cfo"] = signal.offset_of(carrier.slope);
    details["cfo_rate"] = sps * sps * carrier.curvature / (2 * std::numbers::pi);
    details["clock_ppm"] = 1e6 * (1 / model.sync.rate - 1);
    details["taps"] =
        input_taps(signal, model.shapes[0], float(std::sqrt(d_energy)) / model.sync.gain);
}

} // namespace gr::mlse
