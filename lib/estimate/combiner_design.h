// SPDX-License-Identifier: GPL-3.0-or-later
// Learns a combiner from rows whose symbols are known or decided, and fits an estimate to it.
#pragma once

#include "estimate/array_regression.h"
#include "estimate/channel_estimate.h"

namespace gr::mlse
{

class combiner_design
{
public:
    combiner_design(const signal_model& signal, sampler& source)
        : d_signal(signal), d_source(source)
    {
    }

    /// Measures each antenna's level and DC offset about these rows. It comes first.
    void measure_levels(const channel_estimate& state, symbol_range rows);

    /// A combiner with no filters, which says how to read the antennas: on the estimate's carrier.
    combiner input_for(const channel_estimate& state, bool real) const;

    /// Reads these rows, and those before them that a predictor needs.
    void read(const channel_estimate& state, const combiner& input, symbol_range rows);
    const branch_rows& branches() const { return d_branches; }

    /// The rows in which these lags reach only these symbols.
    static symbol_range rows_within(symbol_range symbols, symbol_range lags)
    {
        return {symbols.first + lags.end - 1, symbols.end + lags.first};
    }

    /// On the rows last read, of which these must be some. Null if nothing can be fitted.
    array_regression* regress(channel_estimate& state, symbol_range rows, symbol_range lags);

    /// Reads the antennas and fits the best model within these lags. For real symbols it also
    /// corrects the carrier of `input`.
    std::optional<array_model> fit(channel_estimate& state, combiner& input, symbol_range symbols,
                                   symbol_range lags);

    /// Gives the estimate the model's combiner, and the taps and the noise that lie behind it. Its
    /// indices shift, and the model's lags with them.
    void install(array_model& model, combiner input, channel_estimate& state) const;

private:
    const sample* symbols_for(channel_estimate& state, symbol_range rows, symbol_range lags);
    double frequency_error(channel_estimate& state, const array_model& model, symbol_range rows);

    const signal_model& d_signal;
    sampler& d_source;
    double d_middle = 0; ///< The position of the rows whose levels were measured.
    sync_state d_input;  ///< With which the branches were read.
    std::vector<sample> d_dc;
    std::vector<float> d_gains;
    branch_rows d_branches;
    array_regression d_regression;
    std::vector<sample> d_samples, d_symbols;
};

} // namespace gr::mlse
