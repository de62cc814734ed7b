// SPDX-License-Identifier: GPL-3.0-or-later
#include "registry.h"

namespace gr::mlse
{

std::map<std::string, kernel_factory>& kernel_factories()
{
    static std::map<std::string, kernel_factory> entries;
    return entries;
}

std::map<std::string, function>& functions()
{
    static std::map<std::string, function> entries;
    return entries;
}

registration::registration(const char* name, kernel_factory make) noexcept
{
    kernel_factories().emplace(name, make);
}

registration::registration(const char* name, function run) noexcept
{
    functions().emplace(name, run);
}

symbol_format read_symbol_format(const fields& settings)
{
    symbol_format format;
    std::string kind = "indices";
    read_field(settings, "output", kind);
    format.kind = parse_output_kind(kind);
    read_field(settings, "labels", format.labels);
    read_field(settings, "llr_scale", format.llr_scale);
    read_field(settings, "llr_limit", format.llr_limit);
    return format;
}

} // namespace gr::mlse
