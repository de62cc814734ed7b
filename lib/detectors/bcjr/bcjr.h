// SPDX-License-Identifier: GPL-3.0-or-later
// Soft output on the full trellis of code and channel.
#pragma once

#include "trellis/detector.h"

namespace gr::mlse
{

/// What stands for a set of paths: the best of them, which gives max-log LLRs; or the sum of their
/// probabilities (Bahl, Cocke, Jelinek and Raviv, 1974).
enum class path_sum { best, exact };

/// The max-log BCJR algorithm on matched-filter samples.
std::unique_ptr<detector> make_bcjr(const detector_task& task, path_sum sum);

} // namespace gr::mlse
