// SPDX-License-Identifier: GPL-3.0-or-later
// A matrix times a vector. Eigen is compiled for the oldest processor, and takes several times as
// long.
#pragma once

#include "dsp/prediction.h"

namespace gr::mlse
{

/// Takes away the first columns of a column-major matrix with `stride` rows, as far as `from`
/// reaches, each times its weight.
void subtract_columns(std::span<complex_double> from, const complex_double* matrix,
                      std::size_t stride, std::span<const complex_double> weights);

} // namespace gr::mlse
