// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/volterra/terms/sums.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "kernels/volterra/terms/sums.cc"
#include <hwy/foreach_target.h>

#include "kernels/volterra/terms/lanes-inl.h"

HWY_BEFORE_NAMESPACE();
namespace gr::mlse::volterra::HWY_NAMESPACE
{
namespace
{

template <bool Real = false>
HWY_INLINE complexes row_of(const tile& column, std::size_t row)
{
    if constexpr (Real)
        return {in_register(hn::LoadU(df, &column.re[row])), hn::Zero(df)};
    else
        return load(&column.re[row], &column.im[row]);
}

template <int Count>
void fill_with(column_recipe recipe, std::size_t first_row, std::size_t rows, tile& out)
{
    floats signs[Count];
    for (int i = 0; i < Count; ++i)
        signs[i] = hn::Set(df, recipe.factors[i].conjugate ? -0.F : 0.F);
    for (std::size_t row = 0; row < rows; row += lanes) {
        complexes product = zeros();
        for (int i = 0; i < Count; ++i) {
            const split_view from = recipe.factors[i];
            complexes next = load(from.re + first_row + row, from.im + first_row + row);
            next.im = hn::Xor(next.im, signs[i]);
            product = i == 0 ? next : times(product, next);
        }
        store(product, &out.re[row], &out.im[row]);
    }
}

template <int Count>
void fill_real(column_recipe recipe, std::size_t first_row, std::size_t rows, tile& out)
{
    const floats zero = in_register(hn::Zero(df));
    for (std::size_t row = 0; row < rows; row += lanes) {
        floats product = hn::LoadU(df, recipe.factors[0].re + first_row + row);
        for (int i = 1; i < Count; ++i)
            product = hn::Mul(product, hn::LoadU(df, recipe.factors[i].re + first_row + row));
        store({product, zero}, &out.re[row], &out.im[row]);
    }
}

/// A square of columns at a time, as large as the registers hold, so that each value loaded is used
/// many times.
template <bool Real>
void add_squares(std::span<const tile> columns, std::size_t first_new, std::size_t rows,
                 gram& products)
{
    constexpr std::size_t side = Real ? 3 : 2;
    const std::size_t last = columns.size() - 1;
    for (std::size_t j = first_new; j <= last; j += side)
        for (std::size_t i = 0; i <= std::min(j + side - 1, last); i += side) {
            const tile *left[side], *right[side];
            complexes sums[side * side];
            for (std::size_t k = 0; k < side; ++k) {
                left[k] = &columns[std::min(i + k, last)];
                right[k] = &columns[std::min(j + k, last)];
            }
            for (complexes& sum : sums)
                sum = zeros();
            for (std::size_t row = 0; row < rows; row += lanes) {
                complexes a[side], b[side];
                for (std::size_t k = 0; k < side; ++k) {
                    a[k] = row_of<Real>(*left[k], row);
                    b[k] = row_of<Real>(*right[k], row);
                }
                for (std::size_t k = 0; k < side * side; ++k)
                    if constexpr (Real)
                        sums[k].re = hn::MulAdd(a[k % side].re, b[k / side].re, sums[k].re);
                    else
                        sums[k] = add_correlation(sums[k], a[k % side], b[k / side]);
            }
            sample totals[side * side];
            for (std::size_t k = 0; k < side * side; ++k)
                totals[k] = Real ? total(sums[k].re) : total(sums[k]);
            for (std::size_t k = 0; k < side * side; ++k)
                if (i + k % side <= last && j + k / side <= last)
                    products(i + k % side, j + k / side) += totals[k];
        }
}

} // namespace

void fill_tile(const column_recipe& recipe, std::size_t first_row, std::size_t rows, tile& out)
{
    constexpr std::array fills = {fill_with<1>, fill_with<2>, fill_with<3>, fill_with<4>};
    constexpr std::array real_fills = {fill_real<1>, fill_real<2>, fill_real<3>, fill_real<4>};
    (recipe.real ? real_fills : fills)[recipe.count - 1](recipe, first_row, rows, out);
}

void add_products(std::span<const tile> columns, std::size_t first_new, std::size_t rows, bool real,
                  gram& products)
{
    (real ? add_squares<true> : add_squares<false>)(columns, first_new, rows, products);
}

void subtract_scaled(tile& from, sample weight, const tile& column, std::size_t rows)
{
    const complexes negated = broadcast(-weight);
    for (std::size_t row = 0; row < rows; row += lanes)
        store(add_product(row_of(from, row), negated, row_of(column, row)), &from.re[row],
              &from.im[row]);
}

std::pair<sample, float> correlate(const tile& column, const tile& other, std::size_t rows)
{
    complexes by_real = zeros(), by_imaginary = zeros(), energy = zeros();
    for (std::size_t row = 0; row < rows; row += lanes) {
        const complexes a = row_of(column, row), b = row_of(other, row);
        by_real = {hn::MulAdd(a.re, b.re, by_real.re), hn::MulAdd(a.re, b.im, by_real.im)};
        by_imaginary = {hn::MulAdd(a.im, b.re, by_imaginary.re),
                        hn::MulAdd(a.im, b.im, by_imaginary.im)};
        energy = {hn::MulAdd(a.re, a.re, energy.re), hn::MulAdd(a.im, a.im, energy.im)};
    }
    const complexes sum = {hn::Add(by_real.re, by_imaginary.im),
                           hn::Sub(by_real.im, by_imaginary.re)};
    return {total(sum), total(hn::Add(energy.re, energy.im))};
}

} // namespace gr::mlse::volterra::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::mlse::volterra
{

HWY_EXPORT(fill_tile);
HWY_EXPORT(add_products);
HWY_EXPORT(subtract_scaled);
HWY_EXPORT(correlate);

void fill_tile(const column_recipe& recipe, std::size_t first_row, std::size_t rows, tile& out)
{
    HWY_DYNAMIC_DISPATCH(fill_tile)(recipe, first_row, rows, out);
}

void add_products(std::span<const tile> columns, std::size_t first_new, std::size_t rows, bool real,
                  gram& products)
{
    HWY_DYNAMIC_DISPATCH(add_products)(columns, first_new, rows, real, products);
}

void subtract_scaled(tile& from, sample weight, const tile& column, std::size_t rows)
{
    HWY_DYNAMIC_DISPATCH(subtract_scaled)(from, weight, column, rows);
}

std::pair<sample, float> correlate(const tile& column, const tile& other, std::size_t rows)
{
    return HWY_DYNAMIC_DISPATCH(correlate)(column, other, rows);
}

} // namespace gr::mlse::volterra
#endif
