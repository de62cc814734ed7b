// SPDX-License-Identifier: GPL-3.0-or-later
#include "command_port.h"

#include "pmt_values.h"

namespace gr::mlse
{

void obey_command(const pmt::pmt_t& command, const std::map<std::string, std::string>& settings,
                  const std::function<void(const std::string&, const value&)>& set, gr::logger& log)
{
    const bool single = !pmt::is_pair(command) || !pmt::is_pair(pmt::car(command));
    for (pmt::pmt_t rest = single ? pmt::list1(command) : command; pmt::is_pair(rest);
         rest = pmt::cdr(rest)) {
        const pmt::pmt_t entry = pmt::car(rest);
        try {
            if (!pmt::is_pair(entry) || !pmt::is_symbol(pmt::car(entry)))
                throw std::invalid_argument("it must be a dictionary, or a key and a value");
            const std::string key = pmt::symbol_to_string(pmt::car(entry));
            if (!settings.contains(key))
                throw std::invalid_argument("this block has no setting " + key);
            set(settings.at(key), from_pmt(pmt::cdr(entry)));
        } catch (const std::exception& error) {
            log.d_logger->warn("dropped a bad command: {}", error.what());
        }
    }
}

} // namespace gr::mlse
