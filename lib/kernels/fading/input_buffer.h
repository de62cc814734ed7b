// SPDX-License-Identifier: GPL-3.0-or-later
// Cuts the input into blocks at the rate that is searched, and marks what is damaged.
#pragma once

#include "kernels/fading/configuration.h"

#include <deque>

namespace gr::mlse::fading
{

/// Each row of a block starts with this many samples of the block before.
constexpr std::size_t lead_samples = 24;
constexpr int no_pilot = -1;

struct block {
    std::uint64_t first = 0; ///< Symbols of the stream before it.
    std::size_t symbols = 0;
    /// One for each antenna, finite. A lost sample is exactly zero.
    std::vector<std::vector<sample>> rows;
    /// For each symbol, how many valid symbols lead up to it, up to `max_order`; 0 if it is lost.
    std::vector<std::uint8_t> depth;
    /// With pilots: for each symbol, the symbols since the stream's start or the last pilot tag.
    std::vector<std::uint64_t> places;
    std::vector<int> pilots; ///< For each symbol, the one that was sent, or `no_pilot`.
    /// The longest run of valid symbols. Only these teach the model.
    std::size_t valid_begin = 0, valid_end = 0;
};

class input_buffer
{
public:
    explicit input_buffer(const configuration& config);

    /// Takes interleaved samples until a block is full, and returns the rest.
    std::span<const sample> take(std::span<const sample> in);
    bool full() const { return d_filled == d_input[0].size(); }
    /// Symbols that have begun and are in no block yet.
    std::size_t waiting() const;
    /// Symbols beyond its own that a block waits for.
    std::size_t lookahead() const;

    /// The symbol that starts at the next sample is the first pilot.
    void mark_pilot();

    /// The next block. At the end of a stream it need not be full.
    block& cut();

private:
    void resample(unsigned antenna);
    void mark_gaps();
    void count_places();

    const configuration& d_config;
    std::vector<std::vector<sample>> d_input;
    std::size_t d_filled = 0;
    block d_block;
    unsigned d_valid_run = 0;
    std::uint64_t d_first_pilot = 0;
    std::deque<std::uint64_t> d_marks;
    std::vector<float> d_powers;
};

} // namespace gr::mlse::fading
