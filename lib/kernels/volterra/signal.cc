// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/volterra/signal.h"

#include "dsp/prediction.h"
#include "dsp/sample_sums.h"
#include "kernels/volterra/sample_loops.h"

#include <algorithm>

namespace gr::mlse::volterra
{
namespace
{

/// A mean of random symbols passes three deviations by chance once in 370.
constexpr double offset_deviations = 3;
/// Enough samples for their upper quartile to be good to a tenth.
constexpr std::size_t sampled = 512;
/// Samples hold no spike if none has this many times their variance. Real Gaussian noise has that
/// once in 16,000 samples.
constexpr double plain_crest = 16;
/// Within these variances, and with an offset of up to this many, single precision suffices.
constexpr double least_plain = 1e-24, most_plain = 1e24, largest_plain_offset = 1e4;

/// A squared distance from `centre` that only spikes exceed.
double spike_limit(std::span<const sample> samples, complex_double centre)
{
    std::vector<double> distances;
    const std::size_t stride = samples.size() / sampled | 1U;
    for (std::size_t i = 0; i < samples.size(); i += stride)
        if (const double distance = std::norm(complex_double(samples[i]) - centre);
            distance > 0 && distance < 1e60)
            distances.push_back(distance);
    if (distances.empty())
        return 0;
    const auto usual = distances.begin() + std::ssize(distances) * 3 / 4;
    std::ranges::nth_element(distances, usual);
    return level::spike * *usual;
}

moments measure_around(std::span<const sample> samples, complex_double centre)
{
    const double limit = spike_limit(samples, centre);
    complex_double sum;
    double energy = 0, count = 0;
    bool real = true;
    for (const sample raw : samples) {
        const complex_double x = complex_double(raw) - centre;
        if (!(std::norm(x) <= limit))
            continue;
        sum += x;
        energy += std::norm(x);
        count += 1;
        real = real && raw.imag() == 0;
    }
    if (count == 0)
        return {};
    return {sample(centre + sum / count), std::max(0.0, energy / count - std::norm(sum / count)),
            real};
}

} // namespace

double mean_power(std::span<const sample> symbols)
{
    double sum = 0;
    for (const sample symbol : symbols)
        sum += std::norm(symbol);
    return sum / double(symbols.size());
}

moments measure(std::span<const sample> samples)
{
    if (samples.empty())
        return {};
    const sample centre = mean(samples);
    const double variance = spread_about(samples, centre) / double(samples.size());
    if (variance > least_plain && variance < most_plain &&
        std::norm(centre) < largest_plain_offset * variance &&
        highest_power(samples, centre) < plain_crest * variance)
        return {centre, variance, real_head(samples) == samples.size()};
    // The second pass sees the spikes that a large offset hid from the first.
    return measure_around(samples, measure_around(samples, 0).mean);
}

level level_for(const moments& input, std::size_t symbols, double power)
{
    const double mean_power = std::norm(complex_double(input.mean));
    const bool offset =
        mean_power * double(symbols) > offset_deviations * offset_deviations * input.variance;
    const double input_power = input.variance + (offset ? 0 : mean_power);
    return {offset ? input.mean : 0.F,
            input_power > 1e-60 ? float(std::sqrt(power / input_power)) : 1.F};
}

} // namespace gr::mlse::volterra
