// SPDX-License-Identifier: GPL-3.0-or-later
// The turbo loop of one code, as a pipeline.
//
// A pass takes a chunk again once the pass before has decoded all the steps that it has a part in.
// With a block interleaver the passes therefore run at once, at each block's end. With a staggered
// one, each lags the last by the interleaver's depth. Bits that are sure do not wait for them.
#pragma once

#include "kernels/receiver/link/chunk_equalizer.h"

#include <deque>
#include <functional>

namespace gr::mlse
{

class turbo_section
{
public:
    turbo_section(std::int32_t number, const coding& rules, std::optional<std::int64_t> steps,
                  code_decoder& decoder, std::size_t passes);

    /// Takes a chunk that has had its first pass.
    void add(frame_chunk chunk);
    /// The signal ended at this symbol.
    void cut(std::int64_t symbol);

    /// Runs the passes that can be run. `passes_check` is asked about the rest of the bits, once
    /// they have all been decoded.
    void advance(chunk_equalizer& equalizer,
                 const std::function<bool(std::span<const soft_bit>)>& passes_check);
    /// The first symbol of a chunk whose bits were clear but are not of this code, once.
    std::optional<std::int64_t> misfit();
    /// Appends the bits that are now final. Where the signal began or ended inside the interleaver,
    /// an `endless` section leaves out those that it could not decode.
    void take(bool endless, std::vector<soft_bit>& out);
    /// The first pass has had all its symbols.
    bool is_heard() const { return bits.closed() && bits_before(d_chunks.size()) >= bits.size(); }
    bool is_over() const { return is_done(d_passes.size() - 1); }

    /// The first symbol that a later pass may still take.
    std::int64_t oldest() const
    {
        return d_chunks.empty() ? unbounded : d_chunks.front().chunk.symbols.first;
    }
    /// The bits taken that entered the code before the frame began.
    std::int64_t earlier_bits() const { return d_earlier_steps * bits.rules().code.input_bits; }
    bool iterates() const { return d_passes.size() > 1; }
    std::int64_t passes_run() const { return d_most_passes; }

    const std::int32_t number;
    coded_bits bits;

private:
    struct held_chunk {
        frame_chunk chunk;
        double doubt = 1e30; ///< Of its steps, before its last pass.
        bool judged = false;
    };
    struct pass {
        std::size_t chunks = 0;   ///< Those that it has had, or passed over.
        std::int64_t decoded = 0; ///< The end of its steps.
    };

    std::int64_t bits_before(std::size_t chunk) const
    {
        return chunk > 0 ? d_chunks[chunk - 1].chunk.bits.end : d_forgotten;
    }
    std::int64_t end_step() const
    {
        return bits.steps_of({bits.size() - std::min<std::int64_t>(bits.size(), 1), bits.size()})
            .end;
    }
    bool has_all(std::size_t index) const
    {
        return bits.closed() && bits_before(d_passes[index].chunks) == bits.size();
    }
    bool is_done(std::size_t index) const
    {
        return has_all(index) && d_passes[index].decoded >= end_step();
    }
    void refine(std::size_t index, chunk_equalizer& equalizer);
    void decode(std::size_t index);
    void skip_unsure_start(std::int64_t settled, std::int64_t heard);
    std::int64_t last_sure_step() const;
    void forget();

    std::deque<held_chunk> d_chunks;
    std::vector<pass> d_passes;
    std::vector<std::int64_t> d_changed_until; ///< For each pass: the steps whose LLRs it changed.
    std::int64_t d_forgotten = 0, d_taken, d_earlier_steps = 0, d_most_passes = 1;
    bool d_started = false;
};

} // namespace gr::mlse
