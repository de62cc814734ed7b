// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/receiver/link/known_symbol_check.h"

namespace gr::mlse
{

bool known_symbol_check::add(const path_model& model, const path_fit& fit,
                             const symbol_timeline& timeline, symbol_range symbols)
{
    // A run misses if it leaves this share of the signal, and so many times the noise.
    constexpr double misfit = 0.3, beyond_noise = 5;
    constexpr int run_length = 4, most_misses = 1;
    const std::int64_t peak = model.main_lag();
    const symbol_range rows = fit.rows();
    bool contradicted = false;
    double unexplained = 0, count = 0;
    for (std::int64_t k = symbols.first; k < symbols.end && k + peak < rows.end; ++k) {
        if (!timeline[k].is_known())
            continue;
        for (const path_fit::plane& each : fit.residual())
            unexplained += std::norm(each[k + peak - rows.first]);
        if (++count < run_length && k + 1 < symbols.end)
            continue;
        const double excess = unexplained / count - double(model.sps) * model.least_noise;
        d_misses = excess > std::max(misfit * model.energy(), beyond_noise * model.least_noise)
                       ? d_misses + 1
                       : std::max(d_misses - 1, 0);
        contradicted = contradicted || d_misses > most_misses;
        unexplained = count = 0;
    }
    return contradicted;
}

} // namespace gr::mlse
