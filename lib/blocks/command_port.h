// SPDX-License-Identifier: GPL-3.0-or-later
// The port "cmd", on which a block takes settings as GNU Radio's sources do.
#pragma once

#include <gnuradio/logger.h>
#include <gnuradio/mlse/kernel/fields.h>
#include <pmt/pmt.h>

#include <functional>

namespace gr::mlse
{

/// A command is a dictionary, or one pair of a key and a value. `settings` names the setting of
/// each key that the block takes. Any other key, and whatever `set` throws, is logged and dropped.
void obey_command(const pmt::pmt_t& command, const std::map<std::string, std::string>& settings,
                  const std::function<void(const std::string&, const value&)>& set,
                  gr::logger& log);

} // namespace gr::mlse
