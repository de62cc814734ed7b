// SPDX-License-Identifier: GPL-3.0-or-later
#include "core/check.h"

#include <algorithm>
#include <sstream>

namespace gr::mlse
{

void check_constellation(std::span<const sample> points)
{
    require(points.size() >= 2 && points.size() <= 256,
            "constellation must have 2 to 256 points, not " + std::to_string(points.size()));
    check_sequence(points, "constellation");
    for (std::size_t i = 0; i < points.size(); ++i)
        for (std::size_t j = 0; j < i; ++j)
            if (points[i] == points[j])
                throw std::invalid_argument("constellation must have distinct points, but " +
                                            std::to_string(j) + " and " + std::to_string(i) +
                                            " are equal");
}

void check_sequence(std::span<const sample> values, const std::string& name)
{
    require(!values.empty(), name + " must hold at least one value");
    float peak = 0;
    for (const sample v : values) {
        if (!std::isfinite(v.real()) || !std::isfinite(v.imag()))
            throw std::invalid_argument(name + " must be finite, with no NaN or infinity");
        peak = std::max({peak, std::abs(v.real()), std::abs(v.imag())});
    }
    require(peak > 0, name + " must not be all zero");
    check_range(peak, 1e-9, 1e9, "the largest magnitude in " + name);
}

void check_range(double number, double low, double high, const std::string& name)
{
    if (number >= low && number <= high)
        return;
    std::ostringstream message;
    message.precision(10);
    message << name << " must be from " << low << " to " << high << ", not " << number;
    throw std::invalid_argument(message.str());
}

} // namespace gr::mlse
