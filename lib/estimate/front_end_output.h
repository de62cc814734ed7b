// SPDX-License-Identifier: GPL-3.0-or-later
// What the adaptive front end hands to the detector that follows it. In the matched form these are
// the z[n] and s[l] of Ungerboeck's figure 6.
#pragma once

#include "estimate/adaptive_equalizer.h"

namespace gr::mlse
{

/// The key of the tags that describe the channel.
const char* channel_tag(const signal_model& signal);

/// What such a tag holds for the equalizer's present design.
std::vector<sample> channel_left(const signal_model& signal, adaptive_equalizer& equalizer);

/// One sample for each of these symbols, on the constellation's own scale.
void front_end_samples(const signal_model& signal, adaptive_equalizer& equalizer,
                       channel_estimate& state, symbol_range symbols, std::vector<sample>& out);

} // namespace gr::mlse
