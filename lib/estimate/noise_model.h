// SPDX-License-Identifier: GPL-3.0-or-later
// The level and the colour of the noise, from what the channel's model leaves unexplained.
#pragma once

#include "dsp/prediction.h"

#include <gnuradio/mlse/kernel/fields.h>

#include <array>

namespace gr::mlse
{

/// A residual that is so much denser in the signal's band may be the paths' movement.
constexpr double movement_colour = 1.3;

class noise_model
{
public:
    explicit noise_model(std::int64_t sps) : d_sps(sps) {}

    void clear();
    bool known() const { return d_count > 0; }

    /// Adds a residual, whose power is first multiplied by `scale`. Old ones fade out over `memory`
    /// samples. If it was left by the means of soft decisions, their variance through the taps
    /// counts too.
    void add(std::span<const sample> residual, double scale = 1, double memory = 8192,
             std::span<const sample> taps = {}, double symbol_variance = 0);

    /// The power of white noise of which a filter matched to these taps would pass as much.
    double along(std::span<const sample> taps) const;

    /// Takes the noise to be white, of this power.
    void assume_white(double level);

    /// In a sample.
    double power = 1;
    /// The power of white noise as dense as this is in the signal's band.
    double in_band = 1;
    /// How many samples count as one in a sum of their powers, as far as the lags that it keeps
    /// show.
    double correlation = 1;
    /// Monic, and as long as the evidence supports.
    std::vector<sample> whitener{1.F};
    double whitened_power = 1;

private:
    void fit();
    double band_density(const prediction& model) const;

    std::int64_t d_sps;
    std::array<complex_double, 9> d_sums{};
    double d_count = 0;
};

} // namespace gr::mlse
