// SPDX-License-Identifier: GPL-3.0-or-later
// The timing error detector: equation 60 of Ungerboeck (1974), on the equalizer's output.
#pragma once

#include "kernels/volterra/filter/engine.h"

namespace gr::mlse::volterra
{

struct timing_error {
    double lateness = 0; ///< Of the samples, in symbols.
    double variance = 1; ///< Of that estimate.
};

/// For a block that the equalizer has just made from `at`, at two samples per symbol. It is the
/// part of the block's error that lies along the slope of the forward filter's output.
timing_error measure_timing(const engine& equalizer, position at, const block_result& block);

/// By how many symbols the forward taps of `equalizer` read earlier samples than those of
/// `original`, which has the same terms. It holds for a small part of a symbol.
double slide_between(const model& original, const engine& equalizer);

} // namespace gr::mlse::volterra
