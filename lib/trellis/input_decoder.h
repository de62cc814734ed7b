// SPDX-License-Identifier: GPL-3.0-or-later
// The max-log LLRs of a shift register's inputs, and nothing else, straight from samples.
//
// A register holds as many inputs as its memory, so the forward and backward metrics need to meet
// only once in so many steps. That leaves little more than the two bare recursions, with no
// survivors to store or trace.
//
// Metrics have 16 bits. Each stretch of the steps has the finest unit that its own samples allow,
// which is about 1/4000 of the usual span of one step's gains.
#pragma once

#include "dsp/aligned_vector.h"
#include "trellis/linear_gains.h"
#include "trellis/shift_register.h"

namespace gr::mlse
{

class input_decoder
{
public:
    void run(const shift_register& code, std::span<const sample> samples, const linear_gains& gains,
             std::optional<std::size_t> first_register, std::span<float> llrs);

    struct workspace {
        aligned_vector<sample> padded;
        aligned_vector<float> parts, spans, units, llrs;
        aligned_vector<std::int16_t> gains, metrics;
    };

private:
    workspace d_work;
};

} // namespace gr::mlse
