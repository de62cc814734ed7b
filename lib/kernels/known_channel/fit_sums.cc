// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/known_channel/fit_sums.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "kernels/known_channel/fit_sums.cc"
#include <hwy/foreach_target.h>

#include "dsp/complex-inl.h"

HWY_BEFORE_NAMESPACE();
namespace gr::mlse::HWY_NAMESPACE
{
using namespace complex_lanes;

// The lock calls this on a few dozen symbols at a time, where separate loops would cost more in
// their calls than in their work.
void cancel_and_sum_all(std::span<const sample> samples, std::span<const sample> cancelling,
                        const sample* points, bool real, const fit_results& out)
{
    const sample* const decided = points + cancelling.size() / 2;
    sample *const kept = out.kept, *const left = out.left;
    sample energies, overlaps; // Of the residual, and of the input.
    std::size_t n = 0;
#if HWY_TARGET != HWY_SCALAR
    constexpr std::size_t group = 4;
    const vec parts = hn::OddEven(hn::Set(d, real ? 0.F : 1.F), hn::Set(d, 1.F));
    vec residual = hn::Zero(d), input = residual, left_overlap = residual, overlap = residual;
    for (; n + group * width <= samples.size(); n += group * width) {
        vec by_real[group], by_imag[group];
        for (std::size_t i = 0; i < group; ++i)
            by_real[i] = by_imag[i] = hn::Zero(d);
        for (std::size_t l = 0; l < cancelling.size(); ++l)
            for (std::size_t i = 0; i < group; ++i) {
                const vec x = load_once(points + n + l + i * width);
                by_real[i] = hn::MulAdd(x, hn::Set(d, cancelling[l].real()), by_real[i]);
                by_imag[i] = hn::MulAdd(x, hn::Set(d, cancelling[l].imag()), by_imag[i]);
            }
        for (std::size_t i = 0, at = n; i < group; ++i, at += width) {
            const vec z = load(&samples[at]) * parts, rest = z + combine(by_real[i], by_imag[i]);
            hn::StoreU(z, d, floats(kept + at));
            hn::StoreU(rest, d, floats(left + at));
            residual = hn::MulAdd(rest, rest, residual);
            input = hn::MulAdd(z, z, input);
            left_overlap = hn::MulAdd(rest, load(decided + at), left_overlap);
            overlap = hn::MulAdd(z, load(decided + at), overlap);
        }
    }
    energies = sum_each(residual, input);
    overlaps = sum_each(left_overlap, overlap);
#endif
    for (; n < samples.size(); ++n) {
        sample rest = kept[n] = real ? samples[n].real() : samples[n];
        for (std::size_t l = 0; l < cancelling.size(); ++l)
            rest += cancelling[l] * points[n + l];
        left[n] = rest;
        energies += sample(std::norm(rest), std::norm(kept[n]));
        overlaps +=
            sample((rest * std::conj(decided[n])).real(), (kept[n] * std::conj(decided[n])).real());
    }
    out.sums = {double(samples.size()), energies.real(), energies.imag(), overlaps.imag(),
                overlaps.imag() - overlaps.real()};
}

} // namespace gr::mlse::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::mlse
{
HWY_EXPORT(cancel_and_sum_all);

void cancel_and_sum(std::span<const sample> samples, std::span<const sample> cancelling,
                    const sample* points, bool real, const fit_results& out)
{
    HWY_DYNAMIC_DISPATCH(cancel_and_sum_all)(samples, cancelling, points, real, out);
}

} // namespace gr::mlse
#endif
