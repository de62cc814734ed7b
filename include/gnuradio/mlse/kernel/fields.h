// SPDX-License-Identifier: GPL-3.0-or-later
// Loosely typed values: what kernels exchange with tags, messages and Python.
#pragma once

#include <complex>
#include <cstdint>
#include <map>
#include <optional>
#include <string>
#include <string_view>
#include <variant>
#include <vector>

namespace gr::mlse
{

using sample = std::complex<float>;

/// `std::monostate` is "no value": Python's None and PMT_NIL.
using value =
    std::variant<std::monostate, bool, std::int64_t, double, std::string, std::vector<std::uint8_t>,
                 std::vector<std::int32_t>, std::vector<float>, std::vector<sample>>;

using fields = std::map<std::string, value, std::less<>>;

/// Converts a value to T where nothing is lost: an integer to a real, a real vector to a complex
/// one. T is bool, int, unsigned, std::size_t, std::int64_t, float, double, std::string or one of
/// the vector types. Throws std::invalid_argument, naming `name`, if it does not convert.
template <class T>
T value_as(const value& given, std::string_view name);

/// Copies the field `name` into `target`; a missing or empty field leaves `target` as it is.
template <class T>
void read_field(const fields& from, std::string_view name, T& target)
{
    const auto found = from.find(name);
    if (found != from.end() && !std::holds_alternative<std::monostate>(found->second))
        target = value_as<T>(found->second, name);
}

template <class T>
void read_field(const fields& from, std::string_view name, std::optional<T>& target)
{
    const auto found = from.find(name);
    if (found != from.end() && !std::holds_alternative<std::monostate>(found->second))
        target = value_as<T>(found->second, name);
}

} // namespace gr::mlse
