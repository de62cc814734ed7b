// SPDX-License-Identifier: GPL-3.0-or-later
// The greedy least-squares fit of the receiver's paths and of Volterra's terms.
#pragma once

#include "dsp/prediction.h"

#include <gnuradio/mlse/kernel/fields.h>

namespace gr::mlse
{

/// Approximates a target by more and more regressors: a pivoted Cholesky factorization of the
/// normal equations. A regressor is one of some given columns, or a mix of neighbouring ones. The
/// caller chooses each, and needs to know the inner products of those that it adds and no others.
class growing_fit
{
public:
    /// `overlaps` are the sums of each conj(column) times the target, which has this energy.
    void start(std::span<const complex_double> overlaps, double energy, std::size_t capacity);

    std::size_t count() const { return d_projections.size(); }
    bool is_full() const { return count() == d_capacity; }
    /// The target's energy that is left, and each column's overlap with what is left.
    double error() const { return d_error; }
    std::span<const complex_double> overlaps() const { return d_overlaps; }

    struct prospect {
        double spanned;         ///< Its energy that the fit's regressors already hold.
        complex_double overlap; ///< With what is left of the target.
    };
    /// Looks at the sum of the columns from `first` on, each times its entry of `mix`.
    prospect consider(std::size_t first, std::span<const sample> mix);
    /// Adds the regressor last considered, given each column's overlap with it, and its energy
    /// outside the fit. Returns each column's overlap with that outside part, at unit energy.
    std::span<const complex_double> add(std::span<const complex_double> products, double outside);

    /// The weights of the best fit by the first `count` regressors.
    std::vector<complex_double> weights(std::size_t count) const;
    /// The weights that make the last regressor's outside part, at unit energy.
    std::vector<complex_double> newest_direction() const;
    /// Replaces each regressor's overlap with another target by its weight in the best fit to that.
    /// Returns the energy that this fit explains.
    double refit(std::span<complex_double> overlaps) const;

private:
    void back_substitute(std::span<complex_double> values) const;

    std::size_t d_capacity = 0;
    double d_error = 0, d_least_error = 0;
    complex_double d_considered; ///< The prospect's overlap.
    std::vector<complex_double> d_overlaps;
    std::vector<complex_double> d_projections; ///< The target along each outside part.
    // Both are column-major, with a column for each regressor.
    std::vector<complex_double> d_factor;   ///< What `add` returned.
    std::vector<complex_double> d_triangle; ///< The regressor along each outside part so far.
};

} // namespace gr::mlse
