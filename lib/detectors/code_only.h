// SPDX-License-Identifier: GPL-3.0-or-later
// A code on a channel with no memory, which the code's own decoder searches much faster.
#pragma once

#include "trellis/detector.h"

namespace gr::mlse
{

using general_search = std::unique_ptr<detector> (*)(const detector_task&);

/// Returns a detector that leaves every window that is more than that to a general search, which
/// observes this `form`.
std::unique_ptr<detector> with_code_decoder(const detector_task& task, general_search make_general,
                                            observation form);

} // namespace gr::mlse
