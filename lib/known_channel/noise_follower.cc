// SPDX-License-Identifier: GPL-3.0-or-later
#include "known_channel/noise_follower.h"

#include <cmath>
#include <utility>

namespace gr::mlse
{

bool noise_follower::settle(double measured)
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

bool noise_follower::follow(double measured)
{
    const double ratio = measured / d_noise;
    const bool jumped = ratio > 2 * d_smoothed || 2 * ratio < d_smoothed;
    d_smoothed = jumped ? ratio : d_smoothed + (ratio - d_smoothed) / 4;
    if (std::abs(std::log(d_smoothed)) < 0.07)
        return false;
    d_noise *= std::exchange(d_smoothed, 1);
    return true;
}

} // namespace gr::mlse
