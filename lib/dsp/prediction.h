// SPDX-License-Identifier: GPL-3.0-or-later
// Linear prediction, which gives both the noise whitener and the shortened channel.
#pragma once

#include <complex>
#include <span>
#include <vector>

namespace gr::mlse
{

using complex_double = std::complex<double>;

struct prediction {
    std::vector<complex_double> filter; ///< The prediction-error filter: monic and minimum-phase.
    std::vector<double> errors;         ///< The error power at each order, from 0 to the filter's.
};

/// Levinson's recursion on r[k] = E x[n + k] conj(x[n]). It stops at the last order for which r is
/// positive definite.
prediction predict(std::span<const complex_double> r);

} // namespace gr::mlse
