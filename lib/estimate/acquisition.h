// SPDX-License-Identifier: GPL-3.0-or-later
// Learns a link from nothing, at a place where the training may start.
#pragma once

#include "estimate/adaptive_equalizer.h"
#include "estimate/channel_fit.h"
#include "sync/sync_detector.h"

namespace gr::mlse
{

/// The most symbols over which the channel is taken to hold still.
constexpr std::int64_t longest_still = 320;

struct acquired {
    channel_estimate state;
    fit_quality quality;
    std::int64_t first = 0, end = 0; ///< The symbols that it was fitted to.
    bool whole = false;              ///< They are the whole frame.
    bool locked = false;
};

/// Sets the link's DC offset and gain from the `symbols` at `position`.
void measure_level(const signal_model& signal, const sampler& source, std::int64_t position,
                   std::int64_t symbols, channel_estimate& state);

/// A link with empty taps whose symbol 0 peaks at `position`, at the level of the `symbols` there.
channel_estimate blank_estimate(const signal_model& signal, const sampler& source,
                                std::int64_t position, std::int64_t symbols, std::int64_t reach);

/// Cuts the empty ends off the taps of a link that has just been fitted.
void trim(channel_estimate& state);

class acquisition
{
public:
    acquisition(const signal_model& signal, sampler& source);

    /// Samples after the candidate that `run` reads.
    std::int64_t reach() const;

    /// Gives up early on a candidate that will not lock, unless it was `promised`.
    acquired run(const correlation_peak& start, bool promised);

private:
    acquired attempt(const correlation_peak& start, bool promised);
    bool fit_training(acquired& result, bool promised);
    static symbol_range strong_lags(const channel_estimate& state);
    symbol_range known_rows(const acquired& result) const;
    bool widen(channel_estimate& state, std::int64_t reach);
    void try_frequencies(acquired& result);
    void grow(acquired& result);
    bool decide(acquired& result, std::int64_t first, std::int64_t end);

    double evidence(acquired& result);

    const signal_model& d_signal;
    sampler& d_source;
    channel_fit d_fit;
    adaptive_equalizer d_equalizer;
};

} // namespace gr::mlse
