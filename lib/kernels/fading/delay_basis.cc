// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/fading/delay_basis.h"

#include "dsp/cholesky.h"
#include "dsp/vector_ops.h"

#include <Eigen/Core>

#include <numbers>
#include <numeric>

namespace gr::mlse::fading
{
namespace
{

/// The fine pulse has this many points in a symbol. Between them a line is right to -70 dB.
constexpr int fine_rate = 64;
/// Symbols that it reaches beyond the searched part, on each side: more than any delay.
constexpr int overhang = 4;
/// The density is sampled at this many delays, half a symbol apart at the widest spread.
constexpr int delays = 11;
/// A raised cosine's half-width, over its standard deviation.
constexpr double half_width = 2.766;
/// A pulse with less than this share of the noise's energy is not worth its cost.
constexpr double least_worth = 0.1;

} // namespace

delay_basis::delay_basis(const configuration& config) : d_pulses(config.rays[0].pulse)
{
    if (!config.decimator)
        return;
    d_span = longest_span;
    d_mean_power = energy(config.digit_values) / double(config.alphabet);
    double whole = 0;
    for (int i = -overhang * fine_rate; i <= int(d_span + overhang) * fine_rate; ++i) {
        const double time = config.skipped + double(i) * config.given.sps / fine_rate;
        d_fine.push_back(config.decimator->at(config.given.pulse, time));
        whole += std::norm(std::complex<double>(d_fine.back())) * config.sps / fine_rate;
    }
    for (sample& value : d_fine)
        value *= float(whole > 0 ? 1 / std::sqrt(whole) : 0);
}

sample delay_basis::pulse_at(double symbols) const
{
    const double at = std::clamp((symbols + overhang) * fine_rate, 0.0, double(d_fine.size() - 2));
    const auto index = std::size_t(at);
    return d_fine[index] + float(at - double(index)) * (d_fine[index + 1] - d_fine[index]);
}

void delay_basis::decompose(double spread)
{
    constexpr int taps = 2 * longest_span;
    Eigen::Matrix<sample, taps, delays> arrivals;
    for (int l = 0; l < delays; ++l) {
        const double place = 2 * double(l + 1) / (delays + 1) - 1;
        const double power = (1 + std::cos(std::numbers::pi * place)) / (delays + 1);
        for (int t = 0; t < taps; ++t)
            arrivals(t, l) =
                float(std::sqrt(power)) * pulse_at(t / 2.0 - place * half_width * spread);
    }
    using square = Eigen::Matrix<std::complex<double>, delays, delays, Eigen::RowMajor>;
    square vectors = arrivals.adjoint().lazyProduct(arrivals).cast<std::complex<double>>();
    eigenvectors({vectors.data(), std::size_t(vectors.size())}, delays);
    d_pulses.resize(std::size_t{max_bases} * taps);
    d_energies.resize(max_bases);
    for (int b = 0; b < int(max_bases); ++b) {
        const std::span<sample> pulse = std::span(d_pulses).subspan(std::size_t(b) * taps, taps);
        Eigen::Map<Eigen::Matrix<sample, taps, 1>>(pulse.data()) =
            arrivals.lazyProduct(vectors.col(delays - 1 - b).cast<sample>());
        d_energies[b] = energy(pulse);
        offset_and_scale(pulse, pulse.data(), {}, float(1 / std::sqrt(d_mean_power)), 1e30F);
    }
}

void delay_basis::set(double spread, double noise)
{
    if (d_fine.empty())
        return;
    if (d_spread != spread)
        decompose(spread);
    d_spread = spread;
    d_size = 1;
    while (d_size < max_bases && d_energies[d_size] > least_worth * noise)
        ++d_size;
    d_leakage = std::max(1 - std::reduce(d_energies.begin(), d_energies.begin() + d_size), 0.0);
}

double delay_basis::interference() const
{
    return std::reduce(d_energies.begin() + 1, d_energies.end());
}

} // namespace gr::mlse::fading
