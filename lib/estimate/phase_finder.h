// SPDX-License-Identifier: GPL-3.0-or-later
// Runs the phase search ahead of the detector, and gives its result to the carrier as detail.
#pragma once

#include "equalize/prefilter.h"
#include "estimate/channel_estimate.h"
#include "sync/phase_search.h"

namespace gr::mlse
{

class phase_finder
{
public:
    phase_finder(const signal_model& signal, sampler& source, soft_slicer& slicer);

    /// Goes through these symbols in `direction`, from the decided ones beside them. `belief` is
    /// the carrier's where it starts, and `offset` the phase there beyond the parabola. It leaves
    /// the carrier alone, and returns false, if uncoded decisions would mean nothing.
    bool run(channel_estimate& estimate, symbol_range symbols, int direction,
             const drift_belief& belief, double offset = 0);

    /// Makes the next run design afresh.
    void forget()
    {
        d_designed_taps.clear();
        d_useful = true;
    }
    /// False if the last run declined.
    bool is_useful() const { return d_useful; }

private:
    void design(const channel_estimate& estimate, int direction);
    std::span<const sample> plain_symbols(channel_estimate& estimate, symbol_range symbols,
                                          int direction);

    const signal_model& d_signal;
    sampler& d_source;
    phase_search d_search;
    prefilter_designer d_designer;
    prefilter d_design;
    decimating_filter d_filter;
    std::vector<sample> d_designed_taps;
    double d_designed_noise = 0;
    int d_designed_direction = 0;
    bool d_useful = true;
    std::vector<sample> d_pulse, d_whitener, d_input, d_filtered, d_symbols;
};

} // namespace gr::mlse
