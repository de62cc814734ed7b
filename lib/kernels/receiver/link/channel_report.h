// SPDX-License-Identifier: GPL-3.0-or-later
// Averages what a layout's chunks show of the channel, for the keys of their frame.
#pragma once

#include "estimate/path_fit.h"

namespace gr::mlse
{

class channel_report
{
public:
    /// The model rests on a sync word of so many symbols.
    void start(const path_model& model, std::int64_t symbols);

    /// Takes the fit's gains in these rows. Call it before `add_noise` for the same chunk.
    void add_energy(const path_fit& fit, symbol_range rows);
    /// Takes the noise of so many symbols, whose decisions have this mean variance.
    void add_noise(double noise, std::int64_t symbols, double variance);
    bool is_empty() const { return d_counted == 0; }

    /// The carrier is given as it stands at this symbol.
    void describe(const signal_model& signal, const path_model& model, std::int64_t symbol,
                  fields& details) const;

private:
    double d_energy = 0, d_noise = 0, d_counted = 0; ///< Means over the symbols so far.
    double d_heard = 0;                              ///< Those that the noise rests on.
};

} // namespace gr::mlse
