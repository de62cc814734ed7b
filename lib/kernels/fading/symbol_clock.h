// SPDX-License-Identifier: GPL-3.0-or-later
// Follows the transmitter's symbol clock, from a measurement in each block.
#pragma once

#include "sync/drift_filter.h"

namespace gr::mlse::fading
{

/// Times are in symbols, and count from the start of the present block.
class symbol_clock
{
public:
    /// `lateness` stays within this: room for the grid's tolerance and a jump.
    static constexpr double most_lateness = 3.25;
    /// And `stretch` within this, at which a block drifts by half a symbol.
    static constexpr double most_stretch = 2000e-6;

    explicit symbol_clock(double lateness) { jump(lateness, false); }

    /// How much later than its place on the grid of samples the block's first symbol is.
    double lateness() const { return d_state.value; }
    /// How much longer than `sps` samples a symbol is, as a share of that.
    double stretch() const { return d_state.slope; }

    /// The signal has been found anew, so much later than the clock had it.
    void jump(double later, bool same_transmitter);
    /// The same, when that may be the drift of a clock whose rate is not yet known.
    void catch_up(double time, double later);
    /// The measured value is how much later than the clock the symbols were at that time.
    void measure(const drift_measurement& error);
    /// Goes on to the next block. Returns the whole symbols by which it moves the grid.
    int advance(std::size_t symbols, bool may_move_grid);

private:
    void limit();

    drift_state d_state;
    drift_covariance d_covariance;
};

} // namespace gr::mlse::fading
