// SPDX-License-Identifier: GPL-3.0-or-later
// One complete account of the input: a metric, and each antenna's level and DC offset.
#pragma once

#include "kernels/fading/search.h"

namespace gr::mlse::fading
{

/// A `gain_of_decisions` that chance does not reach in a block. At 15% of errors it is about 0.
constexpr double decisive_gain = 0.15;

class hypothesis
{
public:
    explicit hypothesis(const configuration& config);

    /// The blocks that it is given must be shown as this searches them.
    const configuration& view() const { return *d_config; }

    /// Starts again from these statistics and DC offsets.
    void assume(const statistics& channel, std::span<const sample> offsets);

    /// Searches a block, in place of any earlier search of it, and judges the best path.
    void explain(const block& in, search& paths, std::size_t most, bool cold);
    /// Whether a block has enough valid symbols to judge by. What follows needs one that has.
    bool can_judge(const block& in) const;

    /// Negative log-likelihood of the best path at the best levels, in nats per sample.
    double neg_log_likelihood() const;

    // The next six are in lock_detector.cc.
    /// Nats per symbol by which the best path beats white noise, less what the choice of a path
    /// could gain on noise or on a signal of another kind.
    double log_likelihood_ratio() const;
    /// Nats per symbol by which it beats a linear predictor, less what the choice of a path could
    /// gain. A model of the pulse beats white noise on any signal in the band, but not that.
    double gain_of_decisions(const block& in) const;
    /// Whether the best path is likely to be right. It is more lenient if the last block's `was`.
    bool fits(const block& in, bool was) const;
    /// Whether there is a signal, if too weak to fit.
    bool has_signal(const block& in) const;
    /// Whether the clock is followed, and this block has symbols for it to follow.
    bool shows_timing(const block& in) const;
    /// Whether the signal has other phase steps than those described.
    bool has_other_steps(const block& in) const;

    /// Whether an antenna's innovations were far from the size expected.
    bool innovation_is_off() const;

    /// Takes the levels that the best path showed, and forgets the earlier ones.
    void accept_levels();
    /// Learns from the block just explained; if `afresh`, from it alone.
    void learn(const block& in, bool afresh);

    /// The mean power of the innovations of some symbols, over their typical power. Nothing if the
    /// symbols were not judged.
    std::optional<double> innovation_at(const block& in, symbol_range symbols) const;

    /// Whether the paths are so far from the clock that the search must have shifted the symbols.
    /// It can in a deep fade, since earlier paths and later symbols make the same samples.
    bool has_slipped(const block& in);
    /// How much later than its rows the block's symbols are, if the clock is followed.
    std::optional<drift_measurement> timing_error(const block& in);

    double selectivity() const { return d_metric->selectivity(); }
    path best_path() const { return d_path; }
    bool is_far_off() { return d_metric->is_far_off(); }
    statistics measure() { return d_metric->measure(); }
    /// As in the input, ahead of any filter, so that every view can take them.
    std::vector<sample> offsets() const;
    /// The mean power of a sample, without the DC offset.
    double power() const;

private:
    static constexpr std::size_t fewest_judged = 32;
    static double prediction_gain(double power, double error, double log_variance);

    struct antenna {
        sample offset;
        double offset_weight = 0;
        double level = 0; ///< The power that the model calls 1. Zero: not known yet.
        double power = 0;
        unsigned blocks = 0; ///< Averaged in those two.

        // Of the last block, after normalizing. An antenna with no samples has zeros.
        std::vector<sample> innovations;
        double block_power = 0, error = 0, log_variance = 0;

        /// Nats per sample by which the model beats white noise, or 0.
        double gain() const { return prediction_gain(block_power, error, log_variance); }
    };

    std::optional<drift_measurement> step_in_timing(const block& in);
    bool fills(const block& in) const;
    symbol_range judged(const block& in) const;
    double guess_level(const block& in, std::size_t a) const;
    void normalize(const block& in, std::size_t a);
    void judge(std::size_t a, symbol_range over);
    void follow_offset(const block& in, std::size_t a, bool afresh);

    const configuration* d_config;
    std::unique_ptr<metric> d_metric;
    std::vector<antenna> d_antennas;
    std::unique_ptr<normalized_rows> d_rows; ///< The metric keeps its address.
    path d_path;
    double d_doubt = 0; ///< The share of its digits that the search expects to be wrong.
    std::size_t d_blocks = 0;
    std::vector<sample> d_probe, d_response;
};

} // namespace gr::mlse::fading
