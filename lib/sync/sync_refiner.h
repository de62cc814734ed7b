// SPDX-License-Identifier: GPL-3.0-or-later
// Takes a correlation peak to a carrier and a clock that are good enough to fit a channel with.
#pragma once

#include "sync/sync_correlator.h"

namespace gr::mlse
{

class sync_refiner
{
public:
    sync_refiner(const signal_model& signal, sampler& source);

    /// Working samples after a peak that `run` reads.
    std::int64_t reach() const;

    /// In each result, index 0 is the first training symbol's strongest path. The likeliest
    /// come first.
    std::vector<sync_state> run(const correlation_peak& peak);

private:
    static constexpr std::int64_t paths = 5; ///< Samples about the peak whose powers are added.

    std::vector<sync_state> resolve_chirp(const sync_state& start, const sync_word::alias& alias);
    void tune_to_carrier(sync_state& sync);
    /// Returns whether it found a drift or an error of the clock.
    bool refine(sync_state& sync);
    void correlate_pieces(std::span<const sample> matched, std::int64_t lags);
    double best_clock(double chance) const;
    double middle_of(std::int64_t piece) const;
    std::int64_t shift_of(std::int64_t piece, double error) const;
    double sharpness(double error) const;
    void pick_paths(double error);
    struct line {
        double power = 0, frequency = 0;
    };
    line best_frequency(double curvature);

    const signal_model& d_signal;
    sampler& d_source;
    symbol_range d_symbols;
    std::int64_t d_piece, d_pieces, d_lags;
    std::int64_t d_summed = 0; ///< The lags on each side that the last correlation had.
    fft<float> d_fft;
    std::vector<sample> d_matched, d_plane, d_row;
    std::vector<sample> d_sums;  ///< For each piece, the correlation at each lag.
    std::vector<sample> d_paths; ///< For each path, its correlation in each piece.
    std::vector<float> d_power, d_sum_powers;
};

} // namespace gr::mlse
