// SPDX-License-Identifier: GPL-3.0-or-later
// One stream through the equalizer: waits for samples, starts each training, and steers the clock.
#pragma once

#include "kernels/volterra/output_stage.h"
#include "kernels/volterra/symbol_clock.h"
#include "kernels/volterra/training_finder.h"

namespace gr::mlse::volterra
{

class session
{
public:
    explicit session(setup& shared);

    weight_tracker& equalizer() { return d_tracker; }
    /// Goes on from the text of a weights file. Throws std::invalid_argument.
    void restore(std::string_view weights);

    void push(std::span<const sample> in, output& out);
    void finish(output& out);

    /// Writes the rest of a packet from a copy of itself, which it returns if it made one. It goes
    /// on as if there had been no boundary, and writes nothing twice.
    std::unique_ptr<session> end_packet(output& out);

    /// These are about the next sample: training starts near it, or samples were lost before it.
    void mark_start() { d_finder.mark_start(d_store); }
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
    std::size_t next_count() const;
    std::span<const sample> fitted_part(const training_finder::start& found) const;
    bool correct_clock(const training_finder::start& found);
    bool begin_training(const training_finder::start& found);
    void equalize(std::size_t count, output& out);
    void follow_clock(const block_result& block);
    void check_early_decisions(const block_result& block);
    void write(const block_result& block, bool known, output& out);
    void regain_nominal_count(block_verdict& verdict, output& out);
    void report(output& out, bool always);
    position here(int cursor) const { return {d_store.at(d_symbol * d_rate + cursor), d_symbol}; }

    setup& d_setup;
    int d_rate;
    sample_store d_store;
    symbol_clock d_clock;
    weight_tracker d_tracker;
    training_finder d_finder;
    output_stage d_output;

    std::span<const sample> d_training_left;
    std::deque<std::int64_t> d_gaps; ///< The first symbol after each.
    std::int64_t d_symbol = 0;       ///< The next to be decided.
    int d_cursor = 0;                ///< The working sample, within a symbol, that is lag 0.
    std::int64_t d_added = 0; ///< Outputs that were put in before bursts, less those left out.
    bool d_ended = false;
    int d_clock_passes = 0;             ///< Over the first training.
    std::optional<linear_fit> d_linear; ///< From the last of those, for the training that is due.
    bool d_retrained = false, d_starts_training = false, d_was_locked = false;

    std::int64_t d_packet_start = 0; ///< An input sample.
    std::int64_t d_copied = 0;       ///< Symbols that copies have written.
    std::deque<early_decision> d_early;
    /// The signal goes on across packets, and early decisions were wrong.
    bool d_cuts_cost = false;

    std::int64_t d_reported_at = 0;
    bool d_reported_lock = false;
};

} // namespace gr::mlse::volterra
