// SPDX-License-Identifier: GPL-3.0-or-later
#include "estimate/path_estimates.h"

#include "dsp/vector_ops.h"

#include <algorithm>
#include <numeric>

namespace gr::mlse
{

sample matched_estimate(const path_model& model, const path_fit& fit, const soft_symbols& symbols,
                        std::int64_t symbol)
{
    const symbol_range rows = fit.rows();
    const std::int64_t first = symbol + model.lags.first,
                       end = std::min(symbol + model.lags.end, rows.end);
    sample matched = 0;
    float energy = 0;
    for (std::int64_t row = std::max(first, rows.first); row < end; ++row)
        for (std::int64_t i = 0; i < model.sps; ++i) {
            sample tap = 0;
            for (std::size_t p = 0; p < model.paths(); ++p)
                tap += fit.gains()[p][row - rows.first] *
                       model.shapes[p][(row - first) * model.sps + i];
            matched += std::conj(tap) * fit.residual()[i][row - rows.first];
            energy += std::norm(tap);
        }
    return energy > 0 ? *symbols.means_from(symbol) + matched / energy : sample();
}

std::optional<std::int64_t> silent_from(const path_model& model, const path_fit& fit, double noise)
{
    constexpr double least_snr = 4, sure = 40;
    // Silence may hold this share of the signal, and a weak signal is so many times as loud.
    constexpr double leak = 1e-3, weak_ratio = 6;
    if (model.energy() < least_snr * noise)
        return {};
    // Each row adds its log-likelihood as noise, against that as a weak signal.
    const double quiet = double(model.sps) * noise + leak * model.energy(),
                 loud = quiet + std::min(0.5 * model.energy(), weak_ratio * quiet),
                 gain = std::log(loud / quiet);
    double sum = 0, most = sure;
    std::optional<std::int64_t> first;
    for (std::size_t n = fit.rows().size(); n-- > 0 && sum > -sure;) {
        double power = 0;
        for (const path_fit::plane& each : fit.samples())
            power += std::norm(each[n]);
        sum += double(model.sps) * (gain - power * (1 / quiet - 1 / loud));
        if (sum > most) {
            most = sum;
            first = fit.rows().first + std::int64_t(n);
        }
    }
    return first;
}

gain_turning turning_in(const path_fit& fit, symbol_range rows)
{
    const gain_equations& equations = fit.equations();
    const std::size_t paths = equations.paths;
    const auto block_of = [&](std::int64_t row) {
        return std::min(std::size_t(double(std::max<std::int64_t>(row - fit.rows().first, 0)) /
                                    equations.block),
                        equations.blocks());
    };
    complex_double overlap;
    double moved = 1e-30, turned = 0;
    for (std::size_t b = block_of(rows.first); b + 1 < block_of(rows.end); ++b) {
        complex_double here;
        double power = 1e-30;
        for (std::size_t i = b * paths; i < (b + 1) * paths; ++i) {
            const complex_double before = fit.block_gains()[i],
                                 after = fit.block_gains()[i + paths];
            here += after * std::conj(before);
            moved += std::norm(after - before);
            power += std::norm(before);
        }
        overlap += here;
        turned += here.imag() * here.imag() / power;
    }
    // The smoother holds back a turn that is faster than its spread, which the residual then shows.
    double weight = 1e-30, mean = 0, square = 0, torque = 0, moment = 0;
    for (std::size_t b = block_of(rows.first); b < block_of(rows.end); ++b) {
        const sample* gains = &fit.block_gains()[b * paths];
        complex_double matched, fitted;
        for (std::size_t p = 0; p < paths; ++p) {
            matched += std::conj(gains[p]) * equations.matched[b * paths + p];
            for (std::size_t q = 0; q < paths; ++q)
                fitted +=
                    std::conj(gains[p]) * equations.gram[(b * paths + p) * paths + q] * gains[q];
        }
        const double time = double(b) * equations.block;
        weight += fitted.real();
        mean += fitted.real() * time;
        square += fitted.real() * time * time;
        torque += matched.imag();
        moment += matched.imag() * time;
    }
    constexpr double prior_leverage = 1e4; // As if the turn were known to 0.007 rad per symbol.
    const double leverage = std::max(square - mean * mean / weight, 0.0) + prior_leverage;
    return {std::arg(overlap) / equations.block + (moment - torque * mean / weight) / leverage,
            1 / (2 * leverage), turned / moved};
}

void gain_moments(const path_fit& fit, symbol_range rows, std::vector<sample>& means,
                  std::vector<sample>& products)
{
    const std::size_t paths = fit.gains().size();
    means.resize(paths);
    products.resize(paths * paths);
    for (std::size_t p = 0; p < paths; ++p) {
        const auto gains =
            std::span(fit.gains()[p]).subspan(rows.first - fit.rows().first, rows.size());
        means[p] = std::reduce(gains.begin(), gains.end()) / float(gains.size());
        for (std::size_t q = 0; q < paths; ++q)
            products[p * paths + q] =
                inner(gains, &fit.gains()[q][rows.first - fit.rows().first]) / float(gains.size());
    }
}

} // namespace gr::mlse
