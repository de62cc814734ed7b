// SPDX-License-Identifier: GPL-3.0-or-later
// The angle of a phase error, which trackers take for every few symbols.
#pragma once

#include <complex>

namespace gr::mlse
{

/// `std::arg` to within 2e-5, at a fifth of its cost while that is under half a radian.
inline float small_angle(std::complex<float> value)
{
    if (!(value.real() > 2 * std::abs(value.imag())))
        return std::arg(value);
    // A convergent of the arctangent's continued fraction.
    const float x = value.imag() / value.real(), square = x * x;
    return x * (105 + 55 * square) / (105 + square * (90 + 9 * square));
}

} // namespace gr::mlse
