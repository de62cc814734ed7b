// SPDX-License-Identifier: GPL-3.0-or-later
// The carrier and clock loops: what is assumed of oscillators, and a bank of filters for each.
#pragma once

#include "sync/drift_bank.h"
#include "sync/signal_model.h"

#include <numbers>

namespace gr::mlse
{

/// Errors of a `sync_state`, each over a group of symbols. Time is the position in symbols.
struct sync_errors {
    std::vector<drift_measurement> phase; ///< Radians, beyond the carrier's parabola.
    std::vector<drift_measurement> delay; ///< Working samples by which the symbols are late.
};

class sync_loops
{
public:
    /// Estimates the carrier and the clock from these errors alone, and corrects them. Phases are
    /// known up to `period`.
    void fit(const signal_model& signal, sync_state& sync, sync_errors& errors,
             double period = 2 * std::numbers::pi);

    /// Goes on from what is known.
    void update(sync_state& sync, const sync_errors& errors);

    drift_bank& carrier() { return d_carrier; }
    const drift_bank& carrier() const { return d_carrier; }
    const drift_bank& clock() const { return d_clock; }

private:
    drift_bank d_carrier, d_clock;
    double d_sps = 1;
};

} // namespace gr::mlse
