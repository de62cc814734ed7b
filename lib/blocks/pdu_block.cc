// SPDX-License-Identifier: GPL-3.0-or-later
#include <gnuradio/mlse/pdu_block.h>

#include "command_port.h"
#include "fair_mutex.h"
#include "frame_times.h"
#include "message_router.h"
#include "pmt_values.h"

#include <gnuradio/io_signature.h>

namespace gr::mlse
{

namespace
{

/// gr-pdu's blocks name the rate "sample_rate", and a stream's tags bring it as "rx_rate".
stream_clock clock_of(const pmt::pmt_t& metadata)
{
    const auto entry = [&](const pmt::pmt_t& key) {
        return pmt::dict_ref(metadata, key, pmt::PMT_NIL);
    };
    const std::optional<double> rate = rate_from_pmt(entry(standard_keys::get().rate));
    stream_clock clock;
    if (const auto time = timestamp::from_pmt(entry(standard_keys::get().time)))
        clock.set(0, *time, rate ? rate : rate_from_pmt(entry(key_named("sample_rate"))));
    return clock;
}

} // namespace

pdu_block::pdu_block(const std::string& name, std::unique_ptr<kernel> engine,
                     const std::string& start_key,
                     const std::map<std::string, std::string>& commands)
    : gr::block(name, gr::io_signature::make(0, 0, 0), gr::io_signature::make(0, 0, 0)),
      d_mutex(std::make_unique<fair_mutex>()), d_kernel(std::move(engine)), d_start_key(start_key),
      d_router(std::make_unique<message_router>(*this, d_kernel->layout()))
{
    message_port_register_in(pmt::intern("bursts"));
    set_msg_handler(pmt::intern("bursts"), [this](const pmt::pmt_t& pdu) {
        const std::scoped_lock lock(*d_mutex);
        try {
            receive(pdu);
        } catch (const std::exception& error) {
            d_logger->d_logger->warn("dropped a bad message: {}", error.what());
            d_kernel = d_kernel->fresh();
        }
    });
    if (commands.empty())
        return;
    message_port_register_in(pmt::intern("cmd"));
    set_msg_handler(pmt::intern("cmd"), [this, commands](const pmt::pmt_t& command) {
        obey_command(command, commands, std::bind_front(&pdu_block::set, this), *d_logger);
    });
}

pdu_block::~pdu_block() = default;

void pdu_block::set(const std::string& name, const value& given)
{
    const std::scoped_lock lock(*d_mutex);
    d_kernel->set(name, given);
}

void pdu_block::receive(const pmt::pmt_t& pdu)
{
    if (!pmt::is_pdu(pdu))
        throw std::invalid_argument("it must be a PDU: a dictionary and a vector of samples");
    const pmt::pmt_t metadata = pmt::car(pdu);
    const auto samples = value_as<std::vector<sample>>(from_pmt(pmt::cdr(pdu)), "its payload");
    std::span<const sample> rest(samples);
    output out;
    d_router->connect(*d_kernel, false);
    if (const pmt::pmt_t key = pmt::intern(d_start_key); pmt::dict_has_key(metadata, key)) {
        const auto given =
            value_as<double>(from_pmt(pmt::dict_ref(metadata, key, pmt::PMT_NIL)), d_start_key);
        if (!(given >= 0 && given < double(samples.size())))
            throw std::invalid_argument(d_start_key + " must be the index of one of its samples");
        const auto start = std::size_t(given);
        d_kernel->set("expect_starts", true);
        d_kernel->push(rest.first(start), out);
        d_kernel->set("start", {});
        rest = rest.subspan(start);
    } else {
        d_kernel->set("expect_starts", false);
    }
    d_kernel->push(rest, out);
    d_kernel->finish(out);
    frame_times times;
    times.note(out, clock_of(metadata), 0);
    for (const output::message& message : out.messages)
        d_router->send(message, times.stamp(message, metadata));
}

} // namespace gr::mlse
