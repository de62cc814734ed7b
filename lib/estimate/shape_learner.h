// SPDX-License-Identifier: GPL-3.0-or-later
// Learns a path model's shapes, and measures its clock, from what a fit leaves unexplained.
//
// Least squares gives the whole response in each short stretch of rows. The shapes are the
// eigenvectors of those responses' moments that stand above their noise.
#pragma once

#include "estimate/path_fit.h"
#include "sync/drift_filter.h"

namespace gr::mlse
{

class shape_learner
{
public:
    /// Changes the model's lags, shapes and powers, so `fit` must then be done again. With `keep`,
    /// these rows join the model's past.
    void learn(path_model& model, const path_fit& fit, const soft_symbols& symbols,
               symbol_range rows, bool keep);

    /// By how many samples the symbols are late, in each stretch of these rows.
    void measure_delays(const path_model& model, const path_fit& fit, const soft_symbols& symbols,
                        symbol_range rows, std::vector<drift_measurement>& delays);

private:
    struct stretch {
        symbol_range rows;
        double information = 0;
        float own = 0; ///< The part of that which is the variance of soft decisions.
        std::vector<sample> means, products; ///< Of the gains.
        std::vector<sample> correlation; ///< Of the residual with the symbols, laid out like taps.
    };

    void split(const path_model& model, const path_fit& fit, const soft_symbols& symbols,
               symbol_range rows, symbol_range lags, std::int64_t length);
    void add_profile(const path_model& model, const path_fit& fit, const soft_symbols& symbols,
                     const stretch& part, response_sums& sums);
    symbol_range choose_lags(const path_model& model, const response_sums& sums);
    void add_moments(const path_model& model, const path_fit& fit, const soft_symbols& symbols,
                     const stretch& part, response_sums& sums);
    void choose_shapes(path_model& model, const response_sums& sums);

    std::vector<stretch> d_stretches;
    std::vector<float> d_prior; ///< The variance of a tap at each lag of the echo window.
    std::vector<sample> d_weighted, d_lags, d_taps, d_slope;
    std::vector<complex_double> d_gram, d_column;
};

} // namespace gr::mlse
