// SPDX-License-Identifier: GPL-3.0-or-later
// Smooths the gains of a few paths from both sides, as Gaussian processes with a Gaussian spectrum,
// which is the model of Watterson et al. (1970).
//
// Each gain is a sum of Gaussian bumps with independent weights, so the equations are banded.
#pragma once

#include "dsp/prediction.h"

#include <gnuradio/mlse/kernel/fields.h>

#include <span>

namespace gr::mlse
{

/// The normal equations of the gains in each of a run of blocks, over the noise.
struct gain_equations {
    std::size_t paths = 1;
    double block = 16;           ///< Symbols in each.
    std::vector<sample> gram;    ///< For each block, `paths` rows.
    std::vector<sample> matched; ///< For each block, one value for each path.

    std::size_t blocks() const { return matched.size() / paths; }
};

class gain_smoother
{
public:
    /// Takes the blocks from `first` on. `spread` is the spectrum's deviation, in cycles per
    /// symbol. Returns how much likelier, in nats, the samples are with such paths than with none.
    double weigh(const gain_equations& seen, std::span<const double> powers, double spread,
                 std::size_t first = 0);

    /// The gains of each of the blocks last weighed.
    void solve(std::vector<sample>& gains);

private:
    static constexpr std::size_t reach = 8; ///< Bumps that matter to a block.

    void add_block(const sample* gram, const sample* matched, std::size_t block);
    double factor(std::span<const double> powers);
    complex_double* row(std::size_t i) { return &d_band[i * reach * d_paths]; }

    std::size_t d_paths = 1;
    std::vector<std::size_t> d_first_bump; ///< Of each block,
    std::vector<double> d_heights;         ///< and the heights of its bumps.
    std::vector<complex_double> d_band;    ///< Each row from its diagonal back.
    std::vector<complex_double> d_weights, d_scratch;
    std::vector<sample> d_gram, d_matched;
};

/// The mean squared error of such a gain, if each symbol gives this information about it.
double smoothing_error(double power, double spread, double information);

} // namespace gr::mlse
