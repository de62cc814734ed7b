// SPDX-License-Identifier: GPL-3.0-or-later
#include "detectors/ep/circular_channel.h"

#include "dsp/vector_ops.h"

#include <algorithm>
#include <numeric>
#include <utility>

namespace gr::mlse
{
namespace
{

/// The extension is good enough when its error has the energy of the noise in this many symbols for
/// each of the memory.
constexpr float extension_error = 0.02F;

/// Few steps get there, but for a lone echo as strong as the first path, with its hundreds of
/// nulls.
constexpr unsigned most_extension_steps = 100;

void scale_each(std::span<const sample> in, std::span<const float> factors, std::span<sample> out)
{
    std::ranges::transform(in, factors, out.begin(), std::multiplies());
}

/// sum += factor * term
void add_scaled(std::span<sample> sum, float factor, const sample* term)
{
    for (std::size_t n = 0; n < sum.size(); ++n)
        sum[n] += factor * term[n];
}

} // namespace

circular_channel::circular_channel(std::size_t size)
    : d_means(size), d_work(size), d_spectrum(size), d_response(size), d_inverse(size),
      d_observed(size)
{
}

void circular_channel::observe(std::span<const sample> s, float noise, std::span<const sample> z)
{
    d_noise = noise;
    std::fill(std::ranges::copy(s, d_work.in().begin()).out, d_work.in().end(), sample{});
    // A model that was cut short may dip below zero, which no channel does.
    std::ranges::transform(d_work.forward(), d_spectrum.begin(), [&](sample side) {
        return std::max(2 * side.real() - s[0].real(), 0.F);
    });
    d_peak = std::ranges::max(d_spectrum);
    extend(z, s.size() - 1);
    std::ranges::fill(means(), sample{});
}

std::span<const sample> circular_channel::filter(std::span<const sample> in,
                                                 std::span<const float> response)
{
    std::fill(std::ranges::copy(in, d_work.in().begin()).out, d_work.in().end(), sample{});
    scale_each(d_work.forward(), response, d_work.in());
    return d_work.inverse();
}

// Samples cut off at the window's edges would have energy in the channel's nulls, where the MMSE
// filter has its greatest gain. So the rest of the circle gets (s + noise) * u, for the u inside
// the window that explains z. Conjugate gradients find u, with the circle's own inverse as the
// preconditioner.
void circular_channel::extend(std::span<const sample> z, std::size_t memory)
{
    const auto size = float(d_work.size());
    for (std::size_t f = 0; f < d_spectrum.size(); ++f) {
        d_response[f] = (d_spectrum[f] + d_noise) / size;
        d_inverse[f] = 1 / ((d_spectrum[f] + d_noise) * size);
    }
    const std::span<sample> outside = means().subspan(z.size());
    std::fill(std::ranges::copy(z, means().begin()).out, means().end(), sample{});
    d_left.assign(z.begin(), z.end());
    d_direction.assign(z.size(), {});
    float error = 1;
    for (unsigned step = 0; step < most_extension_steps && memory > 0; ++step) {
        const std::span<const sample> gradient = filter(d_left, d_inverse);
        const float last = std::exchange(error, inner(d_left, gradient.data()).real());
        if (!(error > extension_error * d_noise * float(memory)))
            break;
        std::ranges::transform(
            d_direction, gradient, d_direction.begin(),
            [kept = error / last](sample old, sample g) { return g + kept * old; });
        const std::span<const sample> image = filter(d_direction, d_response);
        const float curvature = inner(d_direction, image.data()).real();
        if (!(curvature > 0))
            break;
        add_scaled(d_left, -error / curvature, image.data());
        add_scaled(outside, error / curvature, &image[z.size()]);
    }
    std::ranges::copy(d_means.forward(), d_observed.begin());
}

float circular_channel::estimate(float variance, std::span<sample> out)
{
    const std::size_t size = d_work.size();
    for (std::size_t f = 0; f < size; ++f)
        d_response[f] = 1 / (d_noise + variance * d_spectrum[f]);
    const float gain =
        std::transform_reduce(d_response.begin(), d_response.end(), d_spectrum.begin(), 1e-20F);
    d_loop_gain = d_peak / (d_noise + variance * d_peak) * float(size) / gain;
    const std::span<const sample> believed = d_means.forward();
    const std::span<sample> left = d_work.in();
    for (std::size_t f = 0; f < size; ++f)
        left[f] = (d_observed[f] - d_spectrum[f] * believed[f]) * d_response[f];
    std::ranges::copy(means().first(out.size()), out.begin());
    add_scaled(out, 1 / gain, d_work.inverse().data());
    // This is size / gain - variance, without the subtraction's rounding.
    return d_noise * std::reduce(d_response.begin(), d_response.end()) / gain;
}

float circular_channel::variance_among(std::span<const sample> s, std::span<const float> variances)
{
    const std::span<sample> in = d_work.in();
    std::fill(std::ranges::copy(variances, in.begin()).out, in.end(), sample{});
    const std::span<const sample> bins = d_work.forward();
    const float total = bins[0].real() * float(in.size()) * energy(s.subspan(1));
    std::ranges::transform(bins, in.begin(), [](sample bin) { return std::norm(bin); });
    const std::span<const sample> pairs = d_work.inverse();
    float among = 0;
    for (std::size_t lag = 1; lag < std::min(s.size(), variances.size()); ++lag)
        among += std::norm(s[lag]) * pairs[lag].real();
    return total > 0 ? std::max(among / total, 0.F) : 0;
}

} // namespace gr::mlse
