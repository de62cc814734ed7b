// SPDX-License-Identifier: GPL-3.0-or-later
// The checks' entry point, and which instruction sets they run on.
#define DOCTEST_CONFIG_IMPLEMENT_WITH_MAIN
#include "targets.h"

#ifdef __aarch64__
#include <sys/auxv.h>

extern "C" unsigned long __getauxval(unsigned long type);

/// Shows Highway the processor of a Raspberry Pi 4, which has no cryptography extension.
extern "C" unsigned long getauxval(unsigned long type) noexcept
{
    constexpr unsigned long cryptography = HWCAP_AES | HWCAP_PMULL | HWCAP_SHA1 | HWCAP_SHA2;
    return __getauxval(type) & ~(type == AT_HWCAP ? cryptography : 0);
}
#endif

TEST_CASE("the best target runs unless another is forced")
{
    const std::vector<std::string> targets = gr::mlse::simd_targets();
    REQUIRE_FALSE(targets.empty());
    on_each_target([](const std::string& name) {
        MESSAGE("checking ", name);
        CHECK(gr::mlse::simd_target() == name);
    });
    CHECK(gr::mlse::simd_target() == targets.front());
#ifdef __aarch64__
    CHECK(gr::mlse::simd_target().starts_with("NEON"));
#endif
}
