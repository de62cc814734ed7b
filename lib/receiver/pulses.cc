// SPDX-License-Identifier: GPL-3.0-or-later
#include "receiver/pulses.h"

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

sample interpolate(std::span<const sample> response, double at)
{
    constexpr int reach = 6, steps = 64;
    static const auto table = [] {
        std::array<float, reach * steps + 1> values{};
        for (std::size_t i = 0; i < values.size(); ++i)
            values[i] = float(windowed_sinc(double(i) / steps, reach));
        return values;
    }();
    sample sum;
    const auto first = std::int64_t(std::max(0.0, std::ceil(at - reach)));
    for (std::int64_t i = first; i < std::ssize(response) && double(i) < at + reach; ++i)
        sum += response[i] * table[std::lrint(std::abs(at - double(i)) * steps)];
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
    slide(shape, &out[in.size()], std::span(out).first(in.size()));
    out.resize(in.size());
}

} // namespace gr::mlse
