// SPDX-License-Identifier: GPL-3.0-or-later
// The equalizer as the paper has it: every weight and the phase are updated after every symbol.
#pragma once

#include "dsp/prediction.h"
#include "kernels/volterra/filter/block_task.h"
#include "kernels/volterra/filter/symbol_simd.h"

namespace gr::mlse::volterra
{

class symbol_loop
{
public:
    symbol_loop(const std::vector<term>& terms, signal_format format);

    void run(const block_task& task, block_result& result);

private:
    float* signal(source which) { return &d_signals[scratch::origin(which)]; }
    float take_input(const block_task& task);
    void derotate_input(const block_task& task);
    void take_past(const block_task& task);
    void recurse(rls& recursion, const complex_lanes* products, const rotations& rotation,
                 sample error);
    sample weight(std::size_t index) const;
    void set_weight(std::size_t index, sample weight);

    signal_format d_format;
    extent d_reach;
    std::vector<frame> d_frames;
    packing d_packing;
    std::vector<float> d_signals;
    std::vector<complex_lanes> d_weights, d_products;
    std::vector<complex_double> d_regressor;
};

} // namespace gr::mlse::volterra
