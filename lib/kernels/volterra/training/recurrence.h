// SPDX-License-Identifier: GPL-3.0-or-later
// Finds the rules that a training obeys and data do not, so that no term is chosen for them.
//
// In a pseudorandom binary sequence each symbol is the product of two earlier ones. A term that
// holds that product predicts the training with no help from the channel, and is wrong on data.
#pragma once

#include "kernels/volterra/training/training_set.h"

namespace gr::mlse::volterra
{

/// The least shift at which the last symbols repeat earlier ones, or else their number.
std::size_t period_of(std::span<const sample> symbols);

/// Removes the candidates that would learn a rule of the symbols, and returns their number.
std::size_t drop_recurrent_terms(std::vector<term>& candidates, const training_set& training,
                                 signal_format format);

} // namespace gr::mlse::volterra
