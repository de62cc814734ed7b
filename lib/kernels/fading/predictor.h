// SPDX-License-Identifier: GPL-3.0-or-later
// Learns to predict the flat fading at one antenna from samples with the data taken off.
#pragma once

#include "kernels/fading/statistics.h"

namespace gr::mlse::fading
{

/// Given nothing, it is the least-squares predictor, which suits any Doppler spectrum, direct ray
/// and offset. Given the Doppler or the SNR, it is that of the best fit of `doppler_spectrum`.
class predictor
{
public:
    explicit predictor(const configuration& config) : d_config(&config) {}

    void assume(const statistics& channel);
    /// Takes consecutive samples of the channel. Returns whether the filters changed.
    bool learn(std::span<const sample> channel, double weight, bool afresh);
    statistics measure();

    /// The filter that uses only `order` past samples, for fading and noise of unit total power.
    const whitener& filter(unsigned order);
    /// The share of the power that it fails to predict.
    double error() const { return d_error; }
    /// The centre of the learned spectrum, in cycles per symbol.
    double centre() const;
    /// Whether the spectrum lies further out than `max_cfo` allows.
    bool is_far_off();

    /// Moves all that it has learned by this many cycles per symbol.
    void shift(double cycles);

private:
    bool blind() const { return !d_config->given.doppler && !d_config->given.snr_db; }
    covariance sum_of_products(std::span<const sample> channel) const;
    covariance normalized(const covariance& sums) const;
    covariance modelled(const statistics& channel) const;
    void fold_in_recent();
    void fit(statistics& estimate, bool& fitted, std::optional<double> reach = {}) const;
    bool is_off_centre() const;
    bool is_too_wide() const;
    void design(const covariance& model);

    const configuration* d_config;
    statistics d_statistics;
    bool d_fitted = false; ///< Whether d_statistics is more than a guess.
    double d_error = 1;
    statistics d_unbounded;        ///< The fit with any offset, if the spectrum is off centre.
    bool d_has_unbounded = false;  ///< Whether that is more than a guess,
    std::optional<bool> d_far_off; ///< and what it says of the samples so far.
    covariance d_past, d_recent, d_model;
    std::size_t d_recent_samples = 0, d_past_samples = 0;
    std::array<std::optional<whitener>, max_order + 1> d_filters;
};

} // namespace gr::mlse::fading
