// SPDX-License-Identifier: GPL-3.0-or-later
// Conversions between kernel values and GNU Radio's polymorphic types.
#pragma once

#include <gnuradio/basic_block.h>
#include <gnuradio/mlse/kernel/output.h>
#include <pmt/pmt.h>

namespace gr::mlse
{

pmt::pmt_t to_pmt(const value& given);

/// Adds the fields to a dictionary. One named "outer.inner" goes into a dictionary named "outer".
pmt::pmt_t to_pmt(const fields& given, pmt::pmt_t dictionary = pmt::make_dict());

/// Sends a PDU or a dictionary, which also holds `metadata`, if anything listens on its port.
void publish(gr::basic_block& from, const output::message& message,
             const pmt::pmt_t& metadata = pmt::make_dict());

/// A tag's key, which compares by its address. An empty name gives one that no tag has.
pmt::pmt_t key_named(const std::string& name);

/// The value of a length tag, if it is a positive integer.
std::optional<std::uint64_t> length_from_pmt(const pmt::pmt_t& given);

/// The keys that GNU Radio's blocks and ours agree on.
struct standard_keys {
    static const standard_keys& get();

    pmt::pmt_t time = key_named("rx_time"), rate = key_named("rx_rate");
    pmt::pmt_t frequency = key_named("rx_freq"), length = key_named("packet_len");
    pmt::pmt_t frame_start = key_named("frame_start"), frame_end = key_named("frame_end");
    pmt::pmt_t burst_start = key_named("tx_sob"), burst_end = key_named("tx_eob");
};

/// Takes any vector of numbers, and the second half of a pair or a PDU. What has no counterpart
/// becomes the empty value.
value from_pmt(const pmt::pmt_t& given);

} // namespace gr::mlse
