// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/volterra/filter/engine.h"

#include <algorithm>

namespace gr::mlse::volterra
{

void engine::load(const model& given)
{
    d_model = given;
    d_reach = extent_of(d_model.terms);
    d_block_loop.reset();
    d_symbol_loop.reset();
}

void engine::run(position at, std::size_t count, const sample* known, adaptation adapt,
                 block_result& result)
{
    const block_task task{at,   int(count), known,           d_past.data() + max_lag, input_level,
                          loop, adapt,      d_constellation, d_model.weights.data()};
    result.count = count;
    result.loop = loop;
    if (block_loop::suits(task) && !d_block_loop)
        d_block_loop.emplace(d_model.terms, d_format);
    if (!block_loop::suits(task) || !d_block_loop || !d_block_loop->run(task, result)) {
        if (!d_symbol_loop)
            d_symbol_loop.emplace(d_model.terms, d_format);
        d_symbol_loop->run(task, result);
    }
    loop.phase = result.phase(count);
    std::copy_n(result.symbols.begin(), count,
                std::shift_left(d_past.begin(), d_past.end(), std::ptrdiff_t(count)));
}

void engine::follow_frequency(const block_result& result, double limit)
{
    constexpr double largest_share = 0.1; // The frequency then settles in ten blocks.
    const double share = std::min(largest_share, 2.0 * loop.gain);
    const double needed = result.corrections[result.count] / double(block_size);
    loop.frequency = std::clamp(loop.frequency + share * needed, -limit, limit);
}

} // namespace gr::mlse::volterra
