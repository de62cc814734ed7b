// SPDX-License-Identifier: GPL-3.0-or-later
// Repeats a check on each instruction set.
#pragma once

#include "core/simd.h"

#include <doctest/doctest.h>

#include <cstdlib>

/// `check` takes the target's name, and must build its own kernels. MLSE_CHECK_TARGETS, a list such
/// as AVX3,AVX2, leaves the other targets out.
template <class Check>
void on_each_target(const Check& check)
{
    const char* const listed = std::getenv("MLSE_CHECK_TARGETS");
    for (const std::string& target : gr::mlse::simd_targets()) {
        if (listed && std::string(listed).find(target) == std::string::npos)
            continue;
        CAPTURE(target);
        gr::mlse::force_simd_target(target);
        check(target);
    }
    gr::mlse::force_simd_target("");
}
