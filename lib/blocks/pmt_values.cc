// SPDX-License-Identifier: GPL-3.0-or-later
#include "pmt_values.h"

#include <algorithm>

namespace gr::mlse
{
namespace
{

struct pmt_maker {
    pmt::pmt_t operator()(std::monostate) const { return pmt::PMT_NIL; }
    pmt::pmt_t operator()(bool v) const { return pmt::from_bool(v); }
    pmt::pmt_t operator()(std::int64_t v) const { return pmt::from_long(v); }
    pmt::pmt_t operator()(double v) const { return pmt::from_double(v); }
    pmt::pmt_t operator()(const std::string& v) const { return pmt::intern(v); }
    pmt::pmt_t operator()(const std::vector<std::uint8_t>& v) const
    {
        return pmt::init_u8vector(v.size(), v);
    }
    pmt::pmt_t operator()(const std::vector<std::int32_t>& v) const
    {
        return pmt::init_s32vector(v.size(), v);
    }
    pmt::pmt_t operator()(const std::vector<float>& v) const
    {
        return pmt::init_f32vector(v.size(), v);
    }
    pmt::pmt_t operator()(const std::vector<sample>& v) const
    {
        return pmt::init_c32vector(v.size(), v);
    }
};

template <class To, class From>
std::vector<To> converted(const std::vector<From>& from)
{
    return {from.begin(), from.end()};
}

value from_generic_vector(const pmt::pmt_t& given)
{
    const bool tuple = pmt::is_tuple(given);
    std::vector<sample> values;
    for (std::size_t i = 0; i < pmt::length(given); ++i) {
        const pmt::pmt_t item = tuple ? pmt::tuple_ref(given, i) : pmt::vector_ref(given, i);
        if (!pmt::is_number(item))
            return {};
        if (pmt::is_uint64(item)) // As in rx_time. It is a number that to_double refuses.
            values.emplace_back(float(pmt::to_uint64(item)));
        else
            values.emplace_back(pmt::is_complex(item) ? pmt::to_complex(item)
                                                      : pmt::to_double(item));
    }
    if (std::ranges::any_of(values, [](sample v) { return v.imag() != 0; }))
        return values;
    std::vector<float> reals(values.size());
    std::ranges::transform(values, reals.begin(), [](sample v) { return v.real(); });
    return reals;
}

} // namespace

pmt::pmt_t to_pmt(const value& given) { return std::visit(pmt_maker{}, given); }

pmt::pmt_t to_pmt(const fields& given, pmt::pmt_t dictionary)
{
    const bool was_empty = pmt::is_null(dictionary); // Then no key needs to be looked for.
    for (const auto& [key, content] : given) {
        if (const std::size_t dot = key.find('.'); dot != std::string::npos) {
            const pmt::pmt_t outer = pmt::intern(key.substr(0, dot));
            dictionary =
                pmt::dict_add(dictionary, outer,
                              pmt::dict_add(pmt::dict_ref(dictionary, outer, pmt::make_dict()),
                                            pmt::intern(key.substr(dot + 1)), to_pmt(content)));
        } else {
            dictionary = was_empty ? pmt::acons(pmt::intern(key), to_pmt(content), dictionary)
                                   : pmt::dict_add(dictionary, pmt::intern(key), to_pmt(content));
        }
    }
    return dictionary;
}

void publish(gr::basic_block& from, const output::message& message, const pmt::pmt_t& metadata)
{
    const pmt::pmt_t port = pmt::intern(message.port);
    if (pmt::is_null(from.message_subscribers(port)))
        return;
    const pmt::pmt_t details = to_pmt(message.details, metadata);
    const bool bare = std::holds_alternative<std::monostate>(message.payload);
    from.message_port_pub(port, bare ? details : pmt::cons(details, to_pmt(message.payload)));
}

pmt::pmt_t key_named(const std::string& name) { return name.empty() ? nullptr : pmt::intern(name); }

std::optional<std::uint64_t> length_from_pmt(const pmt::pmt_t& given)
{
    const std::int64_t length = pmt::is_uint64(given)    ? std::int64_t(pmt::to_uint64(given))
                                : pmt::is_integer(given) ? pmt::to_long(given)
                                                         : 0;
    return length > 0 ? std::optional<std::uint64_t>(length) : std::nullopt;
}

const standard_keys& standard_keys::get()
{
    static const standard_keys all;
    return all;
}

value from_pmt(const pmt::pmt_t& given)
{
    if (pmt::is_bool(given))
        return pmt::to_bool(given);
    if (pmt::is_integer(given))
        return std::int64_t(pmt::to_long(given));
    if (pmt::is_uint64(given))
        return std::int64_t(pmt::to_uint64(given));
    if (pmt::is_real(given))
        return pmt::to_double(given);
    if (pmt::is_symbol(given))
        return pmt::symbol_to_string(given);
    if (pmt::is_c32vector(given))
        return pmt::c32vector_elements(given);
    if (pmt::is_c64vector(given))
        return converted<sample>(pmt::c64vector_elements(given));
    if (pmt::is_f32vector(given))
        return pmt::f32vector_elements(given);
    if (pmt::is_f64vector(given))
        return converted<float>(pmt::f64vector_elements(given));
    if (pmt::is_u8vector(given))
        return pmt::u8vector_elements(given);
    if (pmt::is_s8vector(given))
        return converted<std::int32_t>(pmt::s8vector_elements(given));
    if (pmt::is_s16vector(given))
        return converted<std::int32_t>(pmt::s16vector_elements(given));
    if (pmt::is_s32vector(given))
        return pmt::s32vector_elements(given);
    if (pmt::is_s64vector(given))
        return converted<float>(pmt::s64vector_elements(given));
    if (pmt::is_vector(given) || pmt::is_tuple(given))
        return from_generic_vector(given);
    if (pmt::is_pair(given))
        return from_pmt(pmt::cdr(given));
    return {};
}

} // namespace gr::mlse
