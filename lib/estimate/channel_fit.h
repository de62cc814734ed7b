// SPDX-License-Identifier: GPL-3.0-or-later
// Least squares for the channel, the carrier and the clock, on rows whose symbols are known or
// decided and over which the channel holds still.
#pragma once

#include "dsp/small_system.h"
#include "estimate/sync_meter.h"
#include "estimate/tap_filters.h"

namespace gr::mlse
{

/// How well a fit has pinned the estimate down.
struct fit_quality {
    double rows = 1;
    std::size_t paths = 0;
    sync_loops loops; ///< As they stand after the last row.
    /// Set if every tap was fitted and the noise is white, so that a matched filter will do.
    std::optional<double> tap_variance;
    std::optional<tap_filters> taps; ///< Set if a tracker has learned how they move.
    bool flutters = false;           ///< They move too fast for a block of the usual shortest.
};

class channel_fit
{
public:
    channel_fit(const signal_model& signal, sampler& source) : d_signal(signal), d_source(source) {}

    /// Fits the taps, the DC offset and the noise. It adds one path at a time for as long as each
    /// explains more than noise would, so a short training is not spent on taps that are empty.
    /// The candidates are every pulse at every delay, whose products with each other are never
    /// formed. Volterra's `growing_fit` needs those, and they would cost more than this whole fit.
    void fit_taps(channel_estimate& state, symbol_range rows,
                  const decision_quality& decisions = {});

    /// Fits every tap, and nothing else. It is far quicker, and noisier. It leaves no residual.
    void fit_every_tap(channel_estimate& state, symbol_range rows);

    /// After `fit_taps` and `fit_sync`: if a steady movement of its paths explains much of what is
    /// left, returns the taps' change per symbol, and fits the noise to the rest.
    std::optional<std::vector<sample>> fit_slopes(channel_estimate& state);

    /// Corrects the carrier and the clock from the block's residual. Returns the power of the error
    /// that this removes, over the noise's. A `steady` carrier needs fewer measurements.
    double fit_sync(channel_estimate& state, const decision_quality& decisions = {},
                    bool steady = false);

    sample_block& block() { return d_block; }
    const sample_block& block() const { return d_block; }
    const fit_quality& quality() const { return d_quality; }

private:
    /// A unit vector in the space of the taps and the DC offset, and the Gram matrix times it.
    struct direction {
        std::vector<sample> vector, image;
    };

    void build_equations(channel_estimate& state, double symbol_variance);
    void apply_gram(direction& path);
    double propose(const channel_estimate& state, std::span<const sample> taps, direction& path);
    void fit_leakage(channel_estimate& state, symbol_range rows);

    const signal_model& d_signal;
    sampler& d_source;
    sample_block d_block;
    sync_meter d_meter;
    fit_quality d_quality;
    std::int64_t d_span = 0;
    symbol_range d_rows;        ///< Of the last `fit_taps`.
    std::vector<sample> d_gram; ///< Of the symbols at each pair of lags, conjugated.
    std::vector<sample> d_dc;   ///< The DC offset's column.
    std::vector<sample> d_left; ///< The correlation with what is not yet explained.
    std::vector<direction> d_chosen;
    std::vector<sample> d_scratch, d_plane;
    std::vector<float> d_prices;
    small_system d_system;
};

} // namespace gr::mlse
