// SPDX-License-Identifier: GPL-3.0-or-later
#include "dsp/small_system.h"

#include <algorithm>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "dsp/small_system.cc"
#include <hwy/foreach_target.h>

#include "dsp/complex-inl.h"

HWY_BEFORE_NAMESPACE();
namespace gr::mlse::HWY_NAMESPACE
{
using namespace complex_lanes;

constexpr std::size_t step = std::max<std::size_t>(hn::MaxLanes(hn::ScalableTag<float>()) / 2, 1);

/// Scales the pivot's row, and takes it out of all others, from sample `first` of each on.
HWY_INLINE void clear_column(std::span<sample> rows, std::size_t stride, std::size_t pivot,
                             std::size_t first, float inverse)
{
    sample* const own = &rows[pivot * stride];
    sample* const end = rows.data() + rows.size();
#if HWY_TARGET == HWY_SCALAR
    own[first] *= inverse;
    const sample scaled = own[first];
    for (sample* row = rows.data(); row < end; row += stride)
        row[first] -= row[pivot] * scaled;
    own[first] = scaled;
#else
    const vec scaled = load(own + first) * hn::Set(d, inverse),
              crossed = hn::Reverse2(d, scaled) * minus_plus();
    for (sample* row = rows.data(); row < end; row += stride) {
        const vec rest =
            hn::NegMulAdd(hn::Set(d, floats(row + pivot)[0]), scaled, load(row + first));
        hn::Store(hn::NegMulAdd(hn::Set(d, floats(row + pivot)[1]), crossed, rest), d,
                  floats(row + first));
    }
    hn::Store(scaled, d, floats(own + first));
#endif
}

bool eliminate(std::span<sample> rows, std::size_t stride)
{
    for (std::size_t pivot = 0; pivot * stride < rows.size(); ++pivot) {
        const float size = rows[pivot * stride + pivot].real();
        if (!(size > 0))
            return false;
        // The pivot's own column holds the factors, so it goes last.
        for (std::size_t end = stride; end > pivot + 1; end -= step)
            clear_column(rows, stride, pivot, end - step, 1 / size);
    }
    return true;
}

std::size_t samples_in_a_vector() { return step; }

} // namespace gr::mlse::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::mlse
{
HWY_EXPORT(eliminate);
HWY_EXPORT(samples_in_a_vector);

void small_system::set(std::span<const sample> conjugate, std::size_t size, std::size_t sides)
{
    d_size = size;
    d_stride = round_up(size + sides, HWY_DYNAMIC_DISPATCH(samples_in_a_vector)());
    d_rows.assign(size * d_stride, {});
    for (std::size_t row = 0; row < size; ++row)
        std::ranges::transform(conjugate.subspan(row * size, size), &d_rows[row * d_stride],
                               [](sample entry) { return std::conj(entry); });
}

bool small_system::solve() { return HWY_DYNAMIC_DISPATCH(eliminate)(d_rows, d_stride); }

} // namespace gr::mlse
#endif
