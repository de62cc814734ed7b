// SPDX-License-Identifier: GPL-3.0-or-later
// Fits the combiner again from time to time, on decisions, and takes the new one if it is better.
// So it follows paths that fade, a rival or a tone that comes or moves, and a polarization that
// turns.
#pragma once

#include "estimate/channel_tracker.h"
#include "estimate/combiner_design.h"

namespace gr::mlse
{

class combiner_tracker
{
public:
    combiner_tracker(const signal_model& signal, sampler& source, channel_estimate& estimate)
        : d_signal(signal), d_source(source), d_estimate(estimate), d_design(signal, source)
    {
    }

    /// An estimate has been acquired.
    void start();

    /// The most symbols before the next review.
    std::int64_t interval() const { return is_active() ? d_interval : longest_block; }

    /// The symbols `decided` can be trusted, and the last `fresh` of them are new. Returns whether
    /// the estimate now has another combiner, and has told `tracker`.
    bool review(symbol_range decided, std::int64_t fresh, channel_tracker& tracker);

private:
    bool is_active() const;
    std::optional<channel_estimate> refit(symbol_range symbols, double& optimism);

    const signal_model& d_signal;
    sampler& d_source;
    channel_estimate& d_estimate;
    combiner_design d_design;
    sample_block d_rows;
    std::int64_t d_interval = 0, d_waited = 0;
    double d_noise = 0; ///< Over the signal, at the last review.
};

} // namespace gr::mlse
