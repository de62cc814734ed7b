// SPDX-License-Identifier: GPL-3.0-or-later
// Conversions between kernel values and GNU Radio's polymorphic types.
#pragma once

#include <gnuradio/basic_block.h>
#include <gnuradio/mlse/kernel/output.h>
#include <pmt/pmt.h>

namespace gr::mlse
{

pmt::pmt_t to_pmt(const value& given);

/// Adds the fields to a dictionary.
pmt::pmt_t to_pmt(const fields& given, pmt::pmt_t dictionary = pmt::make_dict());

/// Sends a PDU or a dictionary, which also holds `metadata`, if anything listens on its port.
void publish(gr::basic_block& from, const output::message& message,
             const pmt::pmt_t& metadata = pmt::make_dict());

/// A tag's key, which compares by its address. An empty name gives one that no tag has.
pmt::pmt_t key_named(const std::string& name);

/// Takes any vector of numbers, and the second half of a pair or a PDU. What has no counterpart
/// becomes the empty value.
value from_pmt(const pmt::pmt_t& given);

} // namespace gr::mlse
