// SPDX-License-Identifier: GPL-3.0-or-later
#include <gnuradio/mlse/kernel/fields.h>

#include <stdexcept>
#include <utility>

namespace gr::mlse
{
namespace
{

template <class T>
constexpr bool is_vector = false;
template <class T>
constexpr bool is_vector<std::vector<T>> = true;

template <class T>
constexpr bool is_integer = std::is_integral_v<T> && !std::is_same_v<T, bool>;

template <class T>
std::string described()
{
    if constexpr (is_vector<T>)
        return "a sequence, each item " + described<typename T::value_type>();
    else if constexpr (std::is_same_v<T, bool>)
        return "true or false";
    else if constexpr (std::is_same_v<T, std::string>)
        return "a string";
    else if constexpr (is_integer<T>)
        return "an integer from " + std::to_string(std::numeric_limits<T>::min()) + " to " +
               std::to_string(std::numeric_limits<T>::max());
    else
        return std::is_same_v<T, sample> ? "a number" : "a real number";
}

template <class To, class From>
bool convert(const From& from, To& to)
{
    if constexpr (std::is_same_v<To, From>) {
        to = from;
        return true;
    } else if constexpr (is_vector<To> && is_vector<From>) {
        to.resize(from.size());
        for (std::size_t i = 0; i < from.size(); ++i)
            if (!convert(from[i], to[i]))
                return false;
        return true;
    } else if constexpr (is_integer<To> && is_integer<From>) {
        to = static_cast<To>(from);
        return std::in_range<To>(from);
    } else if constexpr ((std::is_floating_point_v<To> || std::is_same_v<To, sample>) &&
                         (std::is_floating_point_v<From> || is_integer<From>)) {
        to = static_cast<To>(from);
        return true;
    } else {
        return false;
    }
}

} // namespace

template <class T>
T value_as(const value& given, std::string_view name)
{
    T result{};
    if (!std::visit([&](const auto& held) { return convert(held, result); }, given))
        throw std::invalid_argument(std::string(name) + " must be " + described<T>());
    return result;
}

template bool value_as(const value&, std::string_view);
template int value_as(const value&, std::string_view);
template unsigned value_as(const value&, std::string_view);
template unsigned long value_as(const value&, std::string_view);
template std::int64_t value_as(const value&, std::string_view);
template float value_as(const value&, std::string_view);
template double value_as(const value&, std::string_view);
template std::string value_as(const value&, std::string_view);
template std::vector<std::uint8_t> value_as(const value&, std::string_view);
template std::vector<std::int32_t> value_as(const value&, std::string_view);
template std::vector<float> value_as(const value&, std::string_view);
template std::vector<sample> value_as(const value&, std::string_view);

} // namespace gr::mlse
