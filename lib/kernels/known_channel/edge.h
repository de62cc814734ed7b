// SPDX-License-Identifier: GPL-3.0-or-later
// Where the channel's model breaks: at the end of a stream, and at an abrupt change of taps.
#pragma once

#include "kernels/known_channel/given_channel.h"
#include "trellis/code_graph.h"

#include <functional>

namespace gr::mlse
{

/// Samples that start where the first unknown symbol's pulse does.
struct edge_problem {
    std::span<const sample> samples;
    unsigned sps = 1;
    std::function<std::span<const sample>(std::size_t)> pulse_at; ///< The pulse at each sample.
    std::span<const sample> past;       ///< The symbols before, the latest last.
    std::span<const std::int16_t> pins; ///< Empty, or as in a detector's window.
    double noise = 0;                   ///< Its variance in a sample.
    const code_graph& graph;
    unsigned code_state = 0; ///< Before the first unknown symbol.
};

/// Decides each symbol whose pulse starts in the samples, by a wide beam search on the exact,
/// time-varying model. Its time grows with the square of their number, or the cube if the pulse
/// changes.
std::vector<std::uint8_t> search_edge(const edge_problem& problem, std::span<const sample> points);

/// The energy that the best symbols leave unexplained, by a narrower beam.
double edge_residual(const edge_problem& problem, std::span<const sample> points);

/// Noiseless samples from index `first` on, where symbols[0] starts at sample 0.
void synthesize(std::span<const sample> pulse, unsigned sps, std::span<const sample> symbols,
                std::int64_t first, std::span<sample> out);

/// A detector's `terminal_metrics`, when the last of a window's `symbols` has only `observed`
/// samples. The pulse must span no more than the memory plus one symbol.
std::vector<float> terminal_metrics(const given_channel& channel, const channel_setting& setting,
                                    std::size_t symbols, std::size_t observed);

} // namespace gr::mlse
