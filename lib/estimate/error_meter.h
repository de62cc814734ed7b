// SPDX-License-Identifier: GPL-3.0-or-later
// The share of wrong bits that the equalizer's decisions can be expected to have.
#pragma once

#include "estimate/channel_tracker.h"
#include "estimate/distance_spectrum.h"

namespace gr::mlse
{

class error_meter
{
public:
    error_meter(const signal_model& signal, adaptive_equalizer& equalizer);

    /// Starts a stream.
    void reset();

    /// Takes a block of the equalizer's last window. The taps have this `span`.
    void measure(const symbol_window& window, symbol_range block, const fit_report& report,
                 std::int64_t span);

    /// For symbols of that block that have `ratio` times the noise.
    double with_more_noise(double ratio) const;

private:
    void analyse();
    double uncoded_rate(double noise) const;
    void sample_code(const symbol_window& window, symbol_range block);

    const signal_model& d_signal;
    adaptive_equalizer& d_equalizer;
    distance_spectrum d_spectrum;
    channel_model d_analysed; ///< What that is of.
    std::uint64_t d_design = 0;
    double d_noise = 1, d_path_loss = 0, d_first_tap = 1;
    double d_coding_gain = 1; ///< The decoder's errors over those of the uncoded symbols.
    std::int64_t d_unsampled = unbounded;
};

} // namespace gr::mlse
