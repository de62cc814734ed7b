// SPDX-License-Identifier: GPL-3.0-or-later
// Learns a channel from nothing, at a place where the training may start.
//
// It fits the training, and if that is short decides some data, fits again and grows. The first
// pass does so with the plain fit, and only if that declines does the second use the sparse one.
#pragma once

#include "estimate/array_fit.h"
#include "estimate/carrier_grid.h"
#include "estimate/carrier_line.h"
#include "estimate/long_fit.h"
#include "estimate/plain_fit.h"
#include "estimate/sparse_fit.h"
#include "estimate/steady_carrier.h"
#include "estimate/tone_finder.h"
#include "sync/sync_refiner.h"

namespace gr::mlse
{

/// A combiner is matched to the channel of the moment. One antenna does without where that fades
/// and no tracker will fit the combiner again.
enum class channel_kind { tracked, fading };

class acquisition
{
public:
    acquisition(const signal_model& signal, sampler& source,
                channel_kind kind = channel_kind::tracked);

    /// Working samples after the peak that `run` reads.
    std::int64_t reach() const;

    /// Gives up early on a peak that will not lock, unless the user `promised` a training there.
    acquired run(const correlation_peak& peak, bool promised);

    /// The first pass alone, on the carrier and with no search, if the frames allow that.
    std::optional<acquired> run_unsearched(std::int64_t hint);

    /// The third pass, for long channels. It waits for far more samples, so the caller runs it.
    long_fit& long_channels() { return d_long; }

private:
    acquired fit_past_interference(const correlation_peak& peak, bool promised);
    acquired best_of(std::span<const sync_state> starts, bool promised);
    bool cancel_tone(acquired& result);
    std::optional<acquired> reject_interference(acquired& single, const sync_state& start,
                                                const correlation_peak& peak, bool promised);
    /// A `clock_error` is taken as given, whatever the training shows.
    acquired attempt(const sync_state& start, training_fit& method, const search_hints& hints,
                     std::optional<double> clock_error = {});
    void try_far_clocks(acquired& result, const sync_state& start, const search_hints& hints);
    void doubt_far_clock(acquired& result, const sync_state& start, training_fit& method,
                         const search_hints& hints);
    bool straighten(acquired& result, const search_hints& hints);
    void retune(acquired& result, const search_hints& hints);
    acquired resume(acquired result, const search_hints& hints);
    bool may_have_strayed(const acquired& result, bool promised) const;
    bool find_line(acquired& result, training_fit& method, std::int64_t end);
    bool grow(acquired& result, training_fit& method, bool needs_data);
    std::optional<std::int64_t> silent_from(acquired& result, std::int64_t end);

    const signal_model& d_signal;
    sampler& d_source;
    sync_refiner d_refiner;
    channel_fit d_fit;
    adaptive_equalizer d_equalizer;
    data_decider d_decider;
    steady_carrier d_steady;
    carrier_line d_line;
    carrier_grid d_grid;
    plain_fit d_plain;
    sparse_fit d_sparse;
    array_fit d_array;
    long_fit d_long;
    tone_finder d_tones;
    channel_kind d_kind;
};

} // namespace gr::mlse
