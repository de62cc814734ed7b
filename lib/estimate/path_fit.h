// SPDX-License-Identifier: GPL-3.0-or-later
// Fits a path model's gains and its noise to some rows, from known and soft symbols. A row counts
// for less where unknown symbols or an outburst add to its noise.
//
// Samples are held as planes: one for each sample of a row, with an entry for each row.
#pragma once

#include "estimate/gain_smoother.h"
#include "estimate/path_model.h"

namespace gr::mlse
{

class path_fit
{
public:
    using plane = std::vector<sample>;

    explicit path_fit(const signal_model& signal);

    void read(sampler& source, const path_model& model, symbol_range rows);
    /// The symbols that a fit to those rows needs.
    symbol_range symbols_needed(const path_model& model) const;

    /// From this row on the signal has ended, and no fit heeds the samples.
    std::int64_t heard_until = unbounded;

    /// It also moves the model's spread to the likeliest, and updates its noise.
    void fit(path_model& model, const soft_symbols& symbols);
    /// One round of that, with the noise taken as it is and no row held to be an outburst.
    void fit_gains(path_model& model, const soft_symbols& symbols, bool moves_spread);
    /// Completes such a round: it updates the noise, and the rows' weights. Returns whether the
    /// noise changed much.
    bool fit_noise(path_model& model);

    /// How much likelier, in nats, the rows from here on are with their symbols than without; and
    /// what that would be, roughly, if the signal had its usual strength.
    struct presence {
        double evidence, expected;
    };
    presence presence_from(const path_model& model, std::int64_t row);

    /// The mean energy of a row, from this one on.
    double power_from(std::int64_t row) const;

    /// The power that the gains' errors add to the noise.
    double error() const { return d_error; }
    /// By how much a row's noise exceeds the usual.
    float excess(std::int64_t row) const
    {
        return d_excess[std::clamp<std::int64_t>(row - d_rows.first, 0, d_rows.size() - 1) / group];
    }

    bool has_outburst() const { return std::ranges::max(d_excess) > 1; }

    /// The DC offset, at the samples' level, that best explains the residual; and its variance.
    std::pair<sample, double> dc_error(sampler& source, const path_model& model);

    symbol_range rows() const { return d_rows; }
    const std::vector<plane>& samples() const { return d_samples; }
    const std::vector<plane>& residual() const;
    const std::vector<plane>& gains() const { return d_gains; } ///< One for each path.
    const gain_equations& equations() const { return d_equations; }
    /// The gains in each block of those equations.
    const std::vector<sample>& block_gains() const { return d_block_gains; }
    const plane& weights() const { return d_weights; } ///< Real.

private:
    static constexpr std::size_t group = 16; ///< Rows whose residual is judged together.

    std::size_t rows_heard() const;
    void expect_powers(const path_model& model);
    void convolve(const path_model& model, const soft_symbols& symbols);
    void weigh_rows(const path_model& model, bool by_gains);
    void solve_gains(path_model& model, bool moves_spread);
    void accumulate(const path_model& model);
    void choose_spread(path_model& model, double best);
    void smooth(const path_model& model);
    void spread_gains();
    void filter_residual();
    bool measure_noise(path_model& model);

    std::size_t d_sps;
    std::vector<std::vector<float>> d_band_filter; ///< For each plane.
    symbol_range d_rows;
    std::vector<plane> d_samples, d_gains;
    mutable std::vector<plane> d_residual; ///< Worked out when first asked for.
    mutable bool d_has_residual = false;
    std::vector<plane>
        d_signals; ///< The means through each shape: a plane for each sample of a row.
    std::vector<plane> d_unknown; ///< The variances through each shape's power.
    plane d_interference, d_weights, d_scratch, d_padded, d_sums;
    std::vector<float> d_excess, d_floats;
    std::vector<double> d_powers; ///< Of the paths, as the smoother assumes them.
    /// For each group of rows: its level over what was expected, its say in the noise, the noise
    /// that it shows, and that which its decisions have taken.
    struct group_sums {
        float level = 0, say = 0, found = 0, taken = 0;
    };
    group_sums sum_group(std::size_t index, float noise) const;
    std::vector<group_sums> d_groups;
    gain_equations d_equations;
    gain_smoother d_smoother, d_rival;
    std::vector<sample> d_block_gains;
    double d_error = 0, d_freedom = 0;
};

} // namespace gr::mlse
