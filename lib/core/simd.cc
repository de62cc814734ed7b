// SPDX-License-Identifier: GPL-3.0-or-later
#include "core/simd.h"

#include <stdexcept>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "core/simd.cc"
#include <hwy/foreach_target.h>

#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace gr::mlse::HWY_NAMESPACE
{
std::int64_t running_target() { return HWY_TARGET; }
} // namespace gr::mlse::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::mlse
{
HWY_EXPORT(running_target);

namespace
{
/// Read once, before any forcing narrows Highway's answer. A lone target needs no asking, and
/// Highway would deny NEON to a processor that has no cryptography extension.
const std::vector<std::int64_t>& usable_targets()
{
    static const std::vector<std::int64_t> targets =
        HWY_TARGETS == HWY_STATIC_TARGET ? std::vector<std::int64_t>{HWY_STATIC_TARGET}
                                         : hwy::SupportedAndGeneratedTargets();
    return targets;
}
} // namespace

std::vector<std::string> simd_targets()
{
    std::vector<std::string> names;
    for (const std::int64_t target : usable_targets())
        names.emplace_back(hwy::TargetName(target));
    return names;
}

std::string simd_target() { return hwy::TargetName(HWY_DYNAMIC_DISPATCH(running_target)()); }

void force_simd_target(const std::string& name)
{
    std::string names;
    for (const std::int64_t target : usable_targets()) {
        if (name.empty() || name == hwy::TargetName(target))
            return hwy::SetSupportedTargetsForTest(name.empty() ? 0 : target);
        names += std::string(" ") + hwy::TargetName(target);
    }
    throw std::invalid_argument("SIMD target " + name + " is not available; there are:" + names);
}

} // namespace gr::mlse
#endif
