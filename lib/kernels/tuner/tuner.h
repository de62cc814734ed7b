// SPDX-License-Identifier: GPL-3.0-or-later
// Brings one signal of a wide capture to the centre of the band, and to a lower rate.
#pragma once

#include <gnuradio/mlse/kernel/kernel.h>

namespace gr::mlse
{

/// Frequencies are in cycles per input sample.
struct tuner_config {
    double shift = 0;      ///< It moves to 0. The DC offset, which would become a tone, is removed.
    double cutoff = 0;     ///< Of the low-pass filter that follows. 0: there is none.
    double transition = 0; ///< The band about the cutoff over which that filter falls.
    std::size_t step = 1;  ///< Output n lies at input n * step.
};

std::unique_ptr<kernel> make_tuner(const tuner_config& config);

} // namespace gr::mlse
