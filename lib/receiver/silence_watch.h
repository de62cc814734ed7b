// SPDX-License-Identifier: GPL-3.0-or-later
// Notices, by a cumulative sum, that the power has fallen to the noise's. Decisions cannot show
// this: on a channel with a null, a detector can explain silence by symbols that the null hides.
#pragma once

#include "dsp/vector_ops.h"
#include "receiver/rows.h"

namespace gr::mlse
{

class silence_watch
{
public:
    /// Returns true if any of these rows were suspect.
    bool add(const receiver_setup& setup, const link& state, const rows& block)
    {
        constexpr std::int64_t group = 16;
        const std::int64_t first_symbol = block.first() - state.centre();
        const double signal = state.energy(), noise = state.noise.power,
                     phases = double(state.phases);
        const double expected = phases * noise + setup.quiet_share * signal;
        const double threshold =
            setup.quiet_share * signal * 64 + 11 * noise * (2 + phases * noise / signal);
        bool any = false;
        for (std::int64_t row = 0; row < block.count(); row += group) {
            const std::int64_t count = std::min(group, block.count() - row);
            const double seen =
                energy(block.samples().subspan(row * state.phases, count * state.phases));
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
    double d_shortfall = 0;
    std::int64_t d_since = 0;
};

} // namespace gr::mlse
