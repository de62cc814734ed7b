// SPDX-License-Identifier: GPL-3.0-or-later
// Fits the signal and the interference on several antennas at once.
//
// Each sample of a row, on each antenna, is a branch. One regression of the branches on the symbols
// and on their own past gives both the taps and a vector predictor of the noise. With the Cholesky
// factor of what is then left, that predictor whitens the noise in space and in time.
#pragma once

#include "dsp/prediction.h"
#include "frame/frame_map.h"

namespace gr::mlse
{

/// Signals with one value per symbol, from a common first row on.
struct branch_rows {
    const sample* at(std::size_t branch, std::int64_t row) const
    {
        return &planes[branch][row - first];
    }

    std::vector<std::vector<sample>> planes;
    std::int64_t first = 0;
    bool real = false; ///< They are real and imaginary parts, in turn.
};

/// In row r, white noise of unit power is what remains of
///     sum_i,c whitener[b][c][i] branch[c][r - order + i] - sum_l taps[b][l] symbol[r - lags.first
///     - l].
struct array_model {
    /// The whitened branch `b` in these rows.
    void whiten(const branch_rows& branches, std::size_t b, symbol_range rows,
                std::vector<sample>& out) const;
    /// Over the noise's, summed over the branches.
    std::vector<float> power_by_lag() const;
    /// The lags that are more than chance, with a margin.
    symbol_range useful_lags() const;

    symbol_range lags;
    std::int64_t order = 0;
    bool real = false;
    bool white = false; ///< The noise was taken to be white, and alike in all branches.
    std::vector<std::vector<std::vector<sample>>> whitener;
    std::vector<std::vector<sample>> taps;
    double rows = 1;
    double cost = 0;     ///< Minus the log-likelihood that it expects of a new row.
    double optimism = 1; ///< The noise that it would leave on new rows.
};

class array_regression
{
public:
    /// The highest order that so many rows can bear.
    static std::int64_t highest_order(std::size_t branches, std::int64_t rows, std::int64_t lags);

    /// `symbols` starts at the earliest that the rows hold, and the branches `order` rows early.
    /// Returns false if the branches are silent.
    bool prepare(const branch_rows& branches, const sample* symbols, symbol_range rows,
                 symbol_range lags, std::int64_t order);

    /// An order of -1 stands for white noise.
    double cost(std::int64_t order);
    array_model model(std::int64_t order);
    std::int64_t best_order();

private:
    struct regressor {
        const sample* values; ///< At the first row, and at its first delay.
        std::int64_t delays, index, stride;
    };
    void add_products(const regressor& one, const regressor& other);
    std::int64_t regressors(std::int64_t order) const;
    void factor_noise(std::int64_t order);

    std::int64_t d_branches = 0, d_rows = 0, d_order = 0, d_size = 0;
    symbol_range d_lags;
    bool d_real = false;
    std::vector<complex_double> d_factor; ///< Of the Gram matrix: symbols, past rows, this row.
    std::vector<complex_double> d_noise, d_sums;
};

} // namespace gr::mlse
