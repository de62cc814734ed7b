// SPDX-License-Identifier: GPL-3.0-or-later
// The benchmark's source. vector_source_c copies item by item, more slowly than we equalize.
#pragma once

#include <gnuradio/io_signature.h>
#include <gnuradio/sync_block.h>

#include <algorithm>
#include <span>

namespace gr::mlse
{

class replay_source : public gr::sync_block
{
public:
    replay_source(std::span<const char> bytes, int item_size, std::size_t repeats)
        : gr::sync_block("replay_source", gr::io_signature::make(0, 0, 0),
                         gr::io_signature::make(1, 1, item_size)),
          d_bytes(bytes.begin(), bytes.end()), d_item_size(item_size),
          d_total(bytes.size() * repeats)
    {
    }

    int work(int room, gr_vector_const_void_star& /*inputs*/, gr_vector_void_star& outputs) override
    {
        const std::uint64_t written = nitems_written(0) * d_item_size;
        if (written == d_total)
            return WORK_DONE;
        const std::size_t at = written % d_bytes.size();
        const std::size_t size = std::min(room * d_item_size, d_bytes.size() - at);
        std::copy_n(&d_bytes[at], size, static_cast<char*>(outputs[0]));
        return int(size / d_item_size);
    }

private:
    std::vector<char> d_bytes;
    std::size_t d_item_size;
    std::uint64_t d_total; ///< In bytes.
};

} // namespace gr::mlse
