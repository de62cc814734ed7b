// SPDX-License-Identifier: GPL-3.0-or-later
// Decides, from a stream's measurements of the noise, when the filter needs a new design.
#pragma once

namespace gr::mlse
{

/// Noise is N0 over the pulse's energy.
class noise_follower
{
public:
    /// What the filter is designed for.
    double noise() const { return d_noise; }
    void assume(double noise) { d_noise = noise; }

    bool has_measured() const { return d_trials > 0; }

    /// Until it has settled, the first window runs again whenever a measurement moves the noise.
    bool is_settled() const { return d_trials >= most_trials; }

    /// Each returns true if it moved the noise.
    bool settle(double measured);
    bool follow(double measured);

private:
    static constexpr unsigned most_trials = 3;

    double d_noise = 0.01;
    double d_smoothed = 1; ///< The measured noise over d_noise.
    unsigned d_trials = 0;
};

} // namespace gr::mlse
