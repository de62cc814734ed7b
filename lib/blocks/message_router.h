// SPDX-License-Identifier: GPL-3.0-or-later
// Takes a kernel's messages to a block's ports, and its equalized symbols to those who want them.
#pragma once

#include "status_port.h"

#include <gnuradio/block.h>
#include <gnuradio/mlse/kernel/kernel.h>

#include <deque>

namespace gr::mlse
{

/// Whether the kernel can give equalized symbols beside its items.
bool has_symbol_tap(const stream_layout& layout);

class message_router
{
public:
    /// The stream output of the equalized symbols.
    static constexpr int symbol_output = 1;

    /// Registers the kernel's message ports.
    message_router(gr::block& owner, const stream_layout& layout);

    /// Looks at who listens, and asks the kernel for symbols only if someone wants them.
    void connect(kernel& source, bool has_symbol_output);
    /// Drops the symbols that wait.
    void clear();

    /// A message on a port also holds `metadata`.
    void send(const output::message& message, const pmt::pmt_t& metadata);
    /// New items of the kernel. If they are complex and it has no tap, a monitor shows them.
    void note_items(std::span<const std::uint8_t> bytes);

    bool has_symbols() const { return !d_symbols.empty(); }
    /// Writes and tags as many waiting symbols as fit, and returns their number.
    int write_symbols(std::span<sample> room);

private:
    gr::block& d_owner;
    stream_layout d_layout;
    status_port d_status;
    bool d_has_monitor = false, d_has_output = false;
    std::deque<sample> d_symbols;
    std::deque<std::uint64_t> d_frame_starts; ///< They count as `d_written` does.
    std::uint64_t d_written = 0;
};

} // namespace gr::mlse
