// SPDX-License-Identifier: GPL-3.0-or-later
// The instruction set that the kernels run on.
#pragma once

#include <string>
#include <vector>

namespace gr::mlse
{

/// The targets that this build has and this processor runs, best first, by Highway's names.
std::vector<std::string> simd_targets();

std::string simd_target();

/// Makes kernels built from now on use the named target, in the whole process; "" restores the
/// best. For tests and benchmarks: no kernel built before the call may be used after it.
void force_simd_target(const std::string& name);

} // namespace gr::mlse
