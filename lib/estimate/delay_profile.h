// SPDX-License-Identifier: GPL-3.0-or-later
// Which of many lags hold paths, by their significance: the power of a lag's plain fit over that
// fit's variance, which is 1 on average where there is nothing. A tap has `parts` real parts.
#pragma once

#include "frame/frame_map.h"

namespace gr::mlse
{

/// The most symbols that a channel may span.
constexpr std::int64_t longest_channel = 512;

/// From the first lag that holds a path by itself to the last. Chance gives one in 3000 windows of
/// 1000 lags.
symbol_range lags_of_paths(std::span<const float> significance, double parts);

/// The same with the diffuse parts beside them, and a margin, or as many as a channel may have.
symbol_range significant_lags(std::span<const float> significance, double parts);

/// The power to expect of each of these lags, on the same scale. It is 0 for the others.
std::vector<float> prior_of(std::span<const float> significance, symbol_range lags, double parts);

} // namespace gr::mlse
