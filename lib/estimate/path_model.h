// SPDX-License-Identifier: GPL-3.0-or-later
// What is known of a channel over a long time, for a receiver that smooths it from both sides.
//
// The response is a sum of a few fixed shapes, each with a gain that moves:
//     x[row * sps + i] = sum_p gain_p(row) sum_k shape_p[(row - k - lags.first) * sps + i]
//     symbol[k].
// A still channel has one shape, whose gain holds the carrier's phase noise. A fading one has a
// shape for each path, or for each mixture of them.
#pragma once

#include "estimate/channel_estimate.h"

namespace gr::mlse
{

/// Echoes are looked for this many symbols to each side of the centre.
constexpr std::int64_t echo_window = 40;

/// A transmitter's own errors are about this share of its signal, and must not pass for fading.
constexpr double transmitter_distortion = 5e-4;
/// The noise is taken to be at least this share of the signal, which a float's sums can resolve.
constexpr double least_noise_share = 1e-5;

/// Sums over stretches of rows, each weighted by its information about a tap.
struct response_sums {
    double information = 0, stretches = 0;
    std::vector<sample> moments; ///< Of the taps with each other, over the model's lags.
    /// Over the echo window: each tap's power, and each lag's information.
    std::vector<float> powers, lag_information;

    void scale(double factor);
};

struct path_model {
    /// Starts with a channel that has been fitted to the symbols `known`, which count from the
    /// frame's symbol `offset`.
    path_model(const channel_estimate& fitted, symbol_range known, double rows,
               std::int64_t offset);

    std::size_t paths() const { return shapes.size(); }
    double energy() const;
    /// The deviation of the gains' spectrum, in cycles per symbol.
    double spread() const { return spread_at(spread_step); }
    static double spread_at(int step);
    static constexpr int spread_steps = 17;

    /// Where in the stream the middle of a symbol's pulse lies.
    double position_of(std::int64_t symbol) const
    {
        return sync.position_of(double((symbol + centre) * sps));
    }

    /// The lag of the main path's strongest tap. A far echo moves `centre`, but not this.
    std::int64_t main_lag() const;

    /// Makes the shapes and the moments span other lags.
    void reframe(symbol_range wanted);
    /// Moves the echo window to the middle of the lags.
    void recentre();

    std::int64_t sps;
    sync_state sync;
    symbol_range lags;
    std::int64_t centre;
    std::vector<std::vector<sample>> shapes; ///< Orthonormal, the strongest first.
    std::vector<double> powers;
    int spread_step = 3;
    int highest_step = spread_steps - 1; ///< A fit goes no further.
    double noise;                        ///< In a sample, as dense as it is in the signal's band.
    double least_noise = noise;          ///< That it has lately had. A misfit does not raise this.
    response_sums past;
};

/// The means and variances of some symbols.
struct soft_symbols {
    std::int64_t first = 0;
    std::vector<sample> means;
    /// A variance is the real part if the mean owes nothing to the samples, and else the imaginary
    /// part, so that one filter serves for both.
    std::vector<sample> variances;

    const sample* means_from(std::int64_t symbol) const { return &means[symbol - first]; }
};

} // namespace gr::mlse
