// SPDX-License-Identifier: GPL-3.0-or-later
// A code on a channel with no memory, which the code's own decoder searches much faster.
#pragma once

#include "trellis/detector.h"

namespace gr::mlse
{

/// Returns a detector that leaves to `general` every window that is more than that.
std::unique_ptr<detector> with_code_decoder(const detector_task& task,
                                            std::unique_ptr<detector> general);

} // namespace gr::mlse
