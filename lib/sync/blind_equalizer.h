// SPDX-License-Identifier: GPL-3.0-or-later
// Opens the eye with a linear filter, knowing only that symbols are less Gaussian than their sums.
#pragma once

#include <gnuradio/mlse/kernel/fields.h>

#include <span>

namespace gr::mlse
{

/// Scales to unit power.
void normalize(std::span<sample> values);

/// Of values with unit power: 0 for Gaussian noise, real or complex, and below 0 for symbols.
float kurtosis(std::span<const sample> values);

/// The super-exponential algorithm of Shalvi and Weinstein (1993), which no carrier offset upsets
/// unless the symbols are real. Estimate k may use `taps` of the samples from k * sps on.
/// `estimates` come from some simpler filter, at unit power, and are replaced.
void open_eye(std::span<const sample> samples, std::int64_t sps, std::int64_t taps,
              std::vector<sample>& estimates);

} // namespace gr::mlse
