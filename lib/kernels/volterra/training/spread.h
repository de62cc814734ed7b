// SPDX-License-Identifier: GPL-3.0-or-later
// Whether a training is varied enough to show each kind of distortion.
#pragma once

#include "kernels/volterra/terms/algebra.h"

#include <gnuradio/mlse/kernel/fields.h>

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

    bool shows_images_of(const spread& all) const { return elongation < all.elongation + 0.3; }
    bool shows_products_of(const spread& all) const
    {
        return shows_images_of(all) && swing > 0.5 * all.swing - 1e-3 && peak > 0.75 * all.peak;
    }
};

} // namespace gr::mlse::volterra
