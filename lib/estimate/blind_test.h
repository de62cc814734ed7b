// SPDX-License-Identifier: GPL-3.0-or-later
// Whether a blind fit has found the constellation's symbols, at their own rate.
//
// A small residual proves nothing, since an equalizer that is fitted to its own decisions makes one
// at a wrong rate too.
#pragma once

#include "estimate/adaptive_equalizer.h"

namespace gr::mlse
{

/// Decides the symbols from 0 to `count` once more, and judges them. `order` is that of the points'
/// symmetry.
bool passes_blind_test(const signal_model& signal, sampler& source, adaptive_equalizer& equalizer,
                       channel_estimate& estimate, std::int64_t count, unsigned order);

} // namespace gr::mlse
