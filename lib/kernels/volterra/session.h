// SPDX-License-Identifier: GPL-3.0-or-later
// One stream through the equalizer: waits for samples, starts each training, and writes the output.
#pragma once

#include "kernels/volterra/training_finder.h"

namespace gr::mlse::volterra
{

class session
{
public:
    explicit session(setup& shared);

    weight_tracker& equalizer() { return d_tracker; }
    /// Goes on from a snapshot. Throws std::invalid_argument.
    void restore(std::string_view weights);

    void push(std::span<const sample> in, output& out);
    void finish(output& out);

    /// Writes the rest of a packet from a copy of itself, which it returns if it made one. It goes
    /// on as if there had been no boundary, and writes nothing twice.
    std::unique_ptr<session> end_packet(output& out);

    /// These are about the next sample: training starts near it, or samples were lost before it.
    void mark_start() { d_finder.mark_start(d_store.received()); }
    void mark_gap();

    /// Gives up the expected start and the search.
    void use_marks_only() { d_finder.use_marks_only(); }

    fields measurements() const;
    fields status() const;

private:
    /// A decision that was written without the samples after its packet.
    struct early_decision {
        std::int64_t symbol;
        std::uint8_t index;
    };

    void advance(output& out);
    bool begin_training(const training_finder::start& found, output& out);
    void equalize(std::size_t count, output& out);
    void check_early_decisions(const block_result& block);
    void write_part(const block_result& block, std::size_t skip, std::size_t end, bool has_llrs,
                    output& out);
    void write(const block_result& block, output& out);
    void report(output& out, bool always);
    position here(int cursor) const { return {d_store.at(d_symbol * d_rate + cursor), d_symbol}; }

    setup& d_setup;
    int d_rate;
    sample_store d_store;
    weight_tracker d_tracker;
    demapper d_demapper;
    training_finder d_finder;

    std::span<const sample> d_training_left;
    std::deque<std::int64_t> d_gaps; ///< The first symbol after each.
    std::int64_t d_symbol = 0;       ///< The next to be decided.
    int d_cursor = 0;                ///< The working sample, within a symbol, that is lag 0.
    bool d_ended = false;

    std::int64_t d_packet_start = 0; ///< An input sample.
    std::int64_t d_written = 0;      ///< Symbols that copies have written.
    std::deque<early_decision> d_early;
    bool d_cuts_cost =
        false; ///< The signal goes on across packets, and early decisions were wrong.

    std::optional<bool> d_tagged_lock;
    std::int64_t d_reported_at = 0;
    bool d_reported_lock = false;
};

} // namespace gr::mlse::volterra
