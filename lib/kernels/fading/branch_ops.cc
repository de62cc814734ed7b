// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/fading/branch_ops.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "kernels/fading/branch_ops.cc"
#include <hwy/foreach_target.h>

#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace gr::mlse::fading::HWY_NAMESPACE
{
namespace
{

namespace hn = hwy::HWY_NAMESPACE;
constexpr hn::CappedTag<float, 2 * filter_granule> tag;
constexpr std::size_t lanes = hn::MaxLanes(tag);

const float* floats(const sample* samples) { return reinterpret_cast<const float*>(samples); }

/// `count` floats, a multiple of the lanes.
HWY_INLINE sample whole_vectors(const float* a, const float* plain, const float* rotated,
                                std::size_t count)
{
    auto real = hn::Zero(tag), imag = hn::Zero(tag);
    for (std::size_t i = 0; i < count; i += lanes) {
        const auto values = hn::LoadU(tag, a + i);
        real = hn::MulAdd(values, hn::LoadU(tag, plain + i), real);
        imag = hn::MulAdd(values, hn::LoadU(tag, rotated + i), imag);
    }
    return {hn::GetLane(hn::SumOfLanes(tag, real)), hn::GetLane(hn::SumOfLanes(tag, imag))};
}

void window_outputs(const sample* filters, std::size_t length, const paired_samples& in,
                    std::size_t first, std::span<sample> out)
{
    for (std::size_t m = 0; m < out.size(); ++m)
        out[m] = std::conj(whole_vectors(floats(filters + m * length), floats(&in.plain[first + m]),
                                         floats(&in.rotated[first + m]), 2 * length));
}

float window_energy(const sample* filters, std::size_t length, std::size_t count,
                    const paired_samples& in, std::size_t first)
{
    float sum = 0;
    for (std::size_t m = 0; m < count; ++m)
        sum += std::norm(whole_vectors(floats(filters + m * length), floats(&in.plain[first + m]),
                                       floats(&in.rotated[first + m]), 2 * length));
    return sum;
}

void advance(const forecast& from, const sample& rotation, const forecast& weights,
             const sample& newest, forecast& to)
{
    const auto rotation_re = hn::Set(tag, rotation.real()),
               rotation_im = hn::Set(tag, rotation.imag());
    const auto new_re = hn::Set(tag, newest.real()), new_im = hn::Set(tag, newest.imag());
    for (std::size_t j = 0; j < max_order; j += lanes) {
        const auto weight_re = hn::LoadU(tag, &weights.real[j]);
        const auto weight_im = hn::LoadU(tag, &weights.imag[j]);
        const auto re = hn::NegMulAdd(weight_im, new_im, hn::Mul(weight_re, new_re));
        const auto im = hn::MulAdd(weight_im, new_re, hn::Mul(weight_re, new_im));
        const auto old_re = hn::LoadU(tag, &from.real[j + 1]);
        const auto old_im = hn::LoadU(tag, &from.imag[j + 1]);
        hn::StoreU(hn::NegMulAdd(old_im, rotation_im, hn::MulAdd(old_re, rotation_re, re)), tag,
                   &to.real[j]);
        hn::StoreU(hn::MulAdd(old_im, rotation_re, hn::MulAdd(old_re, rotation_im, im)), tag,
                   &to.imag[j]);
    }
}

} // namespace

branch_ops target_ops() { return {window_outputs, window_energy, advance}; }

} // namespace gr::mlse::fading::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::mlse::fading
{
HWY_EXPORT(target_ops);

branch_ops best_branch_ops() { return HWY_DYNAMIC_DISPATCH(target_ops)(); }

} // namespace gr::mlse::fading
#endif
