// SPDX-License-Identifier: GPL-3.0-or-later
// The soft equalizer for any alphabets on a channel that moves: linear MMSE with priors, repeated
// by expectation propagation (Minka, 2001). Its cost does not grow with the channel's trellis.
#pragma once

#include "equalize/beam_search.h"
#include "estimate/path_fit.h"
#include "kernels/receiver/link/symbol_timeline.h"

namespace gr::mlse
{

/// Some symbols to equalize, and all that is known about them.
struct equalizer_task {
    const path_model& model;
    const path_fit& fit; ///< To the timeline's present means.
    const symbol_timeline& timeline;
    symbol_range symbols;
    std::int32_t section = -1;
    coded_bits* bits = nullptr; ///< It takes that section's extrinsic LLRs.

    double noise() const { return model.noise + fit.error(); }
    /// The share of a symbol's LLRs that an outburst leaves.
    float trust(std::int64_t symbol) const
    {
        return 1 / std::max(fit.excess(symbol + model.centre - 2),
                            fit.excess(symbol + model.centre + 2));
    }
};

class linear_equalizer
{
public:
    void run(const equalizer_task& task, int rounds);

    /// Appends each symbol's estimate, with no regard to its alphabet.
    void estimate(const equalizer_task& task, std::vector<gaussian_belief>& out);

    std::size_t memory() const { return d_band; }

private:
    bool prepare(const equalizer_task& task);
    void match(const equalizer_task& task, symbol_range symbols);
    void measure_gram(const equalizer_task& task, symbol_range symbols);
    void add_gram_row(const equalizer_task& task, std::int64_t symbol);
    /// Returns the index of the next label's first symbol.
    std::size_t weigh_label(const equalizer_task& task, std::size_t first, bool by_samples);
    double propagate(const equalizer_task& task, bool by_samples);
    bool is_hopeless(const equalizer_task& task) const;
    void search(const equalizer_task& task);
    void write_llrs(const equalizer_task& task);

    banded_mmse d_solver;
    beam_search d_beam;
    std::size_t d_band = 0;
    symbol_range d_refined;              ///< The symbols whose priors come from their alphabets.
    std::vector<std::int64_t> d_symbols; ///< Those that are not known.
    std::vector<gaussian_belief> d_priors, d_estimates;
    float d_least_variance = 0;

    std::int64_t d_grid = 1;
    std::vector<sample> d_rows, d_gram, d_matched, d_all_matched;
    std::vector<sample> d_planes, d_pulse, d_scratch, d_lags;
    std::vector<float> d_metrics, d_bit_priors;
};

} // namespace gr::mlse
