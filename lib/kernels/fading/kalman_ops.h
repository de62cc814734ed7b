// SPDX-License-Identifier: GPL-3.0-or-later
// The Kalman filter of one path's channel, run on many branches at once.
#pragma once

#include "kernels/fading/delay_basis.h"

#include <array>

namespace gr::mlse::fading
{

/// A sample is the sum over b of h[b] times the path's symbols shaped by pulse b, plus noise. Each
/// gain h has unit power and moves as a damped oscillator:
///
///     v' = keep v - pull h + w,    h' = h + v',    E |w|^2 = drive.
struct kalman_model {
    unsigned bases = 1, span = 1, sps = 1;
    const sample* pulses = nullptr;
    float keep = 1, pull = 0, drive = 0;
    float change = 0; ///< One less the correlation of successive gains.
    /// An innovation with this many times its variance is a jump. Noise makes one in ten million.
    float outlier = 16;

    /// A filter's state is complex values: the last symbols; a 2 x 2 covariance of (h, v) for each
    /// pair of pulses; and (h, v) for each antenna and pulse.
    unsigned first_mean() const { return span + 2 * bases * (bases + 1); }
    unsigned values(unsigned antennas) const { return first_mean() + 2 * bases * antennas; }
};

/// The samples of one symbol. One that is zero is lost.
struct kalman_input {
    std::span<const sample* const> rows; ///< One for each antenna.
    std::size_t first;
    const float* noise; ///< The variance of each.
};

/// Filters side by side. Part p of value i of filter n is at `(2 i + p) * stride + n`.
struct kalman_bank {
    /// Every array that holds filters or branches has this much room beyond the last.
    static constexpr std::size_t padding = 16;

    std::vector<float> parts;
    std::size_t stride = 0;
};

/// Each branch is a filter of the bank, and the symbol that follows it.
struct kalman_branches {
    std::vector<std::int32_t> parents;
    std::vector<float> real, imag;
    std::vector<float> costs; ///< The result: the negative log-likelihood of the samples.
    std::size_t count = 0;
};

/// Leaves in the bank one filter, which knows nothing.
void start_filter(const kalman_model& model, unsigned antennas, kalman_bank& bank);

/// Runs each branch through one symbol, and leaves its filter in `to`.
void step_filters(const kalman_model& model, const kalman_input& in, const kalman_bank& from,
                  kalman_branches& branches, kalman_bank& to);

/// What a filter found along one path.
struct kalman_trace {
    std::vector<sample> innovations; ///< Of each sample, at unit variance.
    std::vector<float> variances;    ///< That they had.
    std::vector<sample> gains;       ///< After each symbol, the gain of each pulse.
};

/// Runs a new filter along some symbols on one row, whose first sample is theirs.
void filter_path(const kalman_model& model, std::span<const sample> symbols, const sample* row,
                 const float* noise, kalman_trace& trace);

} // namespace gr::mlse::fading
