// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <cstdint>

namespace gr::mlse
{

/// The least multiple of `step` that is not below `n`, which must not be negative.
constexpr std::int64_t round_up(std::int64_t n, std::int64_t step)
{
    return (n + step - 1) / step * step;
}

} // namespace gr::mlse
