// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/fading/kalman_ops.h"

#include <algorithm>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "kernels/fading/kalman_ops.cc"
#include <hwy/foreach_target.h>

#include <hwy/contrib/math/math-inl.h>
#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace gr::mlse::fading::HWY_NAMESPACE
{
namespace
{

namespace hn = hwy::HWY_NAMESPACE;

constexpr unsigned max_values =
    delay_basis::longest_span + 2 * max_bases * (max_bases + 1) + 2 * max_bases * max_antennas;

/// A filter in each lane.
template <class D>
struct filters {
    using real = hn::Vec<D>;
    struct complex {
        real re, im;
    };

    static HWY_INLINE real all(float x) { return hn::Set(D(), x); }
    static HWY_INLINE complex all(sample x) { return {all(x.real()), all(x.imag())}; }
    static HWY_INLINE complex conj(complex a) { return {a.re, hn::Neg(a.im)}; }
    static HWY_INLINE real norm(complex a) { return hn::MulAdd(a.re, a.re, hn::Mul(a.im, a.im)); }
    static HWY_INLINE complex times(complex a, real b)
    {
        return {hn::Mul(a.re, b), hn::Mul(a.im, b)};
    }
    /// sum + a b
    static HWY_INLINE complex add(complex sum, complex a, complex b)
    {
        return {hn::NegMulAdd(a.im, b.im, hn::MulAdd(a.re, b.re, sum.re)),
                hn::MulAdd(a.im, b.re, hn::MulAdd(a.re, b.im, sum.im))};
    }
    /// sum + a conj(b)
    static HWY_INLINE complex add_conj(complex sum, complex a, complex b)
    {
        return {hn::MulAdd(a.im, b.im, hn::MulAdd(a.re, b.re, sum.re)),
                hn::MulAdd(a.im, b.re, hn::NegMulAdd(a.re, b.im, sum.im))};
    }

    HWY_INLINE explicit filters(const kalman_model& of) : model(of) {}

    HWY_INLINE void take_symbol(complex symbol)
    {
        for (unsigned age = model.span - 1; age > 0; --age)
            state[age] = state[age - 1];
        state[0] = symbol;
    }

    /// Finds the path's waveforms at sample m of its newest symbol, and how that sample varies with
    /// the gains. Returns its variance.
    HWY_INLINE real foresee(unsigned m, float noise)
    {
        for (unsigned b = 0; b < model.bases; ++b) {
            const sample* pulse = model.pulses + std::size_t{b} * model.span * model.sps + m;
            complex sum = with_h[b] = with_v[b] = all(sample());
            for (unsigned age = 0; age < model.span; ++age, pulse += model.sps)
                sum = add(sum, state[age], all(*pulse));
            wave[b] = sum;
        }
        complex variance = all(sample(noise));
        const complex* block = state + model.span;
        for (unsigned b = 0; b < model.bases; ++b) {
            complex h = with_h[b], v = with_v[b];
            for (unsigned c = b; c < model.bases; ++c, block += 4) {
                h = add_conj(h, block[0], wave[c]);
                v = add_conj(v, block[2], wave[c]);
                with_h[c] = add_conj(with_h[c], conj(block[0]), wave[b]);
                with_v[c] = add_conj(with_v[c], conj(block[1]), wave[b]);
            }
            with_h[b] = h;
            with_v[b] = v;
            variance = add(variance, wave[b], h);
        }
        return hn::Max(variance.re, all(noise));
    }

    /// Corrects an antenna's gains by its sample, moves them on, and returns the innovation.
    HWY_INLINE complex update_means(unsigned antenna, sample y, real precision)
    {
        complex* const means = state + model.first_mean() + 2 * model.bases * antenna;
        complex excess = all(-y);
        for (std::size_t b = 0; b < model.bases && y != sample(); ++b)
            excess = add(excess, wave[b], means[2 * b]);
        const complex push = times(excess, hn::Neg(precision));
        for (std::size_t b = 0; b < model.bases; ++b) {
            complex h = add(means[2 * b], with_h[b], push),
                    v = add(means[2 * b + 1], with_v[b], push);
            move_on(h, v);
            means[2 * b] = h;
            means[2 * b + 1] = v;
        }
        return times(excess, all(-1.F));
    }

    /// `surprise` is the mean power of the innovations. If no noise explains it, the gains have
    /// jumped or were learned from wrong symbols, and become as uncertain as it shows.
    HWY_INLINE void update_covariance(real precision, real surprise)
    {
        const real jump =
            hn::IfThenElseZero(hn::Gt(hn::Mul(surprise, precision), all(model.outlier)),
                               hn::Min(hn::Mul(surprise, all(float(model.sps))), all(1.F)));
        complex* block = state + model.span;
        for (unsigned b = 0; b < model.bases; ++b) {
            const complex h = times(with_h[b], hn::Neg(precision)),
                          v = times(with_v[b], hn::Neg(precision));
            for (unsigned c = b; c < model.bases; ++c, block += 4) {
                complex hh = add_conj(block[0], h, with_h[c]),
                        hv = add_conj(block[1], h, with_v[c]),
                        vh = add_conj(block[2], v, with_h[c]),
                        vv = add_conj(block[3], v, with_v[c]);
                move_on(hh, vh);
                move_on(hv, vv);
                move_on(hh, hv);
                move_on(vh, vv);
                if (c == b) { // Rounding must leave it Hermitian.
                    const real drive = all(model.drive);
                    hh = {hn::Add(hh.re, hn::Add(drive, jump)), all(0.F)};
                    vv = {hn::Add(vv.re, drive), all(0.F)};
                    hv.re = hn::Add(hv.re, drive);
                    vh = conj(hv);
                }
                block[0] = hh;
                block[1] = hv;
                block[2] = vh;
                block[3] = vv;
            }
        }
    }

    HWY_INLINE void move_on(complex& h, complex& v) const
    {
        const real keep = all(model.keep), pull = all(model.pull);
        v = {hn::NegMulAdd(pull, h.re, hn::Mul(keep, v.re)),
             hn::NegMulAdd(pull, h.im, hn::Mul(keep, v.im))};
        h = {hn::Add(h.re, v.re), hn::Add(h.im, v.im)};
    }

    const kalman_model model;
    complex state[max_values];
    complex wave[max_bases], with_h[max_bases], with_v[max_bases];
};

void step_branches(const kalman_model& model, const kalman_input& in, const kalman_bank& from,
                   kalman_branches& branches, kalman_bank& to)
{
    using tag = hn::CappedTag<float, kalman_bank::padding>;
    constexpr tag d;
    const auto antennas = unsigned(in.rows.size());
    const std::size_t values = model.values(antennas);
    filters<tag> some(model);
    for (std::size_t n = 0; n < branches.count; n += hn::Lanes(d)) {
        const auto parents = hn::LoadU(hn::RebindToSigned<tag>(), &branches.parents[n]);
        for (std::size_t i = 0; i < values; ++i)
            some.state[i] = {hn::GatherIndex(d, &from.parts[2 * i * from.stride], parents),
                             hn::GatherIndex(d, &from.parts[(2 * i + 1) * from.stride], parents)};
        some.take_symbol({hn::LoadU(d, &branches.real[n]), hn::LoadU(d, &branches.imag[n])});
        auto cost = hn::Zero(d), variances = hn::Set(d, 1);
        for (unsigned m = 0; m < model.sps; ++m) {
            const auto variance = some.foresee(m, in.noise[m]);
            const auto precision = hn::Div(hn::Set(d, 1), variance);
            auto errors = hn::Zero(d);
            bool seen = false;
            for (unsigned a = 0; a < antennas; ++a) {
                const sample y = in.rows[a][in.first + m];
                const auto e = some.update_means(a, y, precision);
                errors = hn::Add(errors, filters<tag>::norm(e));
                seen = seen || y != sample();
            }
            cost = hn::MulAdd(errors, precision, cost);
            some.update_covariance(seen ? precision : hn::Zero(d),
                                   hn::Div(errors, hn::Set(d, float(antennas))));
            variances = seen ? hn::Mul(variances, variance) : variances;
        }
        cost = hn::MulAdd(hn::Log(d, variances), hn::Set(d, float(antennas)), cost);
        hn::StoreU(cost, d, &branches.costs[n]);
        for (std::size_t i = 0; i < values; ++i) {
            hn::StoreU(some.state[i].re, d, &to.parts[2 * i * to.stride + n]);
            hn::StoreU(some.state[i].im, d, &to.parts[(2 * i + 1) * to.stride + n]);
        }
    }
}

void step_along(const kalman_model& model, const kalman_bank& start,
                std::span<const sample> symbols, const sample* row, const float* noise,
                kalman_trace& trace)
{
    using one_filter = filters<hn::CappedTag<float, 1>>;
    one_filter one(model);
    sample *innovations = trace.innovations.data(), *gains = trace.gains.data();
    float* variances = trace.variances.data();
    for (std::size_t i = 0; i < model.values(1); ++i)
        one.state[i] = one_filter::all(sample(start.parts[2 * i * start.stride]));
    for (const sample symbol : symbols) {
        one.take_symbol(one_filter::all(symbol));
        for (unsigned m = 0; m < model.sps; ++m, ++row) {
            const float variance = *variances++ = hn::GetLane(one.foresee(m, *noise++));
            const auto precision = one_filter::all(*row == sample() ? 0 : 1 / variance);
            const auto e = one.update_means(0, *row, precision);
            one.update_covariance(precision, one_filter::norm(e));
            *innovations++ = sample(hn::GetLane(e.re), hn::GetLane(e.im)) / std::sqrt(variance);
        }
        for (std::size_t b = 0; b < model.bases; ++b) {
            const auto h = one.state[model.first_mean() + 2 * b];
            *gains++ = {hn::GetLane(h.re), hn::GetLane(h.im)};
        }
    }
}

} // namespace
} // namespace gr::mlse::fading::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::mlse::fading
{
HWY_EXPORT(step_branches);
HWY_EXPORT(step_along);

void start_filter(const kalman_model& model, unsigned antennas, kalman_bank& bank)
{
    bank.stride = 1;
    bank.parts.assign(2 * std::size_t{model.values(antennas)}, 0);
    std::size_t block = model.span;
    for (std::size_t b = 0; b < model.bases; block += 4 * (model.bases - b), ++b) {
        bank.parts[2 * block] = 1;
        bank.parts[2 * (block + 1)] = bank.parts[2 * (block + 2)] = model.change;
        bank.parts[2 * (block + 3)] = 2 * model.change;
    }
}

void step_filters(const kalman_model& model, const kalman_input& in, const kalman_bank& from,
                  kalman_branches& branches, kalman_bank& to)
{
    // An odd number of cache lines keeps the values of one filter out of each other's sets.
    to.stride = ((branches.count + kalman_bank::padding - 1) / kalman_bank::padding | 1U) *
                kalman_bank::padding;
    const std::size_t size = 2 * to.stride * model.values(unsigned(in.rows.size()));
    to.parts.resize(std::max(to.parts.size(), size));
    HWY_DYNAMIC_DISPATCH(step_branches)(model, in, from, branches, to);
}

void filter_path(const kalman_model& model, std::span<const sample> symbols, const sample* row,
                 const float* noise, kalman_trace& trace)
{
    trace.innovations.resize(symbols.size() * model.sps);
    trace.variances.resize(trace.innovations.size());
    trace.gains.resize(symbols.size() * model.bases);
    kalman_bank start;
    start_filter(model, 1, start);
    HWY_DYNAMIC_DISPATCH(step_along)(model, start, symbols, row, noise, trace);
}

} // namespace gr::mlse::fading
#endif
