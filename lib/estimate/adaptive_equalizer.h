// SPDX-License-Identifier: GPL-3.0-or-later
// The front-end filter and the detector, tuned to a link.
#pragma once

#include "equalize/prefilter.h"
#include "estimate/detector_bank.h"
#include "estimate/sample_block.h"

namespace gr::mlse
{

class adaptive_equalizer
{
public:
    adaptive_equalizer(const signal_model& signal, sampler& source);

    /// Designs for the link, unless it has hardly moved since the last design.
    void tune(const channel_estimate& state, pass purpose);
    /// Uses the plain matched filter, taking the noise to be white. `doubt` is the variance of a
    /// tap. Returns false, and must be tuned again, if no full trellis within the budget suits
    /// that.
    bool tune_matched(const channel_estimate& state, double normalized_mse, pass purpose);
    /// Makes the next `tune` design afresh.
    void forget()
    {
        d_tuned_taps.clear();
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

    std::int64_t lookahead() const;
    std::int64_t lead_in() const { return std::int64_t(d_choice.main->needs().lead_in); }
    std::uint64_t designs() const { return d_designs; }
    double snr() const { return d_snr; }
    const fields& describe() const { return d_bank.describe(d_choice); }

    /// The noise below which errors have all but stopped, relative to the channel's energy.
    double noise_floor() const;

    /// The samples from `first * phases - back` on that a filter reads, with the rotation removed.
    std::span<const sample> input(const channel_estimate& state, std::int64_t first,
                                  std::size_t count);

    /// Matched-filter samples, with the rotation as the link's symbols have it.
    std::span<const sample> matched(const channel_estimate& state, std::int64_t first,
                                    std::int64_t end);

    /// Decides a window and writes its symbols into the link.
    void detect(channel_estimate& state, const symbol_window& plan);

    /// It holds the last window, with no rotation.
    window_equalizer& window() { return d_window; }
    const decisions& found() const { return d_window.found(); }

    /// The error that the first `count` decisions after `skip` leave, over what decisions on mere
    /// noise would leave. Near 1, they mean nothing.
    double normalized_mse(std::int64_t skip, std::int64_t count);

    /// How much worse the decisions fit the filter's output over the `whole` of these symbols of
    /// the last window than over a `part` of them. It is far cheaper than a residual.
    double excess_beyond(channel_estimate& state, const symbol_window& plan, symbol_range whole,
                         symbol_range part);

    /// What `doubt` would be if the decisions were right.
    double expected_mse() const;

    /// Whitened samples with the interference beyond `memory` cancelled by the link's symbols.
    std::span<const sample> shortened(channel_estimate& state, std::int64_t first, std::int64_t end,
                                      unsigned memory);

    /// The link's symbols with the rotation removed. The result lasts until the next call.
    std::span<const sample> plain_symbols(channel_estimate& state, std::int64_t first,
                                          std::int64_t end);

private:
    double error_on_noise() const;
    channel_description describe_channel(const channel_estimate& state);
    void redesign(const channel_estimate& state, pass purpose);
    const sample* filter_input(const channel_estimate& state, std::int64_t first, std::int64_t end);

    const signal_model& d_signal;
    sampler& d_source;
    detector_bank d_bank;
    prefilter_designer d_designer;
    detector_choice d_choice;
    observation d_form = observation::whitened;
    prefilter d_design;
    window_equalizer d_window;
    std::uint64_t d_designs = 0;

    std::vector<sample> d_tuned_taps, d_tuned_whitener;
    double d_tuned_noise = 0, d_innovation = 1, d_snr = 1;
    pass d_purpose = pass::final;
    bool d_in_run = false;

    std::vector<sample> d_pulse, d_whitener; ///< With the rotation removed.
    std::vector<sample> d_input, d_matched, d_plain, d_past;
};

} // namespace gr::mlse
