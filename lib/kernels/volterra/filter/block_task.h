// SPDX-License-Identifier: GPL-3.0-or-later
// What the engine asks of either of its two loops, and what it gets back.
#pragma once

#include "core/constellation.h"
#include "kernels/volterra/signal.h"
#include "kernels/volterra/terms/term.h"

namespace gr::mlse::volterra
{

class rls;

constexpr std::size_t block_size = 64; ///< Symbols.

/// The paper's LMS step sizes by order, restated for signals of unit power instead of ten.
constexpr std::array<float, 4> step_sizes = {1e-3F, 1e-2F, 0.75e-3F, 1e-3F};

struct carrier_loop {
    double phase = 0;     ///< Radians, at the next symbol.
    double frequency = 0; ///< Radians per symbol.
    float gain = 0.1F;
};

struct adaptation {
    float step = 0; ///< A multiple of `step_sizes`.
    bool guard = true;
    rls* recursion = nullptr; ///< Takes the place of LMS.
    /// Update at every symbol, and divide each phase error by its symbol's power. That detector is
    /// noisier than the plain gradient, and pulls against least squares on a channel with AM-PM.
    bool as_in_paper = false;
};

struct block_task {
    position at;
    int count;
    const sample* known; ///< The symbols that were sent, or null.
    const sample* past;  ///< past[-k] is the decision k symbols before the first.
    level input_level;
    carrier_loop loop;
    adaptation adapt;
    const unit_constellation* constellation;
    sample* weights;
};

struct block_result {
    std::size_t count = 0;
    std::array<sample, block_size> equalized;
    std::array<sample, block_size> symbols; ///< Those fed back: known or decided.
    std::array<std::uint8_t, block_size> indices;
    carrier_loop loop; ///< As it was at the first symbol.
    /// What the loop had added to its steady rotation before each symbol, and after the last.
    std::array<float, block_size + 1> corrections{};
    float error = 0; ///< The mean squared difference of `equalized` and `symbols`.
    float power = 0; ///< The input's mean power, after its level is set.

    /// With no input, feedback alone can hold the output exactly on the points.
    bool silent() const { return power < 0.1F; }
    double phase(std::size_t n) const
    {
        return loop.phase + loop.frequency * double(n) + corrections[n];
    }
};

} // namespace gr::mlse::volterra
