// SPDX-License-Identifier: GPL-3.0-or-later
// The plain matched filter. It suits white noise and a short pulse, and takes no time to design.
#pragma once

#include "equalize/prefilter.h"

namespace gr::mlse
{

/// Designs for the channel's pulse and noise; its whitener is not used. The model's memory leaves
/// out the lags that do not matter, or that `doubt`, the variance of a tap of the pulse, would
/// explain. Returns the innovation: the share of the output's power that is new in each symbol.
double design_matched(const channel_description& channel, double doubt, unsigned max_memory,
                      prefilter& out);

} // namespace gr::mlse
