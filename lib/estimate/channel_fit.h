// SPDX-License-Identifier: GPL-3.0-or-later
// Least squares for the channel, the carrier and the clock, on rows whose symbols are known or
// decided and over which the channel holds still.
#pragma once

#include "dsp/growing_fit.h"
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
    void fit_taps(channel_estimate& state, symbol_range rows,
                  const decision_quality& decisions = {});

    /// The taps and the DC offset alone, by that method. It leaves no residual.
    void fit_paths(channel_estimate& state, symbol_range rows, double symbol_variance = 0);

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
    /// A regressor: some neighbouring taps, or the DC offset, which comes after the last tap.
    struct path {
        std::size_t first = 0;
        std::vector<sample> shape;
    };

    void build_equations(channel_estimate& state, double symbol_variance);
    double apply_gram(const path& next);
    double propose(const channel_estimate& state, path& next);
    void add_paths(std::span<const complex_double> weights, std::vector<sample>& sum) const;
    void fit_leakage(channel_estimate& state, symbol_range rows);

    const signal_model& d_signal;
    sampler& d_source;
    sample_block d_block;
    sync_meter d_meter;
    fit_quality d_quality;
    std::int64_t d_span = 0;
    symbol_range d_rows;                   ///< Of the last `fit_paths`.
    std::vector<sample> d_gram;            ///< Of the symbols at each pair of lags, conjugated.
    std::vector<complex_double> d_columns; ///< The same, which read by columns is the matrix.
    std::vector<sample> d_dc;              ///< The DC offset's column.
    std::vector<sample> d_left;            ///< The correlation with what is not yet explained.
    growing_fit d_growing;
    std::vector<path> d_paths;              ///< Those that it holds come first.
    std::vector<sample> d_solution;         ///< Their sum.
    std::vector<complex_double> d_products; ///< Of each tap and the DC offset with one path.
    std::vector<sample> d_scratch;
    std::vector<complex_double> d_plane, d_image;
    std::vector<float> d_prices;
    small_system d_system;
};

} // namespace gr::mlse
