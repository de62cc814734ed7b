// SPDX-License-Identifier: GPL-3.0-or-later
// Argument checks that the kernels share.
#pragma once

#include <gnuradio/mlse/kernel/fields.h>

#include <span>
#include <stdexcept>

namespace gr::mlse
{

/// The message names the argument and says what would work.
inline void require(bool holds, const std::string& message)
{
    if (!holds)
        throw std::invalid_argument(message);
}

/// 2 to 256 finite, distinct points.
void check_constellation(std::span<const sample> points);

/// Not empty, finite, and not all zero.
void check_sequence(std::span<const sample> values, const std::string& name);

/// low <= number <= high, which NaN is not.
void check_range(double number, double low, double high, const std::string& name);

} // namespace gr::mlse
