// SPDX-License-Identifier: GPL-3.0-or-later
// What a fitted path model says of single symbols.
#pragma once

#include "estimate/path_fit.h"

namespace gr::mlse
{

/// The matched filter's output for one symbol with the means of all others taken away, at unit
/// gain. `symbols` are those of the last fit.
sample matched_estimate(const path_model& model, const path_fit& fit, const soft_symbols& symbols,
                        std::int64_t symbol);

} // namespace gr::mlse
