// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/volterra/filter/symbol_simd.h"

#include <algorithm>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "kernels/volterra/filter/symbol_simd.cc"
#include <hwy/foreach_target.h>

#include "kernels/volterra/terms/lanes-inl.h"

HWY_BEFORE_NAMESPACE();
namespace gr::mlse::volterra::HWY_NAMESPACE
{
namespace
{

HWY_INLINE floats shuffled(const float* window, const lane_array<std::int32_t>& bytes)
{
    const hn::RebindToSigned<float_tag> di;
    const floats four = hn::LoadDup128(df, window);
    if constexpr (lanes == 1)
        return four;
    return hn::BitCast(df, hn::TableLookupBytes(hn::BitCast(di, four), hn::Load(di, bytes.data())));
}

template <int Order>
HWY_INLINE complexes factor_of(const bundle& terms, int i, const float* signals)
{
    const float* re = signals + terms.offsets[i];
    const float* im = re + scratch::imaginary;
    if constexpr (Order == 1)
        return load(re, im);
    return {shuffled(re, terms.bytes[i]), shuffled(im, terms.bytes[i])};
}

template <int Order>
HWY_INLINE void form(const packing::by_order& side, const float* signals, complex_lanes* products)
{
    for (const bundle& terms : side[Order - 1]) {
        complexes product = factor_of<Order>(terms, 0, signals);
        product.re = hn::Mul(product.re, hn::Load(df, terms.real_scale.data()));
        product.im = hn::Mul(product.im, hn::Load(df, terms.imaginary_scale.data()));
        for (int i = 1; i < Order; ++i) {
            complexes next = factor_of<Order>(terms, i, signals);
            next.im = hn::Xor(next.im, hn::Load(df, terms.signs[i - 1].data()));
            product = times(product, next);
        }
        complex_lanes& out = products[terms.vector];
        store(product, out.re.data(), out.im.data());
    }
}

HWY_INLINE void form_all(const packing::by_order& side, const float* signals,
                         complex_lanes* products)
{
    form<3>(side, signals, products);
    form<2>(side, signals, products);
    form<1>(side, signals, products);
}

/// One pass over the weights applies the last symbol's update and sums the next symbol's products.
class weighted_sum
{
public:
    HWY_INLINE weighted_sum(const symbol_job& job, int symbol)
        : d_weights(job.weights), d_now(job.products[symbol % 2]),
          d_last(job.products[1 - symbol % 2]), d_starts(job.terms->frame_starts), d_energy(zeros())
    {
    }

    HWY_INLINE complexes over(frame part, sample update)
    {
        const complexes change = broadcast(update);
        complexes by_real = zeros(), by_imaginary = zeros();
        for (int v = d_starts[part], end = d_starts[part + 1]; v < end; ++v) {
            float *re = d_weights[v].re.data(), *im = d_weights[v].im.data();
            const complexes last = load(d_last[v].re.data(), d_last[v].im.data());
            const complexes w = add_correlation(load(re, im), last, change);
            store(w, re, im);
            const complexes u = load(d_now[v].re.data(), d_now[v].im.data());
            by_real = {hn::MulAdd(w.re, u.re, by_real.re), hn::MulAdd(w.im, u.re, by_real.im)};
            by_imaginary = {hn::MulAdd(w.re, u.im, by_imaginary.re),
                            hn::MulAdd(w.im, u.im, by_imaginary.im)};
            d_energy = {hn::MulAdd(u.re, u.re, d_energy.re), hn::MulAdd(u.im, u.im, d_energy.im)};
        }
        return {hn::Sub(by_real.re, by_imaginary.im), hn::Add(by_real.im, by_imaginary.re)};
    }

    /// The sum of each product's power times its step size.
    HWY_INLINE float energy() const { return total(hn::Add(d_energy.re, d_energy.im)); }

private:
    complex_lanes* d_weights;
    const complex_lanes *d_now, *d_last;
    const std::array<int, frame_count + 1>& d_starts;
    complexes d_energy;
};

HWY_INLINE float phase_error(sample error, complexes rotating)
{
    const complexes e = broadcast(error);
    return total(hn::NegMulAdd(e.re, rotating.im, hn::Mul(e.im, rotating.re)));
}

/// exp(-j angle), quickly for a small angle.
HWY_INLINE sample rotate_back(float angle)
{
    const float square = angle * angle;
    constexpr float series_limit = 0.04F; // Up to 0.2 rad, the series is good to 3e-6.
    if (square > series_limit)
        return std::polar(1.F, -angle);
    return {1 - square * (0.5F - square * (1.F / 24)), angle * (square * (1.F / 6) - 1)};
}

} // namespace

void run_symbols(const symbol_job& job)
{
    const packing& terms = *job.terms;
    const bool mirrors = terms.frame_starts[mirrored] < terms.frame_starts[mirrored + 1];
    const float step = job.step, phase_gain = job.phase_gain, guard = job.guard ? 1.F : 0.F;
    const float largest_rotation = job.guard ? 0.5F : 1e6F;
    float* const decided = job.signals + scratch::origin(source::decided);
    sample tracked_rotation = job.rotation[tracked], nominal_rotation = job.rotation[nominal];
    sample mirrored_rotation = job.rotation[mirrored];
    sample tracked_update, mirrored_update, nominal_update;
    form_all(terms.forward, job.signals, job.products[0]);
    for (int n = 0;; ++n) {
        form_all(terms.feedback, job.signals + n, job.products[n % 2]);
        weighted_sum sum(job, n);
        complexes y = times(sum.over(tracked, tracked_update), broadcast(tracked_rotation));
        complexes rotating = y; // How the output changes with the phase, but for a factor of -j.
        if (mirrors) {
            const complexes image =
                times(sum.over(mirrored, mirrored_update), broadcast(mirrored_rotation));
            rotating = minus(y, image);
            y = plus(y, image);
        }
        y = add_product(y, sum.over(nominal, nominal_update), broadcast(nominal_rotation));
        if (n == job.count) // That pass was for the last symbol's update.
            return;

        const sample equalized = total(y);
        const unsigned index = job.constellation->nearest(equalized);
        const sample symbol =
            *(job.known != nullptr ? &job.known[n] : &job.constellation->points[index]);
        const sample on_carrier = times(symbol, std::conj(nominal_rotation));
        decided[n] = on_carrier.real();
        decided[n + scratch::imaginary] = on_carrier.imag();
        job.equalized[n] = equalized;
        job.indices[n] = std::uint8_t(index);
        // These need no decision, so they fill the time that it takes.
        form_all(terms.forward, job.signals + (n + 1) * job.rate, job.products[1 - n % 2]);

        const sample error = equalized - symbol;
        if (job.observer)
            job.observer(job.products[n % 2],
                         {tracked_rotation, mirrored_rotation, nominal_rotation}, error);
        const float excess = std::max(1.F, guard * std::norm(error));
        const sample update = error * (-step / std::max(excess, guard * step * sum.energy()));
        tracked_update = times(update, std::conj(tracked_rotation));
        nominal_update = times(update, std::conj(nominal_rotation));
        constexpr float least_power = 0.2F;
        // The floor is the power of 16-QAM's inner points.
        const float divisor =
            job.weighs_phase ? excess * std::max(std::norm(symbol), least_power) : excess;
        const float correction = std::clamp(phase_error(error, rotating) * (phase_gain / divisor),
                                            -largest_rotation, largest_rotation);
        job.corrections[n] = correction;
        tracked_rotation =
            times(times(tracked_rotation, job.tracked_step), rotate_back(correction));
        nominal_rotation = times(nominal_rotation, job.nominal_step);
        if (mirrors) {
            mirrored_update = times(update, std::conj(mirrored_rotation));
            mirrored_rotation =
                times(times(nominal_rotation, nominal_rotation), std::conj(tracked_rotation));
        }
    }
}

int symbol_lanes() { return lanes; }

} // namespace gr::mlse::volterra::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::mlse::volterra
{

HWY_EXPORT(run_symbols);
HWY_EXPORT(symbol_lanes);

void run_symbols(const symbol_job& job) { HWY_DYNAMIC_DISPATCH(run_symbols)(job); }

int symbol_lanes() { return HWY_DYNAMIC_DISPATCH(symbol_lanes)(); }

} // namespace gr::mlse::volterra
#endif
