// SPDX-License-Identifier: GPL-3.0-or-later
// How Python finds a kernel: by name, with its settings as fields. No pybind11 is needed here.
#pragma once

#include <gnuradio/mlse/kernel/symbol_format.h>

namespace gr::mlse
{

using kernel_factory = std::unique_ptr<kernel> (*)(const fields& settings);

/// Work that runs once, such as a filter design, which Python reaches as `_mlse.call`.
using function = fields (*)(const fields& arguments);

std::map<std::string, kernel_factory>& kernel_factories();
std::map<std::string, function>& functions();

/// A constant of this type adds its entry when the extension loads.
struct registration {
    registration(const char* name, kernel_factory make) noexcept;
    registration(const char* name, function run) noexcept;
};

/// Reads "output", "labels", "llr_scale" and "llr_limit".
symbol_format read_symbol_format(const fields& settings);

} // namespace gr::mlse
