// SPDX-License-Identifier: GPL-3.0-or-later
// Pulse shapes, and band-limited arithmetic on oversampled responses.
#pragma once

#include <gnuradio/mlse/kernel/fields.h>

#include <functional>
#include <span>

namespace gr::mlse
{

/// Time counts symbols.
double root_raised_cosine(double t, double rolloff);

/// A function of time at `sps` samples per symbol, out to `reach` symbols on each side of 0, with
/// unit energy.
std::vector<float> sampled_pulse(const std::function<double(double)>& shape, std::int64_t sps,
                                 double reach);

/// The response between its samples.
sample interpolate(std::span<const sample> response, double at);

/// Its slope, for one sample of time.
void differentiate(std::span<const sample> response, std::vector<sample>& out);

/// Correlates with a centred shape, taking zeros beyond both ends.
void smooth(std::span<const float> shape, std::span<const sample> in, std::vector<sample>& out);

} // namespace gr::mlse
