// SPDX-License-Identifier: GPL-3.0-or-later
// Runs a kernel on bursts that arrive as messages.
#pragma once

#include <gnuradio/block.h>
#include <gnuradio/mlse/kernel/kernel.h>

namespace gr::mlse
{

class fair_mutex;
class message_router;

/// Each PDU on the port "bursts" is a whole stream. The kernel's messages go out on its own ports,
/// with the PDU's metadata added to them.
class pdu_block : public gr::block
{
public:
    /// If a PDU's metadata has `start_key`, the kernel gets the event "start" at that sample.
    /// `commands` is as in `stream_options`.
    pdu_block(const std::string& name, std::unique_ptr<kernel> engine, const std::string& start_key,
              const std::map<std::string, std::string>& commands = {});
    ~pdu_block() override;

    /// The kernel's, made safe to call from any thread. It holds from the next burst on.
    void set(const std::string& name, const value& given);

private:
    void receive(const pmt::pmt_t& pdu);

    const std::unique_ptr<fair_mutex> d_mutex;
    std::unique_ptr<kernel> d_kernel;
    std::string d_start_key;
    const std::unique_ptr<message_router> d_router;
};

} // namespace gr::mlse
