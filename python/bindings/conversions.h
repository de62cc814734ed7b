// SPDX-License-Identifier: GPL-3.0-or-later
// Conversions between kernel values and Python objects.
#pragma once

#include <gnuradio/mlse/kernel/fields.h>

#include <pybind11/complex.h>
#include <pybind11/numpy.h>
#include <pybind11/pybind11.h>

namespace gr::mlse
{
namespace py = pybind11;

template <class T>
using dense_array = py::array_t<T, py::array::c_style | py::array::forcecast>;

template <class T>
std::vector<T> vector_from(const py::handle& given)
{
    const auto array = given.cast<dense_array<T>>();
    return {array.data(), array.data() + array.size()};
}

inline value to_value(const py::handle& given, const std::string& name)
{
    if (given.is_none())
        return {};
    if (py::isinstance<py::bool_>(given))
        return given.cast<bool>();
    if (py::isinstance<py::int_>(given))
        return given.cast<std::int64_t>();
    if (py::isinstance<py::float_>(given))
        return given.cast<double>();
    if (py::isinstance<py::str>(given))
        return given.cast<std::string>();
    if (!py::isinstance<py::array>(given))
        throw py::type_error(name + " must be a number, a string or a NumPy array");
    if (py::isinstance<py::array_t<std::uint8_t>>(given))
        return vector_from<std::uint8_t>(given);
    switch (given.cast<py::array>().dtype().kind()) {
    case 'c':
        return vector_from<sample>(given);
    case 'f':
        return vector_from<float>(given);
    default:
        return vector_from<std::int32_t>(given);
    }
}

inline fields to_fields(const py::dict& given)
{
    fields result;
    for (const auto& [key, content] : given) {
        const auto name = key.cast<std::string>();
        result[name] = to_value(content, name);
    }
    return result;
}

inline py::object to_python(const value& given)
{
    return std::visit(
        []<class T>(const T& held) -> py::object {
            if constexpr (std::is_same_v<T, std::monostate>)
                return py::none();
            else if constexpr (std::is_arithmetic_v<T> || std::is_same_v<T, std::string>)
                return py::cast(held);
            else
                return py::array_t<typename T::value_type>(std::ssize(held), held.data());
        },
        given);
}

inline py::object to_python(const fields& given)
{
    py::dict result;
    for (const auto& [key, content] : given) {
        if (const std::size_t dot = key.find('.'); dot != std::string::npos)
            result.attr("setdefault")(
                key.substr(0, dot), py::dict())[py::str(key.substr(dot + 1))] = to_python(content);
        else
            result[py::str(key)] = to_python(content);
    }
    return result;
}

} // namespace gr::mlse
