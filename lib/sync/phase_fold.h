// SPDX-License-Identifier: GPL-3.0-or-later
// Takes unknown symbols off a signal, and leaves a multiple of its carrier as a spectral line.
//
// It is the M-th power with the weight for each magnitude that is best at a low SNR (Viterbi and
// Viterbi, 1983): the M-th harmonic of the likelihood around that circle.
#pragma once

#include "core/constellation.h"
#include "dsp/fft.h"
#include "sync/sync_state.h"

#include <array>

namespace gr::mlse
{

class phase_fold
{
public:
    explicit phase_fold(const unit_constellation& constellation);

    /// M. The points are taken about their mean, at unit power.
    unsigned order() const { return d_order; }

    /// With values of unit power on the points, the result's mean is real and positive.
    void apply(std::span<const sample> values, std::vector<sample>& out) const;

private:
    static constexpr std::size_t radii = 64;
    static constexpr float widest = 2.5;
    unsigned d_order = 2;
    std::array<sample, radii> d_weights{};
};

struct spectral_line {
    double score = 0;  ///< Its power over what chance gives: the log of the odds against that.
    drift_state phase; ///< About the middle of the values, which are a symbol apart.
};

/// Finds the strongest line in up to `length` values, a power of two, over frequency and drift.
class line_search
{
public:
    explicit line_search(std::size_t length) : d_fft(2 * length) {}

    /// The limits are in radians and symbols. A drift is tried only if it costs no more than
    /// `most_drifts` transforms on each side.
    spectral_line run(std::span<const sample> values, double centre, double widest_slope,
                      double widest_curvature, int most_drifts);

private:
    fft<float> d_fft;
    std::vector<sample> d_chirp, d_turned;
    std::vector<float> d_power;
};

} // namespace gr::mlse
