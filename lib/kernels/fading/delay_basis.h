// SPDX-License-Identifier: GPL-3.0-or-later
// A delay profile of a given spread, as a few pulses whose gains fade independently.
#pragma once

#include "kernels/fading/configuration.h"

namespace gr::mlse::fading
{

constexpr unsigned max_bases = 6;

/// The paths' delays are taken to have a raised-cosine density, which covers any profile of about
/// its width. The received pulse then lies near a few eigenvectors of its covariance: its
/// Karhunen-Loeve basis.
class delay_basis
{
public:
    /// Symbols of a received pulse that are searched: before its centre, and in all. Earlier than
    /// that, a root-raised cosine of roll-off 0.35 has 32 dB less than its energy.
    static constexpr double precursor = 2;
    static constexpr unsigned longest_span = 8;

    explicit delay_basis(const configuration& config);

    /// `spread` is the delays' standard deviation, in symbols. Pulses far below `noise` are left
    /// out.
    void set(double spread, double noise);

    unsigned span() const { return d_span; }
    unsigned size() const { return d_size; }
    /// `size()` pulses of `span()` symbols, strongest first, for gains of unit power.
    const sample* pulses() const { return d_pulses.data(); }
    /// The energy per symbol that they leave out.
    double leakage() const { return d_leakage; }
    /// The energy per symbol outside the first, which is the interference on a flat model.
    double interference() const;

private:
    sample pulse_at(double symbols) const;
    void decompose(double spread);

    unsigned d_span = 1, d_size = 1;
    std::vector<sample> d_fine; ///< The transmitter's pulse at a high rate. Empty on flat fading.
    std::optional<double> d_spread;
    std::vector<sample> d_pulses;
    std::vector<double> d_energies{1};
    double d_mean_power = 1, d_leakage = 0;
};

} // namespace gr::mlse::fading
