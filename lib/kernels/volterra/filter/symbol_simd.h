// SPDX-License-Identifier: GPL-3.0-or-later
// The symbol loop, with vectors across the terms: form the products, sum them, decide, and update
// the weights and the phase.
#pragma once

#include "core/constellation.h"
#include "kernels/volterra/filter/bundles.h"

#include <functional>

namespace gr::mlse::volterra
{

struct alignas(64) complex_lanes {
    lane_array<float> re{}, im{};
};

using rotations = std::array<sample, frame_count>;

/// One block of symbols.
struct symbol_job {
    const packing* terms;
    float* signals;                         ///< The scratch, with the input in place.
    complex_lanes* weights;                 ///< Divided by the scale of their seats.
    std::array<complex_lanes*, 2> products; ///< Room for those of two symbols.
    const unit_constellation* constellation;
    const sample* known; ///< The symbols that were sent, or null.
    int count;
    int rate;
    rotations rotation;  ///< Each frame's phasor at the first symbol,
    sample tracked_step; ///< and its change at each symbol,
    sample nominal_step; ///< before the loop's corrections.
    float step;          ///< 0 turns LMS off.
    float phase_gain;
    bool guard;
    bool weighs_phase; ///< Divides each phase error by its symbol's power.
    /// If set, it is given each symbol's products, phasors and error, and may change the weights.
    std::function<void(const complex_lanes*, const rotations&, sample)> observer;

    sample* equalized;
    std::uint8_t* indices;
    float* corrections; ///< What the loop added to the phase after each symbol.
};

void run_symbols(const symbol_job& job);

/// The lanes of the instruction set on which `run_symbols` runs.
int symbol_lanes();

} // namespace gr::mlse::volterra
