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

namespace
{

// The lock calls this on a few dozen symbols at a time, where separate loops would cost more in
// their calls than in their work.
template <bool Real, bool Keeps>
HWY_INLINE void cancel(const decided_run& run, std::span<const sample> cancelling,
                       const fit_results& out)
{
    const auto [samples, points] = run;
    const sample* const decided = points + cancelling.size() / 2;
    sample *const kept = out.kept, *const left = out.left;
    sample energies, overlaps; // Of the residual, and of the input.
    std::size_t n = 0;
#if HWY_TARGET != HWY_SCALAR
    constexpr std::size_t group = 4;
    vec residual = hn::Zero(d), input = residual, left_overlap = residual, overlap = residual;
    for (; n + group * width <= samples.size(); n += group * width) {
        vec by_real[group], by_imag[group], z[group];
        for (std::size_t i = 0; i < group; ++i) {
            z[i] = load(&samples[n + i * width]);
            by_real[i] = z[i] = Real ? hn::OddEven(hn::Zero(d), z[i]) : z[i];
            by_imag[i] = hn::Zero(d);
        }
        for (std::size_t l = 0; l < cancelling.size(); ++l)
            for (std::size_t i = 0; i < group; ++i) {
                const vec x = load_once(points + n + l + i * width);
                by_real[i] = hn::MulAdd(x, hn::Set(d, cancelling[l].real()), by_real[i]);
                if constexpr (!Real)
                    by_imag[i] = hn::MulAdd(x, hn::Set(d, cancelling[l].imag()), by_imag[i]);
            }
        for (std::size_t i = 0, at = n; i < group; ++i, at += width) {
            const vec rest = Real ? by_real[i] : combine(by_real[i], by_imag[i]);
            if constexpr (Keeps) {
                hn::StoreU(z[i], d, floats(kept + at));
                hn::StoreU(rest, d, floats(left + at));
            }
            residual = hn::MulAdd(rest, rest, residual);
            input = hn::MulAdd(z[i], z[i], input);
            left_overlap = hn::MulAdd(rest, load(decided + at), left_overlap);
            overlap = hn::MulAdd(z[i], load(decided + at), overlap);
        }
    }
    energies = sum_each(residual, input);
    overlaps = sum_each(left_overlap, overlap);
#endif
    for (; n < samples.size(); ++n) {
        const sample z = Real ? samples[n].real() : samples[n];
        sample rest = z;
        for (std::size_t l = 0; l < cancelling.size(); ++l)
            rest += cancelling[l] * points[n + l];
        if constexpr (Keeps) {
            kept[n] = z;
            left[n] = rest;
        }
        energies += sample(std::norm(rest), std::norm(z));
        overlaps +=
            sample((rest * std::conj(decided[n])).real(), (z * std::conj(decided[n])).real());
    }
    *out.sums = {double(samples.size()), energies.real(), energies.imag(), overlaps.imag(),
                 overlaps.imag() - overlaps.real()};
}

} // namespace

void cancel_and_sum_all(const decided_run& run, std::span<const sample> cancelling, bool real,
                        const fit_results& out)
{
    real ? cancel<true, true>(run, cancelling, out) : cancel<false, true>(run, cancelling, out);
}

void sum_all_fits(std::span<const decided_run> runs, std::span<const sample> cancelling, bool real,
                  fit_sums* sums)
{
    for (const decided_run& run : runs) {
        const fit_results out{nullptr, nullptr, sums++};
        real ? cancel<true, false>(run, cancelling, out)
             : cancel<false, false>(run, cancelling, out);
    }
}

} // namespace gr::mlse::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::mlse
{
HWY_EXPORT(cancel_and_sum_all);
HWY_EXPORT(sum_all_fits);

void cancel_and_sum(const decided_run& run, std::span<const sample> cancelling, bool real,
                    const fit_results& out)
{
    HWY_DYNAMIC_DISPATCH(cancel_and_sum_all)(run, cancelling, real, out);
}

void sum_fits(std::span<const decided_run> runs, std::span<const sample> cancelling, bool real,
              fit_sums* sums)
{
    HWY_DYNAMIC_DISPATCH(sum_all_fits)(runs, cancelling, real, sums);
}

} // namespace gr::mlse
#endif
