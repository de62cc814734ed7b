// SPDX-License-Identifier: GPL-3.0-or-later
// Which of many lags hold paths, by their significance: the power of a lag's plain fit over that
// fit's variance, which is 1 on average where there is nothing. A tap has `parts` real parts.
#pragma once

#include "frame/frame_map.h"

namespace gr::mlse
{

/// The most symbols that a channel may span.
constexpr std::int64_t longest_channel = 512;

/// From the first lag that holds a path to the last, with a margin, or as many of them as a channel
/// may have. If `sure`, chance gives any in under one of 10,000 windows, and else in one of 10.
symbol_range significant_lags(std::span<const float> significance, double parts, bool sure);

/// The power to expect of each of these lags, on the same scale. It is 0 for the others.
std::vector<float> prior_of(std::span<const float> significance, symbol_range lags, double parts);

} // namespace gr::mlse
