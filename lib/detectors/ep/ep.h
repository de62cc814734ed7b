// SPDX-License-Identifier: GPL-3.0-or-later
// Expectation propagation, for channels of hundreds of symbols.
#pragma once

#include "trellis/detector.h"

namespace gr::mlse
{

constexpr unsigned max_ep_memory = 512;

/// Reads matched samples, at a cost that does not grow with the memory. It comes near maximum
/// likelihood where the interference is a sum of many echoes, and falls well short of a tree search
/// on a low-pass channel. Throws std::invalid_argument if the task has a code.
std::unique_ptr<detector> make_ep(const detector_options& options, const detector_task& task);

} // namespace gr::mlse
