// SPDX-License-Identifier: GPL-3.0-or-later
// Finds where the forward process of a one-state EFDFA has anything to do.
#pragma once

#include "reduced/code_graph.h"

namespace gr::mlse
{

/// While the forward paths agree with the backward decisions, both forward decisions are functions
/// of the residual that those leave. Two filters give them for a whole window at once. A symbol is
/// in doubt unless both fall well inside the backward decision's region.
class doubts
{
public:
    explicit doubts(std::span<const sample> points);

    void set_channel(const channel_model& model, unsigned ahead);

    /// `samples` must run on for the channel's memory after the last guess.
    void find(const sample* samples, std::span<const std::uint16_t> guesses);

    /// The first symbol in doubt from `first` on, or the window's length.
    std::size_t next(std::size_t first) const;

    /// What the guesses leave of sample n.
    sample residual(std::size_t n) const { return d_residual[n]; }

private:
    std::span<const sample> d_points;
    float d_gap; ///< The least squared distance between two points.
    std::vector<sample> d_cancelling, d_matched;
    float d_first_tap = 1, d_bias = 0, d_plain_limit = 0, d_informed_limit = 0;
    std::vector<sample> d_symbols, d_residual, d_correlations;
    std::vector<std::uint8_t> d_in_doubt;
};

} // namespace gr::mlse
