// SPDX-License-Identifier: GPL-3.0-or-later
#include "dsp/decimating_filter.h"

#include "dsp/sample_moves.h"
#include "dsp/vector_ops.h"

#include <algorithm>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "dsp/decimating_filter.cc"
#include <hwy/foreach_target.h>

#include "dsp/complex-inl.h"

HWY_BEFORE_NAMESPACE();
namespace gr::mlse::HWY_NAMESPACE
{
using namespace complex_lanes;

/// At two samples a symbol, a vector can hold both phases. `pairs` has the real parts of two taps,
/// each twice, and then their imaginary parts. Returns false if there are too few outputs.
bool run_halving([[maybe_unused]] std::span<const float> pairs, [[maybe_unused]] const sample* in,
                 [[maybe_unused]] std::span<sample> out)
{
#if HWY_TARGET != HWY_SCALAR
    constexpr std::size_t count = 4, group = count * width / 2;
    for (std::size_t next = 0; out.size() >= group && next < out.size(); next += group) {
        const std::size_t n = std::min(next, out.size() - group);
        vec by_real[count], by_imag[count];
        for (std::size_t i = 0; i < count; ++i)
            by_real[i] = by_imag[i] = hn::Zero(d);
        const sample* at = in + 2 * n;
        for (std::size_t l = 0; l < pairs.size(); l += 8, at += 2) {
            const vec re = hn::LoadDup128(d, &pairs[l]), im = hn::LoadDup128(d, &pairs[l + 4]);
            for (std::size_t i = 0; i < count; ++i) {
                const vec x = load_once(at + i * width);
                by_real[i] = hn::MulAdd(x, re, by_real[i]);
                by_imag[i] = hn::MulAdd(x, im, by_imag[i]);
            }
        }
        for (std::size_t i = 0; i < count; i += 2) {
            const auto low = hn::BitCast(whole_samples, combine(by_real[i], by_imag[i])),
                       high = hn::BitCast(whole_samples, combine(by_real[i + 1], by_imag[i + 1]));
            hn::StoreU(hn::BitCast(d, hn::ConcatEven(whole_samples, high, low)) +
                           hn::BitCast(d, hn::ConcatOdd(whole_samples, high, low)),
                       d, floats(&out[n + i * width / 2]));
        }
    }
    return out.size() >= group;
#else
    return false;
#endif
}

} // namespace gr::mlse::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::mlse
{
HWY_EXPORT(run_halving);

void decimating_filter::set(const filter_taps& filter, unsigned sps)
{
    d_length = filter.taps.size();
    d_real_taps.clear();
    if (sps == 1 && std::ranges::all_of(filter.taps, [](sample tap) { return tap.imag() == 0; }))
        for (const sample tap : filter.taps)
            d_real_taps.push_back(tap.real());
    d_pairs.assign(sps == 2 ? (d_length + 1) / 2 * 8 : 0, 0);
    for (std::size_t l = 0; sps == 2 && l < d_length; ++l) {
        float* const place = &d_pairs[l / 2 * 8 + l % 2 * 2];
        place[0] = place[1] = filter.taps[l].real();
        place[4] = place[5] = filter.taps[l].imag();
    }
    d_phases.resize(sps);
    for (std::size_t p = 0; p < sps; ++p) {
        d_phases[p].clear();
        for (std::size_t i = p; i < d_length; i += sps)
            d_phases[p].push_back(filter.taps[i]);
    }
}

void decimating_filter::run(const sample* in, std::span<sample> out)
{
    const std::size_t stride = sps();
    if (stride == 1)
        return d_real_taps.empty() ? fir(d_phases[0], in, out) : fir(d_real_taps, in, out);
    // With an odd length, the last output would read one sample too many.
    if (const std::size_t quick = out.size() - std::min(d_length % 2, out.size());
        stride == 2 && HWY_DYNAMIC_DISPATCH(run_halving)(d_pairs, in, out.first(quick))) {
        if (quick < out.size()) {
            out.back() = 0;
            for (std::size_t l = 0; l < d_length; ++l)
                out.back() += d_phases[l % 2][l / 2] * in[2 * quick + l];
        }
        return;
    }
    constexpr std::size_t piece = 512; // Keeps a plane in the first-level cache.
    for (std::size_t first = 0; first < out.size(); first += piece) {
        const std::span<sample> part = out.subspan(first, std::min(piece, out.size() - first));
        for (std::size_t p = 0; p < std::min(stride, d_length); ++p) {
            const std::size_t count = part.size() + d_phases[p].size() - 1;
            d_plane.resize(std::max(d_plane.size(), count));
            pick(in + first * stride + p, stride, std::span(d_plane).first(count));
            if (p == 0)
                fir(d_phases[p], d_plane.data(), part);
            else
                fir_add(d_phases[p], d_plane.data(), part);
        }
    }
}

} // namespace gr::mlse
#endif
