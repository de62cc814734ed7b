// SPDX-License-Identifier: GPL-3.0-or-later
// Filters through which a training can be found under interference, before anything is known of it.
#pragma once

#include "dsp/fft.h"
#include "sync/sampler.h"

namespace gr::mlse
{

using beam = std::shared_ptr<const combiner>;

class beam_former
{
public:
    explicit beam_former(const signal_model& signal);

    /// From the samples at these positions, about this frequency.
    ///
    /// Several antennas give as many beams. The first points at the strongest source, and each
    /// later one cancels the sources of those before it. One antenna gives a filter that notches
    /// out tones and narrow signals, or none if there are none.
    std::vector<beam> find(sampler& source, symbol_range positions, double frequency);

private:
    combiner read(sampler& source, symbol_range positions, double frequency);
    bool add_notches(combiner& plain);
    std::vector<std::vector<sample>> principal_directions();
    void add_canceller(std::span<const std::vector<sample>> directions, combiner& out);

    const signal_model& d_signal;
    fft<float> d_fft;
    std::vector<float> d_window;
    /// The antennas at unit power, and then the principal components. Each has zeros after it.
    std::vector<std::vector<sample>> d_planes;
    std::vector<float> d_gains; ///< That brought each antenna to unit power.
    std::int64_t d_count = 0;
};

} // namespace gr::mlse
