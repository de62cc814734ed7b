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

HWY_INLINE complexes row_of(const tile& column, std::size_t row)
{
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

} // namespace

void fill_tile(const column_recipe& recipe, std::size_t first_row, std::size_t rows, tile& out)
{
    constexpr std::array fills = {fill_with<1>, fill_with<2>, fill_with<3>, fill_with<4>};
    fills[recipe.count - 1](recipe, first_row, rows, out);
}

// Two columns by two at a time, so that each value loaded is used four times.
void add_products(std::span<const tile> columns, std::size_t first_new, std::size_t rows,
                  gram& products)
{
    const std::size_t last = columns.size() - 1;
    for (std::size_t j = first_new; j <= last; j += 2)
        for (std::size_t i = 0; i <= std::min(j + 1, last); i += 2) {
            const tile &a0 = columns[i], &a1 = columns[std::min(i + 1, last)];
            const tile &b0 = columns[j], &b1 = columns[std::min(j + 1, last)];
            complexes s00 = zeros(), s01 = zeros(), s10 = zeros(), s11 = zeros();
            for (std::size_t row = 0; row < rows; row += lanes) {
                const complexes left0 = row_of(a0, row), left1 = row_of(a1, row);
                const complexes right0 = row_of(b0, row), right1 = row_of(b1, row);
                s00 = add_correlation(s00, left0, right0);
                s10 = add_correlation(s10, left1, right0);
                s01 = add_correlation(s01, left0, right1);
                s11 = add_correlation(s11, left1, right1);
            }
            products(i, j) += total(s00);
            if (i < last)
                products(i + 1, j) += total(s10);
            if (j < last)
                products(i, j + 1) += total(s01);
            if (i < last && j < last)
                products(i + 1, j + 1) += total(s11);
        }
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

void add_products(std::span<const tile> columns, std::size_t first_new, std::size_t rows,
                  gram& products)
{
    HWY_DYNAMIC_DISPATCH(add_products)(columns, first_new, rows, products);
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
