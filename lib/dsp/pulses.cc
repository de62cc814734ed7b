// SPDX-License-Identifier: GPL-3.0-or-later
#include "dsp/pulses.h"

#include "dsp/vector_ops.h"

#include <algorithm>
#include <array>
#include <numbers>

namespace gr::mlse
{
namespace
{

using std::numbers::pi;

double root_raised_cosine(double t, double rolloff)
{
    t += 1e-6; // Steps off the formula's removable singularities.
    const double edge = 4 * rolloff * t;
    return (std::sin(pi * t * (1 - rolloff)) + edge * std::cos(pi * t * (1 + rolloff))) /
           (pi * t * (1 - edge * edge));
}

template <class Shape>
std::vector<float> sampled(int reach, const Shape& shape)
{
    std::vector<float> taps;
    double energy = 0;
    for (int i = -reach; i <= reach; ++i) {
        taps.push_back(float(shape(i / 2.0)));
        energy += taps.back() * taps.back();
    }
    for (float& tap : taps)
        tap /= float(std::sqrt(energy));
    return taps;
}

double bessel_i0(double x)
{
    double sum = 1, term = 1;
    for (int k = 1; term > 1e-10; ++k)
        sum += term *= x * x / (4.0 * k * k);
    return sum;
}

} // namespace

std::vector<std::vector<float>> path_shapes(double rolloff)
{
    return {sampled(10, [&](double t) { return root_raised_cosine(t, rolloff); }),
            sampled(10, [&](double t) { return root_raised_cosine(t - 0.25, rolloff); }),
            sampled(4, [](double t) { return std::exp(-1.2 * t * t); }),
            sampled(4, [](double t) { return std::exp(-1.2 * (t - 0.25) * (t - 0.25)); }),
            {1.F}};
}

double windowed_sinc(double t, double reach)
{
    constexpr double beta = 5.5;
    static const double peak = bessel_i0(beta);
    if (std::abs(t) >= reach)
        return 0;
    const double window = bessel_i0(beta * std::sqrt(1 - t * t / (reach * reach))) / peak;
    return std::abs(t) < 1e-9 ? 1 : window * std::sin(pi * t) / (pi * t);
}

std::span<const float> delay_filter(double fraction)
{
    constexpr std::int64_t fractions = 256;
    static const auto bank = [] {
        std::vector<std::array<float, 2 * delay_reach>> filters(fractions + 1);
        for (std::int64_t f = 0; f <= fractions; ++f)
            for (std::int64_t i = 0; i < 2 * delay_reach; ++i)
                filters[f][i] = float(windowed_sinc(
                    double(i + 1 - delay_reach) - double(f) / fractions, delay_reach));
        return filters;
    }();
    return bank[std::lrint(fraction * fractions)];
}

sample interpolate(std::span<const sample> response, double at)
{
    const auto whole = std::int64_t(std::floor(at));
    const std::span<const float> filter = delay_filter(at - double(whole));
    const std::int64_t first = whole + 1 - delay_reach;
    sample sum;
    for (std::int64_t i = std::max(first, std::int64_t(0));
         i < std::min(std::ssize(response), first + std::ssize(filter)); ++i)
        sum += response[i] * filter[i - first];
    return sum;
}

void differentiate(std::span<const sample> response, std::vector<sample>& out)
{
    static const auto taps = [] {
        std::array<float, 11> slopes{};
        for (int i = -5; i <= 5; ++i)
            slopes[i + 5] =
                float((windowed_sinc(1e-3 - i, 6) - windowed_sinc(-1e-3 - i, 6)) / 2e-3);
        return slopes;
    }();
    smooth(taps, response, out);
}

void smooth(std::span<const float> shape, std::span<const sample> in, std::vector<sample>& out)
{
    // The padded input sits behind the result, so that a reused vector allocates nothing.
    out.assign(2 * in.size() + shape.size(), {});
    std::ranges::copy(in, out.begin() + std::ssize(in) + std::ssize(shape) / 2);
    fir(shape, &out[in.size()], std::span(out).first(in.size()));
    out.resize(in.size());
}

} // namespace gr::mlse
