// SPDX-License-Identifier: GPL-3.0-or-later
// Pulse shapes, and band-limited arithmetic on responses at two samples per symbol.
#pragma once

#include <gnuradio/mlse/kernel/fields.h>

#include <span>

namespace gr::mlse
{

/// Of unit energy and odd length: a root-raised cosine on a sample and half way to the next, a
/// Gaussian like the main pulse of smooth phase modulations, and a single sample.
std::vector<std::vector<float>> path_shapes(double rolloff);

/// The sinc function under a Kaiser window that ends at +-reach.
double windowed_sinc(double t, double reach);

/// The filter that finds a signal this fraction of a sample after its tap `delay_reach - 1`.
constexpr std::int64_t delay_reach = 6;
std::span<const float> delay_filter(double fraction);

/// The response between its samples.
sample interpolate(std::span<const sample> response, double at);

/// Its slope, for one sample of time.
void differentiate(std::span<const sample> response, std::vector<sample>& out);

/// Filters with a centred shape, taking zeros beyond both ends.
void smooth(std::span<const float> shape, std::span<const sample> in, std::vector<sample>& out);

} // namespace gr::mlse
