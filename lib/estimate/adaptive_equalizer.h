// SPDX-License-Identifier: GPL-3.0-or-later
// The front-end filter and the detector, tuned to a channel estimate.
#pragma once

#include "core/soft_slicer.h"
#include "equalize/design_point.h"
#include "equalize/prefilter.h"
#include "estimate/detector_bank.h"
#include "estimate/sample_block.h"

namespace gr::mlse
{

class backward_efdfa;

class adaptive_equalizer
{
public:
    adaptive_equalizer(const signal_model& signal, sampler& source);
    ~adaptive_equalizer();

    /// Designs for the estimate, unless it has hardly moved since the last design.
    void tune(const channel_estimate& state, pass purpose);
    /// Uses the plain matched filter, taking the noise to be white.
    /// Returns false, and must be tuned again, if no full trellis within the budget suits that.
    bool tune_matched(const channel_estimate& state, double tap_variance, pass purpose);
    /// Tunes for a linear equalizer of about `taps` taps at most, which it returns, and a predictor
    /// of its error. Where a notch would make it longer, the design assumes more noise.
    filter_taps tune_predictive(const channel_estimate& state, std::size_t taps);
    /// Makes the next `tune` design afresh.
    void forget()
    {
        d_tuned.forget();
        d_in_run = false;
    }

    /// The matched cost is biased where a window ends. In a run of repeating symbols, which a null
    /// leaves open to a second reading, that bias decides, so a whitened detector takes over.
    /// Returns true if this changed anything; then `tune` again.
    bool set_in_run(bool in_run);
    /// Whether the last window's decisions, after the first `skip`, are such a run.
    bool ends_in_a_run(std::int64_t skip) const;

    /// The present design. An LMS front end changes it, and then calls `adopt`.
    prefilter& design() { return d_design; }
    observation form() const { return d_form; }
    prefilter_designer& designer() { return d_designer; }
    void adopt();
    /// The same for a design that is this linear equalizer, followed by the model's taps. Windows
    /// are then decided as `backward_efdfa` describes, unless a short memory needs tentative
    /// decisions.
    void adopt_predictive(const filter_taps& linear);

    std::int64_t lookahead() const;
    std::int64_t lead_in() const { return std::int64_t(d_choice.main->needs().lead_in); }
    std::uint64_t designs() const { return d_designs; }
    double snr() const { return d_snr; }
    const fields& describe() const { return d_bank.describe(d_choice); }

    /// Whether the detector searches only part of the trellis.
    bool is_reduced() const { return !d_bank.is_full(*d_choice.main); }
    /// The share of a symbol's power that a decision-feedback equalizer would decide it by.
    double first_tap_power() const
    {
        return std::max(d_innovation - d_design.model.noise, d_innovation / 4);
    }

    /// The noise below which errors have all but stopped, relative to the channel's energy.
    double noise_floor() const;

    /// The samples from `first * sps - back` on that a filter reads, with the rotation removed.
    std::span<const sample> input(const channel_estimate& state, std::int64_t first,
                                  std::size_t count);

    /// Matched-filter samples, with the rotation as the estimate's symbols have it.
    std::span<const sample> matched(const channel_estimate& state, std::int64_t first,
                                    std::int64_t end);

    /// Decides a window and writes its symbols into the estimate.
    void detect(channel_estimate& state, const symbol_window& plan);

    /// The same for a terminated window whose past is not known. A reduced search never recovers
    /// from a wrong start, so it runs backward from the window's end, and then leaves no last
    /// window.
    void detect_back(channel_estimate& state, const symbol_window& plan);

    /// If the signal is weak, puts soft decisions in place of these symbols of the last window, and
    /// of their neighbours. `harden` puts the decisions back.
    decision_quality soften(channel_estimate& state, const symbol_window& plan,
                            symbol_range symbols);
    void harden(channel_estimate& state, const symbol_window& plan);
    soft_slicer& slicer() { return d_slicer; }

    /// It holds the last window, with no rotation.
    window_equalizer& window() { return d_window; }
    const decisions& found() const { return d_window.found(); }

    /// The error that the first `count` decisions after `skip` leave, over what decisions on mere
    /// noise would leave. Near 1, they mean nothing.
    double normalized_mse(std::int64_t skip, std::int64_t count);

    /// Whether a slightly better estimate could change one of the last window's first decisions.
    bool has_near_ties(std::int64_t count);

    /// The LLRs of the first `count` symbols of the last window, which is left as it is.
    std::span<const float> llrs_of(const symbol_window& plan, std::int64_t count);

    /// What `normalized_mse` would be if the decisions were right.
    double expected_mse() const;
    /// Whether so many decisions are wrong that they mislead an estimator: QPSK under about 6 dB.
    bool is_weak() const;

    /// Whitened samples with the interference beyond `memory` cancelled by the estimate's symbols.
    std::span<const sample> shortened(channel_estimate& state, std::int64_t first, std::int64_t end,
                                      unsigned memory);

    /// The estimate's symbols with the rotation removed. The result lasts until the next call.
    std::span<const sample> plain_symbols(channel_estimate& state, std::int64_t first,
                                          std::int64_t end);

private:
    double error_on_noise() const;
    bool must_whiten() const;
    void put_decisions(channel_estimate& state, const symbol_window& plan);
    channel_description describe_channel(const channel_estimate& state);
    bool design_for_propagation(const channel_estimate& state, pass purpose);
    void redesign(const channel_estimate& state, pass purpose, double least_noise = 0);
    const sample* filter_input(const channel_estimate& state, std::int64_t first, std::int64_t end);

    const signal_model& d_signal;
    sampler& d_source;
    detector_bank d_bank;
    prefilter_designer d_designer;
    detector_choice d_choice;
    observation d_form = observation::whitened;
    prefilter d_design;
    window_equalizer d_window;
    soft_slicer d_slicer;
    double d_distortion, d_uncoded_distortion; ///< What decisions on noise alone would leave of it.
    decisions d_soft;
    std::uint64_t d_designs = 0;

    design_point d_tuned;
    std::vector<sample> d_tuned_whitener;
    double d_innovation = 1, d_snr = 1;
    pass d_purpose = pass::final;
    bool d_in_run = false, d_softened = false;

    /// It sees time reversed: its symbol k is the estimate's -k.
    std::unique_ptr<adaptive_equalizer> d_mirror;
    bool d_is_mirror = false, d_has_window = false;

    std::unique_ptr<backward_efdfa> d_backward;
    bool d_revises = false; ///< That decides each window again.

    std::vector<sample> d_pulse, d_whitener; ///< With the rotation removed.
    std::vector<sample> d_input, d_matched, d_plain, d_past;
};

} // namespace gr::mlse
