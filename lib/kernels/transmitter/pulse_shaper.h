// SPDX-License-Identifier: GPL-3.0-or-later
// From symbols to samples at any rate, by a root-raised cosine.
#pragma once

#include <gnuradio/mlse/kernel/fields.h>

#include <span>

namespace gr::mlse
{

class pulse_shaper
{
public:
    /// No symbols of magnitudes up to `peak` give a sample as large as 1.
    pulse_shaper(double sps, double rolloff, float peak);

    void push(std::span<const sample> symbols, std::vector<sample>& out);
    /// Appends the last pulses' tails, and starts a new burst.
    void finish(std::vector<sample>& out);

private:
    double d_sps;
    std::size_t d_length, d_phases; ///< Symbols that the pulse spans, and instants in each.
    std::vector<sample> d_taps;     ///< For each instant, a weight for each symbol, oldest first.
    std::vector<sample> d_symbols;
    std::int64_t d_first = 0, d_written = 0; ///< The newest symbol of the first span, and samples.
};

} // namespace gr::mlse
