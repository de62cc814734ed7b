// SPDX-License-Identifier: GPL-3.0-or-later
#include "trellis/detector.h"

#include <algorithm>
#include <stdexcept>

namespace gr::mlse
{

void check_detector_name(const std::string& name, std::vector<std::string> others)
{
    std::ranges::copy(detector_names(), std::back_inserter(others));
    if (std::ranges::find(others, name) != others.end())
        return;
    std::string message = "detector must be ";
    for (const std::string& known : others)
        message += (known == others.back() ? "or '" : "'") + known + "', ";
    throw std::invalid_argument(message + "not '" + name + "'");
}

} // namespace gr::mlse
