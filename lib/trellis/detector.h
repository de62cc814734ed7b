// SPDX-License-Identifier: GPL-3.0-or-later
// The detectors' interface, with the limits of those that search a trellis or a tree.
#pragma once

#include <gnuradio/mlse/kernel/detector.h>

namespace gr::mlse
{

constexpr unsigned max_channel_memory = 64;
constexpr unsigned max_trellis_states = 65536;

/// Throws std::invalid_argument unless the name is a detector's or one of `others`.
void check_detector_name(const std::string& name, std::vector<std::string> others = {});

} // namespace gr::mlse
