// SPDX-License-Identifier: GPL-3.0-or-later
// Makes a GNU Radio block of a transmitter.
#pragma once

#include <gnuradio/mlse/kernel/transmitter.h>
#include <gnuradio/sync_block.h>

#include <deque>

namespace gr::mlse
{

struct burst_options {
    bool real_output = false; ///< It writes the real part, as floats.
    std::size_t gap = 0;      ///< Symbols of silence at the end of each burst.
    std::string length_tag = "packet_len";
};

/// Each PDU on the port "pdus" becomes a burst, with the tags "tx_sob" and "tx_eob", its length,
/// and the "tx_time" of its metadata. The metadata's "tx_choices" are the frame's own.
class burst_source : public gr::sync_block
{
public:
    burst_source(const std::string& name, std::unique_ptr<transmitter> engine,
                 burst_options options);

    /// The transmitter's, made safe to call from any thread.
    std::unique_ptr<transmitter> fresh();

    int work(int room, gr_vector_const_void_star& inputs, gr_vector_void_star& outputs) override;

private:
    void make_burst(const pmt::pmt_t& pdu, std::uint64_t offset);

    std::unique_ptr<transmitter> d_transmitter;
    burst_options d_options;
    std::deque<pmt::pmt_t> d_waiting;
    std::vector<sample> d_burst;
    std::size_t d_written = 0;
};

} // namespace gr::mlse
