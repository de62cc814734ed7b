// SPDX-License-Identifier: GPL-3.0-or-later
// A front-end filter and the channel that it leaves, adapted at every symbol by least mean squares.
#pragma once

#include "dsp/decimating_filter.h"

namespace gr::mlse
{

/// What the filter's output is made to look like.
enum class lms_target {
    symmetric, ///< Ungerboeck's s[l], on both sides of a symbol (1974, equations 56, 58 and 62).
    one_sided, ///< The same on one side, as he describes after equation 59.
    /// The symbol alone. The target is a monic predictor of the error (Raphaeli and Kaitz, 2000,
    /// equations 40 and 41).
    predictive,
};

/// Symbols to learn from.
struct lms_block {
    std::size_t size = 0, sps = 1;
    std::span<const sample> samples; ///< From the first tap of the first output.
    std::span<const sample> symbols; ///< With `memory` more on each side.
    bool real = false;               ///< Only the real part of the output counts.
};

class lms_filter
{
public:
    /// `step` is a multiple of the usual steps. Tap 0 of the target never changes.
    lms_filter(lms_target kind, const filter_taps& filter, std::vector<sample> target, double step);

    /// The energy of the noise that a detector would see in this block, with the taps held still.
    /// While they adapt they also predict a coloured noise, which flatters a large step.
    double assess(const lms_block& block);

    void adapt(const lms_block& block);

    /// Goes on from another's taps, at its own step.
    void take_over(const lms_filter& other);

    filter_taps filter() const;
    const std::vector<sample>& target() const { return d_target; }

    /// The filter's output and its error at each symbol of the block last assessed.
    std::span<const sample> outputs() const { return d_outputs; }
    std::span<const sample> errors() const { return std::span(d_errors).last(d_outputs.size()); }

private:
    sample error_of(sample output, const sample* symbol, bool real) const;
    sample unpredicted(const sample* error) const;
    void adapt_target(sample error, const sample* symbol, float step);
    void adapt_predictor(const sample* error, float step);

    lms_target d_kind;
    float d_step;
    std::size_t d_back;
    std::vector<sample> d_weights; ///< The conjugates of the filter's taps.
    std::vector<sample> d_target;
    decimating_filter d_held;
    std::vector<sample> d_outputs;
    /// With the taps held, and while they adapt. Both start `memory` symbols before the block.
    std::vector<sample> d_errors, d_running_errors;
    float d_error_power = 0;
};

} // namespace gr::mlse
