// SPDX-License-Identifier: GPL-3.0-or-later
#include "dsp/pulses.h"

#include "dsp/resampler.h"
#include "dsp/vector_ops.h"

#include <algorithm>
#include <array>
#include <numbers>

namespace gr::mlse
{

double root_raised_cosine(double t, double rolloff)
{
    using std::numbers::pi;
    t += 1e-6; // Steps off the formula's removable singularities.
    const double edge = 4 * rolloff * t;
    return (std::sin(pi * t * (1 - rolloff)) + edge * std::cos(pi * t * (1 + rolloff))) /
           (pi * t * (1 - edge * edge));
}

std::vector<float> sampled_pulse(const std::function<double(double)>& shape, std::int64_t sps,
                                 double reach)
{
    std::vector<float> taps;
    double energy = 1e-30;
    const auto last = std::int64_t(reach * double(sps));
    for (std::int64_t i = -last; i <= last; ++i) {
        taps.push_back(float(shape(double(i) / double(sps))));
        energy += taps.back() * taps.back();
    }
    for (float& tap : taps)
        tap /= float(std::sqrt(energy));
    return taps;
}

sample interpolate(std::span<const sample> response, double at)
{
    return standard_interpolator().at(response, at);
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
