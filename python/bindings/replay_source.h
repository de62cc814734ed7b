// SPDX-License-Identifier: GPL-3.0-or-later
// The benchmark's source. vector_source_c copies item by item, more slowly than we equalize.
#pragma once

#include <gnuradio/io_signature.h>
#include <gnuradio/sync_block.h>

#include <algorithm>

namespace gr::mlse
{

class replay_source : public gr::sync_block
{
public:
    replay_source(std::vector<gr_complex> samples, std::size_t repeats)
        : gr::sync_block("replay_source", gr::io_signature::make(0, 0, 0),
                         gr::io_signature::make(1, 1, sizeof(gr_complex))),
          d_samples(std::move(samples)), d_total(d_samples.size() * repeats)
    {
    }

    int work(int room, gr_vector_const_void_star& /*inputs*/, gr_vector_void_star& outputs) override
    {
        if (nitems_written(0) == d_total)
            return WORK_DONE;
        const std::size_t at = nitems_written(0) % d_samples.size();
        const std::size_t count = std::min<std::size_t>(room, d_samples.size() - at);
        std::copy_n(d_samples.data() + at, count, static_cast<gr_complex*>(outputs[0]));
        return int(count);
    }

private:
    std::vector<gr_complex> d_samples;
    std::uint64_t d_total;
};

} // namespace gr::mlse
