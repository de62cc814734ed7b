// SPDX-License-Identifier: GPL-3.0-or-later
// The lock of a known-channel block, and the symbols about which nothing is known.
//
// It is locked while the residual, over the share of the expected signal that the decisions
// explain, is within the model's limit, and the decisions do not merely repeat.
#pragma once

#include "core/repetition_detector.h"
#include "kernels/known_channel/residual_model.h"
#include "kernels/known_channel/residual_probe.h"

#include <deque>

namespace gr::mlse
{

class residual_lock
{
public:
    explicit residual_lock(const unit_constellation& constellation);

    /// A window that is about to be written.
    struct window {
        symbol_range symbols;
        std::int64_t measurable; ///< From this symbol on, residuals depend on undecided ones.
        std::int64_t stop;       ///< The samples that it read end here.
        double noise;            ///< What its LLRs assume.
    };
    struct verdict {
        std::int64_t symbol;
        bool locked;
    };

    /// Erases the LLRs that mean nothing. Returns the verdict at its start, and each change.
    std::span<const verdict> judge(const window& next, const residual_model& model,
                                   residual_probe& probe, window_search& search);

    bool locked() const { return d_fits && !d_repetition.repeats(); }

    /// The mean over the latest symbols that it looked at.
    std::optional<double> residual() const { return d_reported; }

    /// Appends all that later LLRs depend on.
    void describe(std::vector<double>& state) const { state.push_back(d_was_unknown ? 1 : 0); }

private:
    double misfit(const fit_sums& sums, const residual_model& model) const;
    void cut_up(const window& next, std::int64_t step);
    bool may_be_unknown(const fit_sums& spot, double noise, const residual_model& model,
                        const residual_probe& probe) const;
    bool jumps(double level, const residual_probe& probe) const;
    void examine(std::size_t index, bool unknown, const window& next, const residual_model& model,
                 residual_probe& probe, window_search& search);
    void weigh(const fit_sums& latest, double its_misfit, const residual_model& model);
    double silent_input(const residual_model& model, const residual_probe& probe) const;
    void erase_unknown(symbol_range part, double noise, const residual_model& model,
                       const residual_probe& probe, window_search& search) const;

    bool d_may_be_silent; ///< Zero is one of the points.
    repetition_detector d_repetition;
    std::deque<fit_sums> d_recent;
    fit_sums d_evidence; ///< Their sum.
    std::optional<double> d_reported;
    bool d_fits = false;
    double d_level = 0;         ///< Its misfit.
    bool d_had_jumped = false;  ///< The last spot did not agree with the evidence before it.
    bool d_was_unknown = false; ///< It came near having its LLRs erased.

    // Of the present window. Its last parts may have no spot.
    std::vector<symbol_range> d_parts, d_spots;
    std::vector<fit_sums> d_spot_sums;
    std::vector<double> d_spot_misfits;
    std::vector<verdict> d_verdicts;
};

} // namespace gr::mlse
