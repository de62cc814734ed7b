// SPDX-License-Identifier: GPL-3.0-or-later
// Whether a training is varied enough to show each kind of distortion.
#pragma once

#include "dsp/prediction.h"
#include "kernels/volterra/signal.h"

#include <algorithm>

namespace gr::mlse::volterra
{

/// What decides whether some symbols can stand for the whole constellation in a fit.
struct spread {
    double power = 0, peak = 0;
    double swing = 0;      ///< The variance of the power.
    double elongation = 0; ///< 1 if they lie on a line, 0 if they are alike in all directions.

    explicit spread(std::span<const sample> symbols)
    {
        complex_double square;
        double count = 1e-9, fourth = 0;
        for (const sample symbol : symbols) {
            count += symbol == sample() ? 0 : 1;
            power += std::norm(symbol);
            fourth += std::norm(symbol) * std::norm(symbol);
            square += symbol * symbol;
            peak = std::max<double>(peak, std::norm(symbol));
        }
        elongation = std::abs(square) / (power + 1e-9);
        power /= count;
        swing = fourth / count - power * power;
    }

    /// Random symbols from the whole constellation pass these, from about a hundred of them on.
    static constexpr double chance_elongation = 0.3, least_swing = 0.5, least_peak = 0.75;

    bool on_a_line() const { return elongation > 1 - 1e-3; }
    bool shows_images_of(const spread& all) const
    {
        return elongation < all.elongation + chance_elongation;
    }
    bool shows_products_of(const spread& all) const
    {
        return shows_images_of(all) && swing > least_swing * all.swing - 1e-3 &&
               peak > least_peak * all.peak;
    }
};

/// The cube of a noisy symbol can pull it towards its point, as a soft slicer does. With no
/// distortion at all, that removes this many times the square of the mean squared error. It is vast
/// where the points have one amplitude, and 8 for four levels.
inline double soft_slicing_gain(std::span<const sample> points)
{
    const complex_double mean = measure(points).mean;
    // By Stein's lemma the noise correlates with the cube by the fourth cumulant of the symbols.
    const auto gain = [&](double gaussian_kurtosis, auto power_of) {
        double second = 1e-12, fourth = 0, sixth = 0;
        for (const sample point : points) {
            const double power = power_of(complex_double(point) - mean);
            second += power / double(points.size());
            fourth += power * power / double(points.size());
            sixth += power * power * power / double(points.size());
        }
        if (second < 1e-6)
            return 0.0;
        const double kurtosis = fourth / (second * second);
        return std::pow(gaussian_kurtosis - kurtosis, 2) /
               std::max(sixth / std::pow(second, 3) - kurtosis * kurtosis, 1e-9);
    };
    return std::max({gain(3, [](complex_double z) { return z.real() * z.real(); }),
                     gain(3, [](complex_double z) { return z.imag() * z.imag(); }),
                     gain(2, [](complex_double z) { return std::norm(z); })}) /
           measure(points).variance;
}

} // namespace gr::mlse::volterra
