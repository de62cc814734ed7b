// SPDX-License-Identifier: GPL-3.0-or-later
// Finds places where the training may start. Its trigger is generous: the acquisition then confirms
// a peak or rejects it.
#pragma once

#include "sync/fall_detector.h"
#include "sync/sync_correlator.h"

namespace gr::mlse
{

class sync_detector
{
public:
    explicit sync_detector(const signal_model& signal);

    /// On Gaussian noise it hands out fewer peaks than this for a symbol, in each band.
    static constexpr double false_alarm_rate = 1e-3;

    /// Starts a stream.
    void reset();
    /// Forgets its peaks and goes on from this position.
    void restart(std::int64_t position);

    /// All peaks before this position have been handed out.
    std::int64_t searched() const;

    /// The stream up to which `scan` reads. That is less than a whole transform where a short burst
    /// ends, or if the delay is limited, so ask again as the stream grows.
    std::int64_t scan_needs(sampler& source);
    void scan(sampler& source);

    /// The strongest of the earliest few peaks, once no rival can follow.
    std::optional<correlation_peak> next();

    /// The best place near a hint, however weak. It reads up to `hint + reach()`.
    correlation_peak best_near(sampler& source, std::int64_t hint);
    std::int64_t reach() const;

private:
    template <class Search>
    void for_each_view(sampler& source, std::int64_t first, double band, const Search& search);
    void find_coherent(std::vector<correlation_peak>& found);
    std::int64_t before_plain(std::span<const correlation_peak> found) const;
    bool find_plain(std::vector<correlation_peak>& found);
    void find_differential(double band, symbol_range indices, std::vector<correlation_peak>& found);
    void rank(sampler& source, correlation_peak& peak);
    float over_whole_training(sampler& source, const correlation_peak& found);
    std::int64_t training_reach() const;
    bool ranks_by_whole_training() const;

    const signal_model& d_signal;
    sync_correlator d_correlator;
    beam_former d_beams;
    std::vector<double> d_bands;
    /// The training, less the points' mean and the parts that repeat.
    std::vector<sample> d_distinct;
    std::int64_t d_distinct_length = 0;

    std::int64_t d_next = 0;
    fall_detector d_falls;
    std::optional<std::int64_t> d_early; ///< Where the next scan stops, if it is a partial one.
    bool d_hurried = false;              ///< No rival is waited for.
    bool d_restarted = false;            ///< Since the last scan.
    bool d_unranked = false;             ///< The one peak found has had no rival yet.
    std::vector<correlation_peak> d_found, d_new;
    std::vector<sample> d_matched, d_picked;
};

} // namespace gr::mlse
