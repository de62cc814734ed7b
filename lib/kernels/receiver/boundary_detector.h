// SPDX-License-Identifier: GPL-3.0-or-later
// What lies at a frame's edges: silence, other symbols or the next training, and where.
#pragma once

#include "estimate/adaptive_equalizer.h"
#include "estimate/channel_fit.h"

namespace gr::mlse
{

/// Each method tries its hypotheses with the equalizer as it is tuned, and changes the estimate's
/// symbols near the edge.
class boundary_detector
{
public:
    boundary_detector(const signal_model& signal, sampler& source, adaptive_equalizer& equalizer,
                      channel_estimate& state)
        : d_signal(signal), d_source(source), d_equalizer(equalizer), d_estimate(state),
          d_fit(signal, source)
    {
    }

    /// Sets the symbols before `first` to silence or to decisions, whichever fits. Symbols from
    /// `known` on are known.
    void settle_start(std::int64_t first, std::int64_t known);

    /// The estimate's symbols are decided well past the plan's end. Returns whether silence there
    /// fits better, and if so the equalizer's last window is the plan, terminated.
    bool ends_in_silence(symbol_window plan);

    /// Whether the symbols from this one on have so little power that no search need try them.
    bool is_silent_from(std::int64_t end);
    /// Sets them to zero in the estimate.
    void put_silence(std::int64_t end);

    /// The end of the first `piece` of these symbols in which the signal may stop, or of them all.
    std::int64_t until_silence(symbol_range symbols, std::int64_t piece);

    /// Whether the last symbols before this one have no more power than the noise.
    bool is_quiet_before(std::int64_t end);
    /// The same for a few symbols on each side of the end.
    bool is_quiet_about(std::int64_t end);

    /// The symbols by which the signal stops before the plan's end, where there is silence.
    std::int64_t missing_before(symbol_window plan);

    /// Roughly, the symbol from which there is silence until `end`.
    std::int64_t quiet_since(std::int64_t first, std::int64_t end);

    /// The likeliest end of the signal from `low` to `high`, for a window that starts as planned.
    /// From `latest` on there may be another signal.
    std::int64_t find_end(symbol_window plan, std::int64_t low, std::int64_t high,
                          std::int64_t latest);

    /// Where, from `first` to `end`, the training seems to start among the decided symbols. It must
    /// explain `least_share` of their energy.
    std::optional<std::int64_t> spot_training(std::int64_t first, std::int64_t end,
                                              double least_share);
    /// The symbols after a training's start that `spot_training` and `check_training` need decided.
    std::int64_t training_reach() const;

    /// If the training is here, puts it in the estimate's symbols, and returns the turn that it has
    /// beyond the rotation. A differential encoder leaves any turn that the points allow.
    std::optional<double> check_training(std::int64_t at);

    /// Whether the last check saw any trace of the training, as silence would not show.
    bool saw_a_trace() const { return d_trace; }

    /// The taps that the training alone gives, if it is there at all. The estimate is not changed.
    std::optional<std::vector<sample>> refit_training(std::int64_t at);
    /// The rows of a training at this symbol that are judged.
    symbol_range training_rows(std::int64_t at) const;

    /// The lag at which a symbol is looked for.
    std::int64_t main_lag() const;

private:
    double cost(std::int64_t first, std::int64_t end);
    bool is_quiet(symbol_range rows);
    bool has_no_null() const;
    double telling_run() const;
    bool stops_early(std::int64_t end, std::int64_t count);
    double noise() const;
    std::int64_t onset() const;
    double allowed_residual(const sample_block& block, const channel_estimate& state) const;

    const signal_model& d_signal;
    sampler& d_source;
    adaptive_equalizer& d_equalizer;
    channel_estimate& d_estimate;
    sample_block d_rows;
    bool d_trace = false;
    channel_fit d_fit;
    std::vector<sample> d_taps, d_matches;
};

} // namespace gr::mlse
