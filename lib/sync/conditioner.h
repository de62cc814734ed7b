// SPDX-License-Identifier: GPL-3.0-or-later
// The first stage: removes bad samples, and lowers a rate that is far more than the signal needs.
//
// It samples the band around the carrier without moving it, so the stream keeps the input's own
// phase and frequency. A retune therefore changes what passes, and disturbs no carrier loop.
#pragma once

#include "dsp/blanker.h"
#include "sync/antenna_stream.h"
#include "sync/signal_model.h"

namespace gr::mlse
{

/// Output n lies at input n * decimation.
class conditioner
{
public:
    explicit conditioner(const signal_model& signal);

    void push(std::span<const sample> in, antenna_stream& out);
    /// Flushes, and starts a new stream.
    void finish(antenna_stream& out);

private:
    void clean(antenna_stream& out, bool ended);
    void decimate(sample_buffer& out, std::int64_t count);

    const signal_model& d_signal;
    std::int64_t d_group;
    blanker d_blanker;
    sample_buffer d_clean; ///< Ahead of the decimator, if there is one.
    std::vector<sample> d_mixed, d_scratch;
};

} // namespace gr::mlse
