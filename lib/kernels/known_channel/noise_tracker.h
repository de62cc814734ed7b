// SPDX-License-Identifier: GPL-3.0-or-later
// Decides, from a stream's measurements of the noise, when the filter needs a new design.
#pragma once

#include <vector>

namespace gr::mlse
{

/// Noise is N0 over the pulse's energy.
class noise_tracker
{
public:
    /// The measurements that `anchor` reads.
    static constexpr unsigned remembered = 8;

    /// What the filter is designed for.
    double noise() const { return d_noise; }
    void assume(double noise);

    bool has_measured() const { return d_trials > 0; }

    /// Until it has settled, the first window runs again whenever a measurement moves the noise.
    bool is_settled() const { return d_trials >= most_trials; }

    /// Each returns true if it moved the noise.
    bool settle(double measured);
    bool follow(double measured);

    /// Moves only if the noise has more than halved, and returns whether it did.
    bool fall(double measured);

    /// Moves to the mean of the last measurements, rounded to 0.2 dB, and forgets all else. Two
    /// trackers that joined a stream at different places are very likely alike from then on.
    bool anchor();

    /// Appends all that its future depends on.
    void describe(std::vector<double>& state) const;

private:
    static constexpr unsigned most_trials = 3;

    double d_noise = 0.01;
    double d_smoothed = 1; ///< The measured noise over d_noise.
    unsigned d_trials = 0;
    std::vector<double> d_recent; ///< Since the last anchor or jump.
};

} // namespace gr::mlse
