// SPDX-License-Identifier: GPL-3.0-or-later
// Cuts the input into blocks, resamples them on the symbol clock, and marks what is damaged.
#pragma once

#include "dsp/blanker.h"
#include "kernels/fading/configuration.h"
#include "kernels/fading/symbol_clock.h"

#include <deque>

namespace gr::mlse::fading
{

/// Each row of a block starts with this many samples of the block before.
constexpr std::size_t lead_samples = 32;
constexpr int no_pilot = -1;
/// Symbols by which a block may be shown off the clock.
constexpr double most_trial_lateness = 0.5;

struct block {
    std::uint64_t first = 0; ///< Symbols of the stream before it.
    std::size_t symbols = 0;
    /// One for each antenna, finite. A lost sample is exactly zero.
    std::vector<std::vector<sample>> rows;
    /// If the clock is followed: the rows' derivatives, for a symbol of time.
    std::vector<std::vector<sample>> slopes;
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
    /// `lateness` is the symbol clock's at the start.
    explicit input_buffer(const configuration& config, double lateness = 0);

    /// Takes interleaved samples until a block is full, and returns the rest.
    std::span<const sample> take(std::span<const sample> in);
    bool full() const { return d_history + d_filled == std::ssize(d_input[0]); }
    /// Symbols that have begun and are in no block yet.
    std::size_t waiting() const;
    /// Symbols beyond its own that a block waits for.
    std::size_t lookahead() const;

    /// The symbol that starts at the next sample is the first pilot.
    void mark_pilot();

    /// Starts the next block, as `view` searches it. At the end of a stream it need not be full.
    block& cut(const configuration& view);
    /// Makes that block's rows anew, for another view, or `later` than the clock.
    const block& show(const configuration& view, double later);
    /// Ends that block.
    void release();

    symbol_clock& clock() { return d_clock; }
    /// The sample at which a symbol of about this block starts, to the nearest `sps`.
    double place_of(std::uint64_t symbol) const;

private:
    void resample(const configuration& view, double later, unsigned antenna);
    void mark_gaps(std::size_t sps);
    void count_places();

    const configuration& d_config;
    /// Each row has `d_history` samples before the place of the block's first symbol, and
    /// `d_filled` from there on. That is negative after a flush that ended within a symbol.
    std::vector<std::vector<sample>> d_input;
    std::ptrdiff_t d_history = 0, d_filled = 0, d_blanked = 0;
    std::vector<blanker> d_blankers;

    symbol_clock d_clock;
    std::int64_t d_grid_moves = 0;

    block d_block;
    std::pair<const configuration*, double> d_shown{};
    std::vector<sample> d_fine, d_slope_filter;
    unsigned d_valid_run = 0;
    std::uint64_t d_first_pilot = 0;
    std::deque<std::uint64_t> d_marks;
};

} // namespace gr::mlse::fading
