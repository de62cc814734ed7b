// SPDX-License-Identifier: GPL-3.0-or-later
// Notices that a frame has moved, as after a lost sample. Data fits wherever it has moved to, and
// only the known symbols are left unexplained.
#pragma once

#include "estimate/path_fit.h"
#include "kernels/receiver/link/symbol_timeline.h"

namespace gr::mlse
{

class known_symbol_check
{
public:
    /// Judges the known ones among these symbols by the fit's residual. Returns whether the latest
    /// runs of them have not fitted.
    bool add(const path_model& model, const path_fit& fit, const symbol_timeline& timeline,
             symbol_range symbols);

private:
    int d_misses = 0; ///< Runs that did not fit, less those that since have.
};

} // namespace gr::mlse
