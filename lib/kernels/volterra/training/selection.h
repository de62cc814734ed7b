// SPDX-License-Identifier: GPL-3.0-or-later
// Fits weights to a training set, and selects the terms that are worth having.
#pragma once

#include "kernels/volterra/training/training_set.h"

namespace gr::mlse::volterra
{

struct fit {
    model equalizer;
    gram products;    ///< Of the target and the model's terms.
    double error = 1; ///< The mean squared error to expect on other symbols.
};

struct selection {
    std::vector<term> base;       ///< Always kept.
    std::vector<term> candidates; ///< None of them is in the base.
    std::vector<term> favourites; ///< Candidates that are tried first.
    std::size_t limit = 0;        ///< The most candidates to keep.
    /// The symbols repeat after this many. Further rows hold fresh noise, but no fresh pattern.
    std::size_t period = std::numeric_limits<std::size_t>::max();
    bool real = false; ///< Real errors fit by chance twice as well as complex ones.
};

/// If there are too few rows for so many terms, the least useful keep a weight of zero.
fit fit_terms(const design& rows, const std::vector<term>& terms, bool real);

/// Adds candidates in the order of their use on three quarters of the rows, keeps as many as help
/// on the other quarter, and fits those to all the rows.
fit select_terms(const design& rows, const selection& wanted);

} // namespace gr::mlse::volterra
