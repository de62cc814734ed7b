// SPDX-License-Identifier: GPL-3.0-or-later
// The SIMD loops of a least-squares fit. They run along time.
#pragma once

#include "kernels/volterra/terms/algebra.h"

#include <gnuradio/mlse/kernel/fields.h>

#include <array>

namespace gr::mlse::volterra
{

/// Every count of a tile's rows is a multiple of this.
constexpr std::size_t row_multiple = 16;

/// Complex values with their real and imaginary parts apart.
struct split_view {
    const float* re = nullptr;
    const float* im = nullptr;
    bool conjugate = false;
};

/// A column of a fit: the product of up to four signals.
struct column_recipe {
    std::array<split_view, 4> factors;
    int count = 0;
    bool real = false; ///< No factor has an imaginary part.
};

/// A run of one column.
struct alignas(64) tile {
    static constexpr std::size_t most_rows = 256;
    std::array<float, most_rows + row_multiple> re, im; // The excess spreads tiles over the cache.
};

void fill_tile(const column_recipe& recipe, std::size_t first_row, std::size_t rows, tile& out);

/// Adds to `products` (i, j) for i <= j and j >= `first_new`, and to some others below the
/// diagonal. It takes a quarter of the time if all are `real`.
void add_products(std::span<const tile> columns, std::size_t first_new, std::size_t rows, bool real,
                  gram& products);

void subtract_scaled(tile& from, sample weight, const tile& column, std::size_t rows);

/// The sum of conj(column) times `other`, and the column's energy.
std::pair<sample, float> correlate(const tile& column, const tile& other, std::size_t rows);

} // namespace gr::mlse::volterra
