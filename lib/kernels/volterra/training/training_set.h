// SPDX-License-Identifier: GPL-3.0-or-later
// A run of the signal whose symbols are known or decided, and the columns of a fit to it.
#pragma once

#include "kernels/volterra/filter/engine.h"
#include "kernels/volterra/terms/sums.h"

namespace gr::mlse::volterra
{

/// Entry n of each vector belongs to the nth symbol from `start`.
struct training_set {
    position start;
    level input_level;
    double frequency = 0; ///< Radians per symbol.
    std::vector<sample> symbols;
    std::vector<double> phases;
    std::vector<std::uint8_t> usable;
    /// The power of the errors that decisions will have in use. A fit that allows for them does not
    /// buy a slight gain with large feedback weights, which would spread each error.
    double decision_noise = 0;

    std::size_t size() const { return symbols.size(); }
    training_set part(std::size_t first, std::size_t count, int rate) const;
    training_set latest(std::size_t most, int rate) const;
};

/// Leaves out the first symbols, since what was sent before them cannot be fed back.
void exclude_start(training_set& training);

/// Makes the phase start at zero and advance steadily.
void set_ramp(training_set& training, double frequency);

/// Leaves out the symbols around any run where the input is missing.
void exclude_gaps(training_set& training, int rate);

/// The products of the rows that a fit learns from, and of those that are held out to check it.
struct split_gram {
    gram fitted, held_out;
};

/// Every term's value at every usable symbol of a training set, made as it is needed.
class design
{
public:
    /// No term may reach further from the cursor than `reach`.
    design(const training_set& training, signal_format format, extent reach);

    double rows() const { return d_fitted_rows + d_held_out_rows; }
    double fitted_rows() const { return d_fitted_rows; }
    double held_out_rows() const { return d_held_out_rows; }

    /// Fills in the products of the target and the terms, from column `first_new` on.
    void extend(split_gram& products, const std::vector<term>& terms, std::size_t first_new) const;
    split_gram products(const std::vector<term>& terms) const;

    /// For each candidate, how much of the model's error it would remove if fitted by itself.
    std::vector<double> error_reductions(const model& fitted,
                                         const std::vector<term>& candidates) const;

private:
    /// A signal with a value for each symbol, and room for the longest lags on both sides.
    struct series {
        static constexpr std::ptrdiff_t margin = max_lag + 2;
        std::vector<float> re, im;

        void resize(std::size_t rows);
        void set(std::ptrdiff_t row, sample x);
        bool is_real() const;
        split_view view(int lag = 0, bool conjugate = false) const;
    };

    void take_input(const training_set& training, extent reach);
    column_recipe recipe(const term& product) const;
    std::vector<column_recipe> recipes(const std::vector<term>& terms) const;
    std::vector<std::pair<int, sample>> linear_parts(const term& product) const;
    void add_decision_noise(split_gram& products, const std::vector<term>& terms,
                            std::size_t first_new) const;
    static bool held_out(std::size_t tile_index) { return tile_index % 4 == 2; }

    signal_format d_format;
    std::size_t d_tile_rows, d_tiles;
    double d_decision_noise;
    bool d_real = false;                              ///< No column has an imaginary part.
    std::array<std::array<sample, 3>, 3> d_moments{}; ///< The mean of a^i conj(a)^j, for i + j < 3.
    double d_fitted_rows = 0, d_held_out_rows = 0;
    std::array<std::array<series, 2>, 2> d_input; ///< By source, then by sample within the symbol.
    series d_decided;
    series d_target;                             ///< Zero at rows that are not usable,
    std::array<series, frame_count> d_rotations; ///< as these are.
};

} // namespace gr::mlse::volterra
