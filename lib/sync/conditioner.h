// SPDX-License-Identifier: GPL-3.0-or-later
// The first stage: removes bad samples, mixes the carrier down and resamples to the working rate.
#pragma once

#include "dsp/sample_buffer.h"
#include "dsp/sample_sums.h"
#include "sync/signal_model.h"

namespace gr::mlse
{

/// Output n lies at input n * input_ratio.
class conditioner
{
public:
    explicit conditioner(const signal_model& signal);

    void push(std::span<const sample> in, sample_buffer& out);
    /// Flushes, and starts a new stream.
    void finish(sample_buffer& out);

private:
    void clean_piece(sample_buffer& clean);
    void resample(sample_buffer& out, std::int64_t available);

    double d_ratio, d_turn;
    std::int64_t d_piece;
    sample_buffer d_clean;           ///< Ahead of the resampler, if there is one.
    std::int64_t d_reach = 0;        ///< Input samples on each side of an output.
    filter_bank d_bank;              ///< A filter for each fraction of an input sample.
    float d_before = 0, d_here = -1; ///< The energy of the last piece and of the next.
    std::vector<sample> d_scratch;
};

} // namespace gr::mlse
