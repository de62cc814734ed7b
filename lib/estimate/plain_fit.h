// SPDX-License-Identifier: GPL-3.0-or-later
// The acquisition's first pass: plain least squares on a few taps, and white noise. It declines
// whatever the sparse fit, at many times the cost, could do better: a weak signal, a far echo,
// coloured noise or a fault.
#pragma once

#include "estimate/tap_shrinker.h"
#include "estimate/training_fit.h"

namespace gr::mlse
{

/// A burst of up to so many symbols is first tried whole.
constexpr std::int64_t longest_plain = 1024;

class plain_fit final : public training_fit
{
public:
    using training_fit::training_fit;

    /// Whether frames are of a kind that it can take. `evidence` is what their training must give.
    bool suits(double evidence) const;

    std::int64_t wanted_symbols() const override;
    bool fit_training(acquired& result, const search_hints& hints) override;
    bool tune(const acquired& result, pass purpose) override;
    std::int64_t longest_whole(const acquired& result) override;
    std::int64_t step_from(const acquired& /*result*/) const override { return longest_plain; }
    bool tries_steady_carrier() const override { return true; }
    bool fit_data(acquired& result, bool grew) override;
    bool may_improve(const acquired& result) const override;
    bool confirm(acquired& result, const search_hints& hints) override;

private:
    std::int64_t likeliest_lead(std::int64_t span) const;
    double fit_rows(acquired& result, symbol_range rows);
    bool measure_noise(channel_estimate& state);
    bool holds_still(channel_estimate& state);
    double strongest_echo(channel_estimate& state, std::int64_t reach);
    bool is_proven(channel_estimate& state, const search_hints& hints);
    void polish(acquired& result);
    bool fits_evenly(const channel_estimate& state) const;

    tap_shrinker d_shrinker{d_signal};
    decimating_filter d_matched;
    double d_tap_variance = 0;
    std::int64_t d_rounds = 0;
    std::vector<sample> d_correlation, d_scratch, d_plane;
};

} // namespace gr::mlse
