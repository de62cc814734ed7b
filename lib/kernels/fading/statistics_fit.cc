// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/fading/statistics_fit.h"

#include <algorithm>

namespace gr::mlse::fading
{
namespace
{

/// It learns from each of so many first blocks, and later weighs a block as the next of those.
constexpr std::size_t settling_blocks = 4;

} // namespace

void statistics_fit::assume(const statistics& channel)
{
    d_estimate = channel;
    d_blocks = 0;
}

bool statistics_fit::learn(const row_whitener& whiten, std::size_t symbols,
                           std::span<const double> weights, bool afresh)
{
    d_innovations.resize(symbols * d_config.sps);
    // Each antenna is at the level that suits it best.
    const cost_function cost = [&](const statistics& channel) {
        double sum = 0;
        for (std::size_t a = 0; a < weights.size(); ++a) {
            if (weights[a] == 0)
                continue;
            sum += whiten(channel, a, d_innovations);
            sum += std::log(typical_power(d_innovations) + tiny);
        }
        return sum;
    };
    d_blocks = afresh ? 1 : d_blocks + 1;
    if (afresh) {
        d_estimate = d_estimate.with_given(d_config);
        scan_offsets(cost);
        converge(d_estimate, d_config, cost, reach());
        // One block cannot show how slow the fading is, and a filter that is too slow loses its
        // way.
        if (d_config.kind == metric_kind::kalman && !d_config.given.doppler)
            d_estimate.doppler = std::max(d_estimate.doppler, 0.5 / block_symbols);
        return true;
    }
    if (d_blocks > settling_blocks && d_blocks % d_interval != 0)
        return false;
    improve(d_estimate, d_config, cost, 1 / double(std::min(d_blocks, settling_blocks + 1)),
            reach());
    return true;
}

/// An offset that has come to the bound is followed beyond it, where it shows that it is too far.
double statistics_fit::reach() const
{
    constexpr double nearly = 0.999;
    const double usual = offset_reach(d_config);
    return d_config.symmetric() && usual > 0 && std::abs(d_estimate.cfo) > nearly * usual
               ? widest_reach(d_config)
               : usual;
}

void statistics_fit::scan_offsets(const cost_function& cost)
{
    constexpr int each_side = 4;
    statistics candidate = d_estimate;
    double least = cost(candidate);
    for (int n = -each_side; n <= each_side && d_config.given.max_cfo > 0; ++n) {
        candidate.cfo = d_config.given.max_cfo * n / each_side;
        if (const double found = cost(candidate); found < least) {
            least = found;
            d_estimate = candidate;
        }
    }
    // A wide spectrum can stand in for a far offset, so each of those is tried with a narrow
    // one.
    constexpr double spacing = 0.025, handicap = 0.1;
    const int far =
        d_config.symmetric() && d_config.given.max_cfo > 0 ? int(0.5 / d_config.fold / spacing) : 0;
    candidate.doppler = d_config.given.doppler.value_or(std::min(candidate.doppler, 2 * spacing));
    for (int n = -far; n <= far; ++n) {
        candidate.cfo = spacing * n;
        if (!candidate.is_far_off(d_config))
            continue;
        if (const double found = cost(candidate) + handicap; found < least) {
            least = found;
            d_estimate = candidate;
        }
    }
}

} // namespace gr::mlse::fading
