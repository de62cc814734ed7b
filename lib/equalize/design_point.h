// SPDX-License-Identifier: GPL-3.0-or-later
// The channel that a filter was designed for, which tells when a new design is due.
#pragma once

#include "dsp/vector_ops.h"

#include <cmath>

namespace gr::mlse
{

class design_point
{
public:
    void set(std::span<const sample> pulse, double noise)
    {
        d_pulse.assign(pulse.begin(), pulse.end());
        d_noise = noise;
    }
    void forget() { d_pulse.clear(); }

    /// Whether to keep the design for this pulse and noise costs under 0.03 dB. The pulse's error
    /// is judged beside the noise `in_band`.
    bool is_near(std::span<const sample> pulse, double noise, double in_band) const
    {
        constexpr double pulse_share = 0.006, noise_log_ratio = 0.1;
        return distance_squared(pulse, d_pulse) < pulse_share * in_band &&
               std::abs(std::log(noise / d_noise)) < noise_log_ratio;
    }

private:
    std::vector<sample> d_pulse;
    double d_noise = 1;
};

} // namespace gr::mlse
