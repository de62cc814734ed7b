// SPDX-License-Identifier: GPL-3.0-or-later
// Takes some symbols of a frame from samples to LLRs: it fits the channel about them, and runs the
// soft equalizer that suits it.
#pragma once

#include "estimate/path_tracker.h"
#include "estimate/tone_finder.h"
#include "estimate/training_fit.h"
#include "kernels/receiver/link/channel_report.h"
#include "kernels/receiver/link/chunk_limits.h"
#include "kernels/receiver/link/known_symbol_check.h"
#include "kernels/receiver/link/trellis_equalizer.h"

namespace gr::mlse
{

/// Symbols that were equalized together, and what a later pass needs to do that again.
struct frame_chunk {
    symbol_range symbols;
    std::int32_t section = -1;
    symbol_range bits;
    bool present = true;                  ///< The signal was there,
    std::int64_t silent_from = unbounded; ///< up to this symbol.
    std::shared_ptr<const path_model> model;
};

class chunk_equalizer
{
public:
    chunk_equalizer(const signal_model& signal, sampler& source, symbol_timeline& timeline,
                    double rotation);

    /// Starts a frame whose sync word lies here.
    void start(const acquired& found, symbol_range word, effort chosen);

    const path_model& model() const { return *d_model; }

    /// The most symbols from this one that the first pass can take at once.
    std::int64_t chunk_length(std::int64_t first) const;
    /// The rows that a pass over these symbols reads. Nothing from `end` on is planned.
    symbol_range rows_for(const path_model& model, symbol_range symbols, std::int64_t end) const;

    /// The first pass begins with the known symbols alone, and returns their evidence. Past the
    /// sync word, nothing has been fitted to them.
    path_fit::presence look(symbol_range symbols, std::int64_t planned_end, bool may_have_moved);
    /// Whether the frame's known symbols have met a signal that is not theirs, as after a lost
    /// sample.
    bool is_contradicted() const { return d_contradicted; }
    std::optional<std::int64_t> silent_from() const;
    /// Fits again without what follows this symbol.
    void end_at(std::int64_t symbol);
    /// It goes on with the data, if there is any. Unless `again`, no later pass will follow.
    void decide(const frame_chunk& chunk, coded_bits* bits, bool again, bool is_last);
    /// Or with estimates of symbols whose alphabets are not known yet.
    void estimate(symbol_range symbols, std::vector<gaussian_belief>& out);
    /// After `decide`: the chunk's equalized data symbols, unscrambled and multiplied by `scale`.
    std::vector<sample> equalized(const frame_chunk& chunk, const coded_bits& bits, float scale);
    /// The first pass will take the symbols from here again.
    void rewind(std::int64_t symbol);

    /// A later pass, with the decoder's priors.
    void refine(const frame_chunk& chunk, coded_bits& bits);

    void forget_before(std::int64_t symbol);
    /// The keys of a frame that describe its channel.
    void describe(fields& details) const;

private:
    std::optional<path_fit::presence> relearn(symbol_range symbols);
    bool cancel_tone();
    void check_known(symbol_range symbols);
    void fit(path_model& model, bool read, bool decided = false);
    void learn_and_fit(path_model& model, symbol_range rows);
    symbol_range rows_of(const path_model& model, symbol_range symbols) const
    {
        return {symbols.first + model.centre, symbols.end + model.centre};
    }
    /// Those of the symbols that are sure to have been sent.
    symbol_range sent_rows(symbol_range symbols) const
    {
        return rows_of(*d_model, {std::max(symbols.first, d_first), symbols.end});
    }
    void equalize(const path_model& model, const frame_chunk& chunk, coded_bits& bits, int rounds);
    struct round_result {
        double change; ///< Of the gains, as a power.
        double noise_before;
    };
    double equalize_and_fit(const frame_chunk& chunk, coded_bits& bits, bool again);
    bool is_unsettled(int round, round_result last, bool again) const;
    void settle(const frame_chunk& chunk, coded_bits* bits, bool again);
    void decide_once(const frame_chunk& chunk, coded_bits* bits);
    void demap(const path_model& model, const frame_chunk& chunk, coded_bits& bits, int rounds);
    bool steer(symbol_range symbols);
    bool follow(symbol_range symbols, bool last);
    void conclude(symbol_range symbols);
    /// Far more is unexplained than has lately been.
    bool is_misfit() const;
    /// Some signal is there from this symbol on, of about the usual strength or more.
    bool is_loud(std::int64_t symbol) const;
    /// Enough of the frame has been learned from to describe it.
    bool is_described(symbol_range last) const;
    bool is_young(std::int64_t symbol) const;

    const signal_model& d_signal;
    sampler& d_source;
    symbol_timeline& d_timeline;
    path_fit d_fit;
    path_tracker d_tracker;
    tone_finder d_tones;
    linear_equalizer d_linear;
    trellis_equalizer d_trellis;
    soft_symbols d_symbols;

    std::unique_ptr<path_model> d_model;
    effort d_effort = effort::full;
    symbol_range d_word, d_rows;
    std::int64_t d_first = 0;   ///< The first symbol that is sure to have been sent.
    std::int64_t d_tracked = 0; ///< The loops have been as far as this symbol,
    std::int64_t d_learned = 0; ///< and the shapes have last learned here.
    double d_usual_noise = 0;
    double d_usual_spread = 0;
    bool d_sparse = false; ///< The known symbols about this chunk are far apart.
    bool d_contradicted = false;
    known_symbol_check d_known;
    std::map<std::int64_t, sync_state> d_syncs; ///< By the end of their symbols, for a rewind.

    std::vector<path_fit::plane> d_before;
    channel_report d_report;
    bool d_by_trellis = false;
};

} // namespace gr::mlse
