// SPDX-License-Identifier: GPL-3.0-or-later
// Soft output on the full trellis of code and channel.
#pragma once

#include "trellis/detector.h"

namespace gr::mlse
{

/// The max-log BCJR algorithm on matched-filter samples.
std::unique_ptr<detector> make_bcjr(const detector_task& task);

} // namespace gr::mlse
