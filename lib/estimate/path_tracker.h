// SPDX-License-Identifier: GPL-3.0-or-later
// Carries a path model along a frame: it steers the carrier, the clock and the DC offset by what
// each fit shows, so that the gains have only the rest to follow.
#pragma once

#include "estimate/shape_learner.h"
#include "sync/sync_loops.h"

namespace gr::mlse
{

class path_tracker
{
public:
    explicit path_tracker(const signal_model& signal) : d_signal(signal) {}

    /// The loops start with what the acquisition has learned.
    void start(const sync_loops& loops, std::int64_t row);

    /// The fit's symbols are known or decided up to the end of `rows`. With `afresh` the clock is
    /// estimated from these rows alone. Returns the power of the change that is no common turn,
    /// which a new fit would show.
    double steer(sampler& source, path_model& model, path_fit& fit, const soft_symbols& symbols,
                 symbol_range rows, bool afresh);

    /// Moves the carrier to the middle of the gains' spectrum. `learns` lets it follow a drift.
    static void steer_carrier(path_model& model, const path_fit& fit, symbol_range rows,
                              bool learns);

    /// The symbols after this row, up to `most`, over which the clock can be predicted.
    std::int64_t predictable(const path_model& model, std::int64_t row, std::int64_t most) const;

    shape_learner learner;

private:
    const signal_model& d_signal;
    sync_loops d_loops;
    sync_errors d_errors;
    std::int64_t d_measured = 0; ///< The rows that the clock's loop has had.
};

} // namespace gr::mlse
