// SPDX-License-Identifier: GPL-3.0-or-later
#include "status_port.h"

#include "pmt_values.h"

#include <gnuradio/block_registry.h>

namespace gr::mlse
{
namespace
{

/// Enough to show each point of 64-QAM sixteen times.
constexpr std::size_t most_symbols = 1024;

struct listener {
    bool is_monitor() const { return block->name() == "mlse_monitor"; }
    bool prints() const { return port == key_named("print") || port == key_named("log"); }

    gr::basic_block_sptr block;
    pmt::pmt_t port;
};

std::vector<listener> listeners_of(gr::basic_block& owner)
{
    std::vector<listener> found;
    for (pmt::pmt_t rest = owner.message_subscribers(key_named(status_port::name));
         pmt::is_pair(rest); rest = pmt::cdr(rest))
        found.push_back({global_block_registry.block_lookup(pmt::caar(rest)), pmt::cdar(rest)});
    return found;
}

/// The lock and the SNR come first, and what is a vector or not measured is left out.
pmt::pmt_t in_brief(const fields& report)
{
    pmt::pmt_t brief = pmt::make_dict();
    const auto put_first = [&](const fields::value_type& field) {
        const pmt::pmt_t content = to_pmt(field.second);
        if (!pmt::is_null(content) && !pmt::is_uniform_vector(content))
            brief = pmt::dict_add(brief, key_named(field.first), content);
    };
    std::for_each(report.rbegin(), report.rend(), put_first);
    for (const char* key : {"snr_db", "locked"})
        if (const auto found = report.find(key); found != report.end())
            put_first(*found);
    return brief;
}

} // namespace

bool status_port::has_monitor() const
{
    return std::ranges::any_of(listeners_of(d_owner), &listener::is_monitor);
}

void status_port::note(std::span<const sample> symbols)
{
    symbols = symbols.last(std::min(symbols.size(), most_symbols));
    const std::size_t kept = std::min(d_symbols.size(), most_symbols - symbols.size());
    d_symbols.erase(d_symbols.begin(), d_symbols.end() - std::ptrdiff_t(kept));
    d_symbols.insert(d_symbols.end(), symbols.begin(), symbols.end());
}

void status_port::publish(const fields& report, const pmt::pmt_t& metadata)
{
    for (const listener& each : listeners_of(d_owner)) {
        pmt::pmt_t message = each.prints() ? in_brief(report) : to_pmt(report, metadata);
        if (each.is_monitor() && !d_symbols.empty())
            message = pmt::dict_add(message, key_named("constellation"), to_pmt(d_symbols));
        each.block->post(each.port, message);
    }
    d_symbols.clear();
}

} // namespace gr::mlse
