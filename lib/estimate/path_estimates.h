// SPDX-License-Identifier: GPL-3.0-or-later
// What a fitted path model says of single symbols, of silence and of its gains.
#pragma once

#include "estimate/path_fit.h"

namespace gr::mlse
{

/// The matched filter's output for one symbol with the means of all others taken away, at unit
/// gain. `symbols` are those of the last fit.
sample matched_estimate(const path_model& model, const path_fit& fit, const soft_symbols& symbols,
                        std::int64_t symbol);

/// The row from which the samples are no more than this noise, if they are to the end.
std::optional<std::int64_t> silent_from(const path_model& model, const path_fit& fit, double noise);

/// How the gains turn over some rows, in radians per symbol.
struct gain_turning {
    double rate = 0, variance = 0;
    double coherence = 0; ///< The share of their movement that a common phase explains.
};
gain_turning turning_in(const path_fit& fit, symbol_range rows);

/// The mean of each gain over some rows, and of each one's product with each one's conjugate.
void gain_moments(const path_fit& fit, symbol_range rows, std::vector<sample>& means,
                  std::vector<sample>& products);

} // namespace gr::mlse
