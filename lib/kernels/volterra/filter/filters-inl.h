// SPDX-License-Identifier: GPL-3.0-or-later
// The block loop's passes over a nested sum: its value, and its gradient.
#if defined(MLSE_VOLTERRA_FILTERS_INL_H) == defined(HWY_TARGET_TOGGLE)
#ifdef MLSE_VOLTERRA_FILTERS_INL_H
#undef MLSE_VOLTERRA_FILTERS_INL_H
#else
#define MLSE_VOLTERRA_FILTERS_INL_H
#endif

#include "kernels/volterra/filter/guess.h"
#include "kernels/volterra/terms/lanes-inl.h"

#include <utility>

HWY_BEFORE_NAMESPACE();
namespace gr::mlse::volterra::HWY_NAMESPACE
{

constexpr int rows = int(block_size);

struct row_values : block_values {

    HWY_INLINE complexes at(int row) const { return load(&re[row], &im[row]); }
    HWY_INLINE void set(int row, complexes z) { store(z, &re[row], &im[row]); }
};

HWY_INLINE complexes load(const float* plane) { return load(plane, plane + planes::imaginary); }

HWY_INLINE void store(complexes z, float* plane) { store(z, plane, plane + planes::imaginary); }

/// exp(j (phase + step n)) for a vector of rows at a time.
class ramp
{
public:
    ramp(double phase, double step)
    {
        alignas(64) std::array<float, lanes> re, im;
        const sample one = phasor(step);
        sample power = 1;
        for (int i = 0; i < lanes; ++i, power = times(power, one)) {
            re[i] = power.real();
            im[i] = power.imag();
        }
        d_now = times(load(re.data(), im.data()), broadcast(phasor(phase)));
        d_step = broadcast(power);
    }

    HWY_INLINE complexes next() { return std::exchange(d_now, times(d_now, d_step)); }

private:
    complexes d_now, d_step;
};

HWY_INLINE void make_copies(const std::vector<std::pair<int, int>>& copies, float* signals)
{
    for (const auto& [from, to] : copies)
        for (int row = 0; row < rows; row += lanes)
            store(load(signals + from + row), signals + to + row);
}

/// The product of a nest's shared factors.
template <int Count>
class shared_product
{
public:
    HWY_INLINE shared_product(const nested_sum::nest& of, const float* signals)
    {
        for (int i = 0; i < Count; ++i) {
            d_planes[i] = signals + of.shared[i].offset;
            d_signs[i] = hn::Set(df, of.shared[i].conjugate ? -0.F : 0.F);
        }
    }

    HWY_INLINE complexes at(int row) const
    {
        return Count == 1 ? factor(0, row) : times(factor(0, row), factor(Count - 1, row));
    }

private:
    HWY_INLINE complexes factor(int i, int row) const
    {
        const complexes z = load(d_planes[i] + row);
        return {z.re, hn::Xor(z.im, d_signs[i])};
    }

    const float* d_planes[Count];
    floats d_signs[Count];
};

/// sum + x w, or sum + conj(x) w. Where all values are `Real`, that is a quarter of the work.
template <bool Real, bool Conjugated>
HWY_INLINE complexes add_tap(complexes sum, complexes x, complexes w)
{
    if constexpr (Real)
        return {hn::MulAdd(x.re, w.re, sum.re), sum.im};
    else
        return Conjugated ? add_correlation(sum, x, w) : add_product(sum, x, w);
}

/// Four vectors of rows at a time, so that each weight is loaded once for them all.
template <bool Real, int Shared>
HWY_INLINE void add_nest(const nested_sum::nest& terms, const float* signals, const sample* weights,
                         row_values& sum)
{
    for (int row = 0; row < rows; row += 4 * lanes) {
        complexes s0 = zeros(), s1 = zeros(), s2 = zeros(), s3 = zeros();
        for (const nested_sum::tap tap : terms.plain) {
            const complexes w = broadcast(weights[tap.term]);
            const float* x = signals + row + tap.offset;
            s0 = add_tap<Real, false>(s0, load(x), w);
            s1 = add_tap<Real, false>(s1, load(x + lanes), w);
            s2 = add_tap<Real, false>(s2, load(x + 2 * lanes), w);
            s3 = add_tap<Real, false>(s3, load(x + 3 * lanes), w);
        }
        for (const nested_sum::tap tap : terms.conjugated) {
            const complexes w = broadcast(weights[tap.term]);
            const float* x = signals + row + tap.offset;
            s0 = add_tap<Real, true>(s0, load(x), w);
            s1 = add_tap<Real, true>(s1, load(x + lanes), w);
            s2 = add_tap<Real, true>(s2, load(x + 2 * lanes), w);
            s3 = add_tap<Real, true>(s3, load(x + 3 * lanes), w);
        }
        const auto add = [&](int at, complexes filtered) HWY_ATTR {
            if constexpr (Shared == 0)
                sum.set(at, plus(sum.at(at), filtered));
            else
                sum.set(at, add_tap<Real, false>(sum.at(at),
                                                 shared_product<Shared>(terms, signals).at(at),
                                                 filtered));
        };
        add(row, s0);
        add(row + lanes, s1);
        add(row + 2 * lanes, s2);
        add(row + 3 * lanes, s3);
    }
}

template <bool Real>
HWY_NOINLINE void evaluate(std::span<const nested_sum::nest> nests, const float* signals,
                           const sample* weights, row_values& sum)
{
    const floats zero = in_register(hn::Zero(df)); // Or the loop becomes a slow string store.
    for (int row = 0; row < rows; row += lanes)
        sum.set(row, {zero, zero});
    for (const nested_sum::nest& terms : nests) {
        if (terms.shared.size() == 2)
            add_nest<Real, 2>(terms, signals, weights, sum);
        else if (terms.shared.size() == 1)
            add_nest<Real, 1>(terms, signals, weights, sum);
        else
            add_nest<Real, 0>(terms, signals, weights, sum);
    }
}

/// The error as a nest's filter sees it: times the conjugate of the shared factors.
template <int Shared>
HWY_INLINE void see_through(const nested_sum::nest& terms, const float* signals,
                            const row_values& error, row_values& seen)
{
    const shared_product<Shared> shared(terms, signals);
    for (int row = 0; row < rows; row += lanes)
        seen.set(row, times(conjugate(shared.at(row)), error.at(row)));
}

/// The error times the conjugate of what each tap reads, summed over the block but not yet across
/// the lanes. That wait is long, and is left for a loop in which it overlaps.
template <bool Real, bool Conjugated, int Count>
HWY_INLINE void some_gradients(const nested_sum::tap* taps, float step, const float* signals,
                               const row_values& error, weight_change*& next)
{
    complexes by_real[Count], by_imaginary[Count];
    for (int i = 0; i < Count; ++i)
        by_real[i] = by_imaginary[i] = zeros();
    for (int row = 0; row < rows; row += lanes) {
        const complexes e = error.at(row);
        for (int i = 0; i < Count; ++i) {
            const complexes u = load(signals + taps[i].offset + row);
            by_real[i].re = hn::MulAdd(u.re, e.re, by_real[i].re);
            if constexpr (!Real) {
                by_real[i].im = hn::MulAdd(u.re, e.im, by_real[i].im);
                by_imaginary[i] = {hn::MulAdd(u.im, e.re, by_imaginary[i].re),
                                   hn::MulAdd(u.im, e.im, by_imaginary[i].im)};
            }
        }
    }
    for (int i = 0; i < Count; ++i, ++next) {
        const complexes crossed = {by_imaginary[i].im, hn::Neg(by_imaginary[i].re)};
        store(Conjugated ? minus(by_real[i], crossed) : plus(by_real[i], crossed),
              next->parts.data(), next->parts.data() + lanes);
        next->term = taps[i].term;
        next->step = step;
    }
}

/// Two taps at a time, which share the loads of the error.
template <bool Real, bool Conjugated>
HWY_INLINE void gradients(const std::vector<nested_sum::tap>& taps, float step,
                          const float* signals, const row_values& error, weight_change*& next)
{
    for (std::size_t i = 0; i + 1 < taps.size(); i += 2)
        some_gradients<Real, Conjugated, 2>(&taps[i], step, signals, error, next);
    if (taps.size() % 2 != 0)
        some_gradients<Real, Conjugated, 1>(&taps.back(), step, signals, error, next);
}

/// Appends a change for each of a nest's weights. Products learn seldom, so by a longer step.
template <bool Real>
void gather_changes(const nested_sum::nest& terms, const float* signals, const row_values& error,
                    weight_change*& next)
{
    row_values inner;
    const float step = terms.shared.empty() ? terms.step : 2 * terms.step;
    if (terms.shared.size() == 2)
        see_through<2>(terms, signals, error, inner);
    else if (terms.shared.size() == 1)
        see_through<1>(terms, signals, error, inner);
    const row_values& seen = terms.shared.empty() ? error : inner;
    gradients<Real, false>(terms.plain, step, signals, seen, next);
    gradients<Real, true>(terms.conjugated, step, signals, seen, next);
}

} // namespace gr::mlse::volterra::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
