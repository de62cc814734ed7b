// SPDX-License-Identifier: GPL-3.0-or-later
// One antenna's samples, as the conditioner leaves them.
#pragma once

#include "dsp/sample_buffer.h"

#include <deque>

namespace gr::mlse
{

struct antenna_stream : sample_buffer {
    std::deque<std::int64_t> impulses; ///< The samples, in order, at which some were removed.
};

} // namespace gr::mlse
