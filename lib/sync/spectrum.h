// SPDX-License-Identifier: GPL-3.0-or-later
// What the spectrum of some working samples says before anything is known of the signal in them.
#pragma once

#include "sync/sampler.h"

namespace gr::mlse
{

/// Whether the edges of the working band are far stronger than its middle.
bool has_strong_neighbour(const signal_model& signal, std::span<const sample> spectrum);

/// The expected pulse's matched filter, at every working sample from `first` to `end`.
std::span<const sample> read_matched(const signal_model& signal, sampler& source,
                                     const sync_state& sync, std::int64_t first, std::int64_t end,
                                     std::vector<sample>& out);

} // namespace gr::mlse
