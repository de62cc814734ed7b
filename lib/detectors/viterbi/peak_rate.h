// SPDX-License-Identifier: GPL-3.0-or-later
// The most that this processor can do on the chosen SIMD target, for benchmarks to time.
#pragma once

#include <cstdint>

namespace gr::mlse
{

/// A branch is an addition and a maximum.
enum class operation { branch_int16, branch_int32, branch_float, multiply_add };

struct repetitions {
    std::int64_t count; ///< Over all lanes.
    double result;      ///< It means nothing, but that the work cannot be left out.
};

/// Repeats an operation in registers, in enough independent chains to keep every unit busy. Pass 0
/// as `zero`, which the compiler must not know.
repetitions repeat(operation kind, std::int64_t rounds, int zero);

} // namespace gr::mlse
