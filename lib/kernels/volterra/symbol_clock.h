// SPDX-License-Identifier: GPL-3.0-or-later
// Follows the transmitter's symbol clock: a second-order loop whose gains are a Kalman filter's.
#pragma once

#include "kernels/volterra/filter/timing_error.h"
#include "sync/drift_filter.h"

namespace gr::mlse::volterra
{

/// It leaves the samples alone until the timing errors show that the clocks differ. In noise that
/// proof would come too late, so there it starts as soon as a training opens the eye.
class symbol_clock
{
public:
    /// Its prediction of the transmitter's clock.
    clock_line line() const { return d_line; }

    /// A training that starts at this symbol has shown a further drift, in symbols per symbol.
    void add_drift(std::int64_t symbol, double slope);
    /// The training of a new signal starts, whose timing may be another.
    void reopen();
    /// Keeps the timing as it is at this symbol, for good.
    void hold(std::int64_t symbol);
    bool held() const { return d_held; }

    /// Counts symbols, which were decided with the eye open or not. Returns true if it has now been
    /// shut for so long that the clock may have slipped by a symbol.
    bool may_have_slipped(std::size_t symbols, bool eye_open);

    /// Counts a valid block, and says whether to measure it. Only a `clear` one, whose decisions
    /// are mostly right, can start the loop.
    bool wants_block(bool clear);
    /// `used` is the clock on which the samples around this symbol were made.
    void observe(double symbol, timing_error seen, clock_line used, bool eye_open);

private:
    void widen();

    clock_line d_line;
    drift_covariance d_covariance;
    bool d_following = false, d_held = false, d_trained = false;
    std::int64_t d_seen = 0, d_unseen = 0; ///< Symbols with the eye open, and with it shut since.
    unsigned d_blocks = 0;                 ///< Since the signal started, or the loop did.
    double d_evidence = 0, d_evidence_variance = 0; ///< The recent errors, each by its precision.
};

} // namespace gr::mlse::volterra
