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
    if (std::abs(std::log(d_smoothed)) <= 0.03) {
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
    if (std::abs(std::log(d_smoothed)) < 0.07)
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
    assume(std::pow(10.0, std::round(50 * std::log10(mean)) / 50));
    d_smoothed = 1;
    return d_noise != before;
}

void noise_tracker::describe(std::vector<double>& state) const
{
    state.insert(state.end(), {d_noise, d_smoothed, double(d_trials), double(d_recent.size())});
    state.insert(state.end(), d_recent.begin(), d_recent.end());
}

} // namespace gr::mlse
