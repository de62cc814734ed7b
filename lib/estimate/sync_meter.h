// SPDX-License-Identifier: GPL-3.0-or-later
// Measures the errors of the carrier and the clock, along a block whose symbols are known or
// decided.
//
// The residual's part along j times the model is the carrier's error, and its part along the
// model's slope is the clock's, as in Ungerboeck's equations 60 and 61.
#pragma once

#include "estimate/sample_block.h"
#include "sync/sync_loops.h"

namespace gr::mlse
{

class sync_meter
{
public:
    struct conditions {
        std::int64_t group = 16; ///< Symbols in a measurement of the phase, unless they are weak.
        double noise = 0;        ///< The density of what disturbs a measurement.
        double efficiency = 1;   ///< Of soft decisions, as `soft_slicer` gives it.
        double tap_error = 0; ///< The variance of the taps' own phase, shared by the whole block.
        bool delay = true;    ///< False leaves the clock unmeasured.
        /// As `tap_meter` has it. If given, the clock is measured once, at no cost for each row.
        std::span<const sample> gradient{};
    };

    /// The block must hold its residual.
    sync_errors& measure(sample_block& block, channel_estimate& estimate, const conditions& given);
    sync_errors& errors() { return d_errors; }

    /// What the amplitude of the last block's groups shows. No phase noise affects it.
    struct amplitude_report {
        double groups = 0;
        double spread = 0;       ///< The variance of their gain,
        double spread_noise = 0; ///< and the density of the noise that would explain it.
        double jitter_noise = 0; ///< The same for the changes from one group to the next.
    };
    const amplitude_report& amplitude() const { return d_amplitude; }

private:
    void measure_phase(const sample_block& block, const channel_estimate& estimate,
                       const conditions& given, std::size_t size);
    void measure_delay(sample_block& block, channel_estimate& estimate, const conditions& given,
                       std::size_t size);

    sync_errors d_errors;
    amplitude_report d_amplitude;
    std::vector<sample> d_model, d_slope_taps, d_slope;
    std::vector<sample> d_along_model, d_along_slope, d_overlap; ///< Sums over each group.
    std::vector<float> d_energy, d_steepness;
};

/// The power of the error, relative to the signal's, if these rows are read with one state and the
/// other is right.
double sync_mismatch(const sync_state& one, const sync_state& other, symbol_range rows,
                     std::int64_t sps);

/// The square of a typical pulse's slope over its energy, in radians per symbol.
constexpr double typical_bandwidth = 3.2;

} // namespace gr::mlse
