// SPDX-License-Identifier: GPL-3.0-or-later
#include <gnuradio/mlse/burst_source.h>

#include "pmt_values.h"

#include <gnuradio/io_signature.h>

#include <algorithm>

namespace gr::mlse
{
namespace
{

fields choices_in(const pmt::pmt_t& metadata)
{
    const pmt::pmt_t given = pmt::dict_ref(metadata, key_named("tx_choices"), pmt::make_dict());
    if (!pmt::is_dict(given))
        throw std::invalid_argument("tx_choices must be a dictionary");
    fields choices;
    for (pmt::pmt_t rest = pmt::dict_items(given); pmt::is_pair(rest); rest = pmt::cdr(rest))
        choices[pmt::symbol_to_string(pmt::caar(rest))] = from_pmt(pmt::cdar(rest));
    return choices;
}

/// In the one form that the USRP and Soapy sinks take.
pmt::pmt_t time_in(const pmt::pmt_t& metadata)
{
    pmt::pmt_t given = pmt::dict_ref(metadata, key_named("tx_time"), pmt::PMT_NIL);
    if (pmt::is_null(given))
        return given;
    if (!pmt::is_tuple(given) || pmt::length(given) != 2)
        throw std::invalid_argument("tx_time must be a tuple of whole seconds and a fraction");
    return pmt::make_tuple(pmt::from_uint64(pmt::to_uint64(pmt::tuple_ref(given, 0))),
                           pmt::from_double(pmt::to_double(pmt::tuple_ref(given, 1))));
}

} // namespace

burst_source::burst_source(const std::string& name, std::unique_ptr<transmitter> engine,
                           burst_options options)
    : gr::sync_block(
          name, gr::io_signature::make(0, 0, 0),
          gr::io_signature::make(1, 1, options.real_output ? sizeof(float) : sizeof(sample))),
      d_transmitter(std::move(engine)), d_options(std::move(options))
{
    message_port_register_in(pmt::intern("pdus"));
    set_msg_handler(pmt::intern("pdus"),
                    [this](const pmt::pmt_t& pdu) { d_waiting.push_back(pdu); });
}

std::unique_ptr<transmitter> burst_source::fresh()
{
    const gr::thread::scoped_lock lock(d_setlock);
    return d_transmitter->fresh();
}

void burst_source::make_burst(const pmt::pmt_t& pdu, std::uint64_t offset)
{
    if (!pmt::is_pdu(pdu) || !pmt::is_u8vector(pmt::cdr(pdu)))
        throw std::invalid_argument("it must be a PDU: a dictionary and a vector of bytes");
    const pmt::pmt_t time = time_in(pmt::car(pdu));
    d_transmitter->send(pmt::u8vector_elements(pmt::cdr(pdu)), choices_in(pmt::car(pdu)), d_burst);
    d_transmitter->pause(d_options.gap, d_burst);
    d_transmitter->end_burst(d_burst);
    add_item_tag(0, offset, standard_keys::get().burst_start, pmt::PMT_T);
    if (!d_options.length_tag.empty())
        add_item_tag(0, offset, key_named(d_options.length_tag),
                     pmt::from_long(std::ssize(d_burst)));
    if (!pmt::is_null(time))
        add_item_tag(0, offset, key_named("tx_time"), time);
}

int burst_source::work(int room, gr_vector_const_void_star& /*inputs*/,
                       gr_vector_void_star& outputs)
{
    const gr::thread::scoped_lock lock(d_setlock);
    while (d_written == d_burst.size() && !d_waiting.empty()) {
        d_burst.clear();
        d_written = 0;
        try {
            make_burst(d_waiting.front(), nitems_written(0));
        } catch (const std::exception& error) {
            d_logger->d_logger->warn("dropped a bad message: {}", error.what());
            d_burst.clear();
        }
        d_waiting.pop_front();
    }
    const std::span<const sample> part = std::span(d_burst).subspan(
        d_written, std::min<std::size_t>(room, d_burst.size() - d_written));
    if (d_options.real_output)
        std::ranges::transform(part, static_cast<float*>(outputs[0]),
                               [](sample x) { return x.real(); });
    else
        std::ranges::copy(part, static_cast<sample*>(outputs[0]));
    d_written += part.size();
    if (!part.empty() && d_written == d_burst.size())
        add_item_tag(0, nitems_written(0) + part.size() - 1, standard_keys::get().burst_end,
                     pmt::PMT_T);
    return int(part.size());
}

} // namespace gr::mlse
