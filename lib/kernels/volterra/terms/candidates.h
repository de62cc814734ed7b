// SPDX-License-Identifier: GPL-3.0-or-later
// The terms from which the equalizer selects.
#pragma once

#include "kernels/volterra/terms/term.h"

#include <gnuradio/mlse/kernel/fields.h>

#include <span>

namespace gr::mlse::volterra
{

/// Further candidate taps lie within this many symbols of the cursor.
constexpr int candidate_reach = 24;

struct candidate_options {
    int rate = 1;
    int centre = 0;                 ///< The lag of the strongest path, around which products lie.
    bool passband = false;          ///< Harmonics of the carrier fall in the band.
    bool real_input = false;        ///< Conjugates of the input are nothing new.
    std::span<const sample> points; ///< No product of decisions repeats a simpler one on these.
    bool conjugates = true;
    bool products = true;
    bool derotate = true;
    bool drifting = false; ///< The phase moves enough to tell r* from x*, and dc from 1.
};

std::vector<term> candidate_terms(const candidate_options& options);

} // namespace gr::mlse::volterra
