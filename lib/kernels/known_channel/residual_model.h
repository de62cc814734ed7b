// SPDX-License-Identifier: GPL-3.0-or-later
// What decisions leave unexplained, as a function of the noise.
//
// A wrong decision is nearer to the samples than the truth is, so the residual understates the
// noise. The model is a slicer behind an ideal MMSE decision-feedback equalizer. Noise is N0 over
// the pulse's energy throughout.
#pragma once

#include "kernels/known_channel/given_channel.h"

#include <array>
#include <memory>
#include <mutex>

namespace gr::mlse
{

/// A slicer on the constellation, in white noise. Copies share one table, made when first read.
class slicer_curve
{
public:
    explicit slicer_curve(const unit_constellation& constellation);

    /// The mean squared residual over the noise: 1 until errors begin.
    double residual_share(double noise) const;
    double noise_for_error_rate(double rate) const;

    /// Below this noise, errors are too rare to matter.
    double negligible_noise() const { return d_least_noise; }

private:
    static constexpr std::size_t entries = 24;
    struct table {
        std::once_flag made;
        std::vector<sample> points;
        std::array<double, entries> share, error_rate;
    };

    const table& filled() const;

    bool d_real;
    double d_least_noise;
    std::shared_ptr<table> d_table;
};

class residual_model
{
public:
    residual_model(const channel_setting& setting, const known_channel_config& config);

    /// Follows the channel. A small change keeps the figures that it has.
    void set_channel(const given_channel& channel);

    double residual_at(double noise) const;

    /// The noise that would leave this residual.
    double noise_for(double residual) const;

    /// The share of the SNR that interference costs the equalizer.
    double interference_loss(double noise) const { return 1 - noise / equalized(noise); }

    /// Whether a residual this small is the noise itself.
    bool is_unbiased(double residual) const;

    /// A larger residual shows too many errors, or a signal that is not the one described.
    double residual_limit() const { return d_limit; }

    bool is_coded() const { return d_code_rate.has_value(); }

    /// Of the symbols, by their priors.
    sample mean() const { return d_mean; }
    double power() const { return d_power; }

private:
    double equalized(double noise) const;
    double unequalized(double slicer_noise) const;

    slicer_curve d_curve;
    bool d_real;
    std::optional<double> d_code_rate; ///< Bits per symbol.
    sample d_mean;
    double d_power = 0;
    std::vector<sample> d_autocorrelation;
    std::array<float, 64> d_spectrum{};
    double d_limit = 0;
};

} // namespace gr::mlse
