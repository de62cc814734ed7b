// SPDX-License-Identifier: GPL-3.0-or-later
// Notices, by a cumulative sum, that the power has fallen to the noise's. Decisions cannot show
// this: on a channel with a null, a detector can explain silence by symbols that the null hides.
#pragma once

#include "dsp/sample_sums.h"
#include "estimate/channel_estimate.h"

namespace gr::mlse
{

class silence_detector
{
public:
    /// Takes the rows in which the symbols from `first_symbol` on peak. Returns true if any were
    /// suspect. The signal is taken to have at least `least_energy`.
    bool add(const signal_model& signal, const channel_estimate& state,
             std::span<const sample> block, std::int64_t first_symbol, double least_energy = 0)
    {
        constexpr std::int64_t group = 16;
        const std::int64_t rows = std::ssize(block) / state.sps;
        const double power = std::max(state.energy(), least_energy), noise = state.noise.power,
                     sps = double(state.sps);
        double expected = sps * noise + signal.quiet_share * power;
        d_energies.resize((rows + group - 1) / group);
        energies(block, group * state.sps, d_energies.data());
        if (d_shortfall == 0 &&
            std::ranges::all_of(d_energies, [&](float seen) { return seen > expected * group; }))
            return false;
        // A narrow channel makes the power of random data swing widely.
        const double quiet =
            signal.quiet_share * power * std::min(1.0, std::pow(2.5 / state.correlation(), 2));
        const double threshold = quiet * 64 + 11 * noise * (2 + sps * noise / power);
        expected = sps * noise + quiet;
        bool any = false;
        for (std::int64_t row = 0; row < rows; row += group) {
            const std::int64_t count = std::min(group, rows - row);
            const double seen = d_energies[row / group];
            if (d_shortfall == 0)
                d_since = first_symbol + row;
            d_shortfall =
                std::clamp(d_shortfall + (expected * double(count) - seen) / threshold, 0.0, 1.5);
            any = any || suspect();
        }
        return any;
    }

    bool suspect() const { return d_shortfall > 0.35; }
    bool certain() const { return d_shortfall > 1; }
    /// About the first silent symbol.
    std::int64_t since() const { return d_since; }

private:
    std::vector<float> d_energies;
    double d_shortfall = 0;
    std::int64_t d_since = 0;
};

} // namespace gr::mlse
