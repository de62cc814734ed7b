// SPDX-License-Identifier: GPL-3.0-or-later
// Writes the equalizer's blocks with their tags: at once, or after a sequence search over several.
#pragma once

#include "kernels/volterra/demapper.h"
#include "kernels/volterra/setup.h"

#include <deque>

namespace gr::mlse::volterra
{

/// What the session knows of a block.
struct block_verdict {
    std::int64_t symbol = 0;
    std::size_t count = 0;
    placement place;
    float error = 1; ///< The usual mean squared error.
    bool locked = false, has_llrs = false;
    bool retrained = false;       ///< The equalizer was fitted or aligned here,
    bool starts_training = false; ///< and this is the training's first symbol.
    std::size_t fitting =
        0; ///< If the lock ends in it, the first symbols that fit as well as ever.
};

class output_stage
{
public:
    explicit output_stage(setup& shared);

    /// With no `target`, the equalizer's own decisions stand.
    void add(const block_result& block, const block_verdict& verdict, std::vector<sample> target,
             output& out);
    /// Writes all that waits.
    void flush(output& out);

    /// The first symbol that is not yet written, by this stage or by a copy.
    std::int64_t written() const { return d_written; }
    /// A copy has written all before this symbol.
    void skip_to(std::int64_t symbol);

    /// The longest that it holds a decision, in symbols.
    std::int64_t delay() const;
    /// The "detector" and "memory" of the last block.
    fields describe() const;

private:
    void search(std::size_t held_back, output& out);
    void write(const block_verdict& verdict, const symbol_run& run, output& out);
    void write_part(const block_verdict& verdict, const symbol_run& run, std::size_t first,
                    std::size_t end, bool has_llrs, output& out);

    setup& d_setup;
    demapper d_demapper;
    std::int64_t d_written = 0;
    std::optional<bool> d_tagged_lock;
    std::array<sample, block_size> d_scaled; ///< Room to work in.

    std::deque<block_verdict> d_waiting;
    std::vector<sample> d_target;
    /// The equalizer's errors and decisions, through the last block that waits. The search's own
    /// decisions start at the same symbol, and end before the first block that waits.
    std::vector<sample> d_errors, d_tentative, d_decided;
};

} // namespace gr::mlse::volterra
