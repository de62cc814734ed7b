// SPDX-License-Identifier: GPL-3.0-or-later
// How well decisions explain the matched filter's output.
#pragma once

#include <gnuradio/mlse/kernel/fields.h>

#include <algorithm>
#include <span>

namespace gr::mlse
{

/// Sums over some symbols, at unit signal power.
struct fit_sums {
    fit_sums& operator+=(const fit_sums& more) { return add(more, 1); }
    fit_sums& operator-=(const fit_sums& part) { return add(part, -1); }
    fit_sums& add(const fit_sums& other, double weight)
    {
        symbols += weight * other.symbols;
        residual += weight * other.residual;
        input += weight * other.input;
        overlap += weight * other.overlap;
        fitted += weight * other.fitted;
        return *this;
    }

    /// The mean, which is N0 over the pulse's energy if the decisions are right.
    double mean_residual() const { return residual / std::max(symbols, 1.0); }

    /// The mean power of the part of the decided signal that the input bears out.
    double explained() const
    {
        const double borne_out = std::min(overlap, fitted);
        return borne_out > 0 ? borne_out * borne_out / (fitted * symbols) : 0;
    }

    double symbols = 0;
    double residual = 0;
    double input = 0;   ///< The energy of the filter's output.
    double overlap = 0; ///< Of the input and the decided signal.
    double fitted = 0;  ///< The decided signal's energy.
};

struct fit_results {
    sample* kept;   ///< The samples as they were counted. It may be the input.
    sample* left;   ///< What the points leave of them.
    fit_sums* sums; ///< Its residual is the plain energy.
};

/// Samples at the matched filter's output, and their decided points. The points start half of the
/// cancelling filter's length earlier.
struct decided_run {
    std::span<const sample> samples;
    const sample* points;
};

/// Adds `cancelling`, run over the points, to the samples. For `real` symbols, only the samples'
/// real parts count.
void cancel_and_sum(const decided_run& run, std::span<const sample> cancelling, bool real,
                    const fit_results& out);

/// Only the sums, for each of many runs.
void sum_fits(std::span<const decided_run> runs, std::span<const sample> cancelling, bool real,
              fit_sums* sums);

} // namespace gr::mlse
