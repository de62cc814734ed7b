// SPDX-License-Identifier: GPL-3.0-or-later
// Takes most of the noise out of taps that were fitted one by one.
//
// A few paths, each the expected pulse at some delay, are found by matching pursuit (Mallat and
// Zhang, 1993). That keeps their weak tails for the noise of a few numbers. If they leave more than
// noise, as with another pulse or a dense channel, each tap is shrunk by itself.
#pragma once

#include "estimate/channel_estimate.h"

namespace gr::mlse
{

class tap_shrinker
{
public:
    explicit tap_shrinker(const signal_model& signal);

    /// `variance` is that of each tap's error. It also cuts the empty ends off.
    void run(channel_estimate& state, double variance);

    /// About the share of that variance which the last run left.
    double kept_noise() const { return d_is_sparse ? 0.15 : 1; }

private:
    void take_paths(std::span<sample> taps, float variance);
    void take_path(std::span<sample> taps, std::int64_t at, float variance);

    /// The pulse and its first two derivatives, made orthonormal. They span its small delays.
    std::vector<std::vector<float>> d_atoms;
    std::vector<sample> d_paths, d_left, d_matched;
    bool d_is_sparse = false;
};

} // namespace gr::mlse
