// SPDX-License-Identifier: GPL-3.0-or-later
#include "dsp/subtract_columns.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "dsp/subtract_columns.cc"
#include <hwy/foreach_target.h>

#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace gr::mlse::HWY_NAMESPACE
{
namespace hn = hwy::HWY_NAMESPACE;

#if HWY_TARGET != HWY_SCALAR && HWY_HAVE_FLOAT64
/// Returns the row after the last run of `Count` whole vectors.
template <std::size_t Count>
HWY_INLINE std::size_t subtract_runs(std::span<complex_double> from, const complex_double* matrix,
                                     std::size_t stride, std::span<const complex_double> weights,
                                     std::size_t row)
{
    constexpr hn::ScalableTag<double> dd;
    constexpr std::size_t width = hn::MaxLanes(dd);
    for (; row + Count * width / 2 <= from.size(); row += Count * width / 2) {
        hn::Vec<decltype(dd)> by_real[Count], by_imaginary[Count];
        for (std::size_t i = 0; i < Count; ++i)
            by_real[i] = by_imaginary[i] = hn::Zero(dd);
        for (std::size_t k = 0; k < weights.size(); ++k) {
            const auto* column = reinterpret_cast<const double*>(&matrix[k * stride + row]);
            for (std::size_t i = 0; i < Count; ++i) {
                const auto x = hn::LoadU(dd, column + i * width);
                by_real[i] = hn::MulAdd(x, hn::Set(dd, weights[k].real()), by_real[i]);
                by_imaginary[i] = hn::MulAdd(x, hn::Set(dd, weights[k].imag()), by_imaginary[i]);
            }
        }
        auto* out = reinterpret_cast<double*>(&from[row]);
        for (std::size_t i = 0; i < Count; ++i, out += width) {
            const auto crossed = hn::Reverse2(dd, by_imaginary[i]);
            hn::StoreU(hn::LoadU(dd, out) - by_real[i] - hn::OddEven(crossed, hn::Neg(crossed)), dd,
                       out);
        }
    }
    return row;
}
#endif

void subtract_columns(std::span<complex_double> from, const complex_double* matrix,
                      std::size_t stride, std::span<const complex_double> weights)
{
    std::size_t row = 0;
#if HWY_TARGET != HWY_SCALAR && HWY_HAVE_FLOAT64
    row = subtract_runs<1>(from, matrix, stride, weights,
                           subtract_runs<4>(from, matrix, stride, weights, 0));
#endif
    for (; row < from.size(); ++row)
        for (std::size_t k = 0; k < weights.size(); ++k)
            from[row] -= matrix[k * stride + row] * weights[k];
}

} // namespace gr::mlse::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::mlse
{
HWY_EXPORT(subtract_columns);

void subtract_columns(std::span<complex_double> from, const complex_double* matrix,
                      std::size_t stride, std::span<const complex_double> weights)
{
    HWY_DYNAMIC_DISPATCH(subtract_columns)(from, matrix, stride, weights);
}

} // namespace gr::mlse
#endif
