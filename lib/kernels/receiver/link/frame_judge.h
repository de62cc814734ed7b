// SPDX-License-Identifier: GPL-3.0-or-later
// Judges a frame of a layout by its known symbols: whether it is a frame at all, whether its signal
// is still there, and how far it is sure to reach.
#pragma once

#include "kernels/receiver/link/layout_unroller.h"

namespace gr::mlse
{

class frame_judge
{
public:
    /// Symbols that the equalizer may read behind and beyond those that it decides.
    static constexpr std::int64_t spare = 768;
    /// A failed frame is searched again from no further back than this many symbols.
    static constexpr std::int64_t longest_rewind = 1 << 19;

    frame_judge(const checked_layout& rules, const layout_unroller& plan,
                chunk_equalizer& equalizer)
        : d_rules(rules), d_plan(plan), d_equalizer(equalizer)
    {
    }

    /// The equalizer has started. A `promised` frame is believed even if nothing confirms it.
    void start(const acquired& found, symbol_range word, bool promised);
    /// Has the equalizer look at the next chunk, and notes in that how far the signal is there.
    void look(frame_chunk& chunk, std::optional<std::int64_t> stream_end);
    /// `valid` is the verdict of the header's check, if it has one.
    void take_header(std::optional<bool> valid);
    void confirm() { d_confirmed = true; }
    /// The first pass goes back, with a branch chosen.
    void rewind() { d_lost.reset(); }
    /// No branch fits the symbols before `next`.
    void take_misfit(std::int64_t next);
    /// Another frame may start at this symbol.
    void end_at(std::int64_t symbol);
    /// From this symbol on, the signal is another's.
    void lose_from(std::int64_t symbol);

    bool is_confirmed() const { return d_confirmed; }
    bool is_believed() const { return d_confirmed || d_promised; }
    /// Whether the first pass has come so far that the frame should have been confirmed.
    bool is_overdue(std::int64_t next) const;
    /// Whether only the sync word speaks for a frame whose best branch has this score.
    bool is_unsupported(std::int64_t next, double score) const;
    /// The symbol since which there has been no signal.
    std::optional<std::int64_t> lost() const { return d_lost; }
    /// Whether there has been none for too long.
    bool is_gone(std::int64_t next) const { return d_lost && next - *d_lost > hold(); }
    /// The estimated share of wrong bits up to which the frame counts as locked.
    double most_errors(std::int64_t next) const;

    /// The first symbol from which the search may have to go on.
    std::int64_t oldest(std::int64_t next) const;
    /// Where it goes on after a frame that ended at `next`, if anything confirmed that.
    std::optional<double> resume_position(std::int64_t next, bool held) const;

private:
    void find_silence(frame_chunk& chunk, std::optional<std::int64_t> stream_end);
    std::int64_t hold() const;
    /// No later than where the search would find a sync word that starts at this symbol.
    double position_of(std::int64_t symbol) const
    {
        const path_model& model = d_equalizer.model();
        return model.position_of(symbol +
                                 std::min<std::int64_t>(model.main_lag() - model.centre, 0));
    }

    const checked_layout& d_rules;
    const layout_unroller& d_plan;
    chunk_equalizer& d_equalizer;

    symbol_range d_word;
    std::optional<std::int64_t> d_lost;
    std::int64_t d_verified = 0; ///< Up to here, known symbols have shown this frame.
    double d_evidence = 0, d_verified_position = 0;
    bool d_confirmed = false, d_strong = false, d_in_doubt = false, d_promised = false;
};

} // namespace gr::mlse
