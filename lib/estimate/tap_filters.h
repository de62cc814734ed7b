// SPDX-License-Identifier: GPL-3.0-or-later
// Follows the taps with a bank of Kalman filters, one for each of several Doppler spreads, and
// believes the one that has lately predicted best.
#pragma once

#include "estimate/channel_estimate.h"

#include <array>

namespace gr::mlse
{

class tap_filters
{
public:
    /// `variance` is that of a tap which a fit has just measured.
    void start(const channel_estimate& state, double variance);

    /// The same for other taps, which move as fast as the last did.
    void restart(const channel_estimate& state, double variance);

    /// Takes the slopes that the same fit measured, over so many symbols.
    void set_slopes(std::span<const sample> slopes, double variance, double symbols);
    /// The filters for fast paths lead, until the others have predicted better for a while.
    void favour_fast();

    /// The taps `time` symbols after the last update.
    void predict(double time, std::vector<sample>& taps) const;

    /// Takes taps measured over `symbols`, each with this variance.
    void update(double time, std::span<const sample> measured, double variance, double symbols);

    /// Takes this share of the taps' common turning out of their slopes, and returns it in radians
    /// a symbol.
    double shed_turning(double share);

    /// Starts again from these taps, but keeps what it knows of how they move.
    void reinitialize(std::span<const sample> taps, double variance);

    void reframe(std::int64_t lead, std::int64_t length, double variance);

    /// Of the filter now believed, in cycles per symbol. 0 if the channel holds still.
    double doppler() const { return dopplers[d_best]; }
    /// The variance of the taps' error along their own direction, after `time`.
    double uncertainty(double time) const;
    /// The variance of each tap's error, after `time`. The result lasts until the next call.
    std::span<const float> variances(double time);
    /// The mean power of each tap.
    const std::vector<float>& profile() const { return d_profile; }
    /// Their sum.
    float usual_energy() const { return d_usual_energy; }

    static constexpr std::array dopplers{0.0, 1e-5, 3e-5, 1e-4, 3e-4, 1e-3, 2.5e-3, 6e-3};
    using row = std::array<double, dopplers.size()>; ///< An entry for each filter.
    /// Each filter's belief about one tap: its value and its slope, and their covariance.
    struct tap {
        row real, imag, slope_real, slope_imag, variance, covariance, slope_variance;

        sample value(std::size_t filter) const
        {
            return {float(real[filter]), float(imag[filter])};
        }
        sample slope(std::size_t filter) const
        {
            return {float(slope_real[filter]), float(slope_imag[filter])};
        }
    };

private:
    double predicted_variance(std::size_t index, double time) const;
    void spread_profile();
    void choose();

    std::int64_t d_sps = 1;
    std::vector<tap> d_taps;
    row d_scores{}; ///< How badly each filter has lately predicted.
    std::size_t d_best = 0;
    float d_usual_energy = 0;
    std::vector<float> d_profile, d_variances;
    std::vector<float> d_activity; ///< How much each tap is expected to move.
};

} // namespace gr::mlse
