// SPDX-License-Identifier: GPL-3.0-or-later
// Maximum-likelihood sequence detection on Ungerboeck's metric, for uncoded symbols.
#pragma once

#include "trellis/detector.h"

namespace gr::mlse
{

std::unique_ptr<detector> make_viterbi(const detector_task& task);

/// Refuses a full trellis with more than `max_trellis_states`, and names the alternatives.
void check_full_trellis(std::size_t points, unsigned memory, unsigned code_states = 1);

} // namespace gr::mlse
