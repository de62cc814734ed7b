// SPDX-License-Identifier: GPL-3.0-or-later
// Publishes a kernel's reports, each in the form that its listener can use.
#pragma once

#include <gnuradio/basic_block.h>
#include <gnuradio/mlse/kernel/output.h>

namespace gr::mlse
{

/// Message Debug's ports "print" and "log" get a report with no vectors, since Companion's console
/// cannot keep up with those. A monitor also gets the latest symbols, as "constellation".
class status_port
{
public:
    static constexpr const char* name = "status";

    explicit status_port(gr::basic_block& owner) : d_owner(owner) {}

    bool has_monitor() const;
    /// Keeps the latest symbols for the next report.
    void note(std::span<const sample> symbols);
    /// The report also holds `metadata`.
    void publish(const fields& report, const pmt::pmt_t& metadata);

private:
    gr::basic_block& d_owner;
    std::vector<sample> d_symbols;
};

} // namespace gr::mlse
