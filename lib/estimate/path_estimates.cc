// SPDX-License-Identifier: GPL-3.0-or-later
#include "estimate/path_estimates.h"

#include <algorithm>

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

} // namespace gr::mlse
