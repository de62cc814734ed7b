// SPDX-License-Identifier: GPL-3.0-or-later
// Least squares for a response of a thousand taps, of which each has a prior power.
//
// Each sample of a row has its own taps. In row r, lag l multiplies symbol r - l.
#pragma once

#include "dsp/fft.h"
#include "frame/frame_map.h"

#include <map>

namespace gr::mlse
{

class lag_regression
{
public:
    using planes = std::vector<std::vector<sample>>;

    /// Takes some symbols, the first `lags - 1` rows more than those, and each row's weight. A row
    /// whose residual is louder than its weight supposes gets less.
    void load(std::span<const sample> symbols, std::span<const sample> samples, std::int64_t sps,
              std::span<const float> weights, const planes& taps);

    /// The weighted energy of the symbols under each lag: one over the variance of its plain fit.
    const std::vector<float>& information() const { return d_information; }

    /// For each lag, the power of its plain fit with the other lags held, over that variance.
    std::vector<float> significance(const planes& taps) const;

    /// Conjugate gradients, from these taps on. Those with a prior of 0 become 0.
    void solve(std::span<const float> prior, int rounds, planes& taps);

    /// The mean power of a sample's residual, in each row.
    std::vector<float> residual_powers() const;

private:
    void limit_weights(std::span<const float> weights);
    void synthesize(std::span<const sample> taps, std::vector<sample>& out);
    void weigh_and_correlate(std::span<const sample> residual, std::vector<sample>& out);
    void solve_plane(std::span<const float> prior, int rounds, std::size_t plane,
                     std::vector<sample>& taps);

    std::map<std::size_t, fft<float>> d_transforms;
    fft<float>* d_fft = nullptr;
    std::vector<sample> d_spectrum, d_weights;
    std::vector<float> d_information;
    planes d_residuals, d_gradients;
    std::vector<sample> d_step, d_image, d_curvature;
};

} // namespace gr::mlse
