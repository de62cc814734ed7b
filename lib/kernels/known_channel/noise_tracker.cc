// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/known_channel/noise_tracker.h"

#include <cmath>
#include <numeric>
#include <utility>

namespace gr::mlse
{

void noise_tracker::assume(double noise)
{
    d_noise = noise;
    d_recent.clear();
}

bool noise_tracker::settle(double measured)
{
    d_smoothed = measured / d_noise;
    constexpr double agreement = 0.03; // The logarithm of a ratio: 0.13 dB.
    if (std::abs(std::log(d_smoothed)) <= agreement) {
        d_trials = most_trials;
        return false;
    }
    ++d_trials;
    d_noise = measured;
    d_smoothed = 1;
    return true;
}

bool noise_tracker::follow(double measured)
{
    const double ratio = measured / d_noise;
    const bool jumped = ratio > 2 * d_smoothed || 2 * ratio < d_smoothed;
    if (jumped)
        d_recent.clear();
    else if (d_recent.size() == remembered)
        d_recent.erase(d_recent.begin());
    d_recent.push_back(measured);
    d_smoothed = jumped ? ratio : d_smoothed + (ratio - d_smoothed) / 4;
    constexpr double worth_a_design = 0.07; // The logarithm of a ratio: 0.3 dB.
    if (std::abs(std::log(d_smoothed)) < worth_a_design)
        return false;
    d_noise *= std::exchange(d_smoothed, 1);
    return true;
}

bool noise_tracker::fall(double measured)
{
    if (2 * measured >= d_noise)
        return false;
    assume(measured);
    d_smoothed = 1;
    return true;
}

bool noise_tracker::anchor()
{
    if (d_recent.empty())
        return false;
    const double mean =
        std::accumulate(d_recent.begin(), d_recent.end(), 0.0) / double(d_recent.size());
    const double before = d_noise;
    constexpr double steps_per_decade = 50; // A grid of 0.2 dB, on which threads can agree.
    assume(std::pow(10.0, std::round(steps_per_decade * std::log10(mean)) / steps_per_decade));
    d_smoothed = 1;
    return d_noise != before;
}

void noise_tracker::describe(std::vector<double>& state) const
{
    state.insert(state.end(), {d_noise, d_smoothed, double(d_trials), double(d_recent.size())});
    state.insert(state.end(), d_recent.begin(), d_recent.end());
}

} // namespace gr::mlse
