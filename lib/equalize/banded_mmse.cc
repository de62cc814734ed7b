// SPDX-License-Identifier: GPL-3.0-or-later
#include "equalize/banded_mmse.h"

#include <algorithm>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "equalize/banded_mmse.cc"
#include <hwy/foreach_target.h>

#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace gr::mlse::HWY_NAMESPACE
{
namespace hn = hwy::HWY_NAMESPACE;
namespace
{

// More lanes would be mostly margin.
constexpr hn::CappedTag<float, 8> tag;
constexpr std::size_t lanes = hn::MaxLanes(tag), pair = 2 * lanes;
using real = hn::Vec<decltype(tag)>;
using problem = banded_mmse::problem;

struct number {
    real re, im;
};

HWY_INLINE number get(const float* values, std::size_t i)
{
    return {hn::Load(tag, values + i * pair), hn::Load(tag, values + i * pair + lanes)};
}
HWY_INLINE void put(float* values, std::size_t i, number x)
{
    hn::Store(x.re, tag, values + i * pair);
    hn::Store(x.im, tag, values + i * pair + lanes);
}
HWY_INLINE number scaled(number x, real factor) { return {x.re * factor, x.im * factor}; }
HWY_INLINE number conjugate(number x) { return {x.re, hn::Neg(x.im)}; }

/// A sum from which products are taken, in four parts that do not wait for each other.
struct remainder {
    number sum, rest{hn::Zero(tag), hn::Zero(tag)};

    HWY_INLINE void take(number a, number b)
    {
        sum = {hn::NegMulAdd(a.re, b.re, sum.re), hn::NegMulAdd(a.re, b.im, sum.im)};
        rest = {hn::MulAdd(a.im, b.im, rest.re), hn::NegMulAdd(a.im, b.re, rest.im)};
    }
    /// With the first conjugated.
    HWY_INLINE void take_conjugate(number a, number b)
    {
        sum = {hn::NegMulAdd(a.re, b.re, sum.re), hn::NegMulAdd(a.re, b.im, sum.im)};
        rest = {hn::NegMulAdd(a.im, b.im, rest.re), hn::MulAdd(a.im, b.re, rest.im)};
    }
    HWY_INLINE number left() const { return {sum.re + rest.re, sum.im + rest.im}; }
};

std::int64_t symbol_at(const problem& task, std::size_t batch, std::size_t lane, std::size_t place)
{
    return std::int64_t((batch * lanes + lane) * task.length + place) - std::int64_t(task.margin);
}

/// Solves (I + S G S) u = S (y - G m), where S holds the priors' deviations and m their means.
class batch_solver
{
public:
    batch_solver(problem& task, std::size_t batch)
        : d_band(task.band), d_places(task.length + 2 * task.margin),
          d_rows(&task.rows[batch * d_places * (d_band + 2) * pair])
    {
        const std::size_t width = d_band + 1;
        task.work.resize(
            std::max(task.work.size(), (d_places * (width + 3) + width * (width + 1)) * pair));
        means = task.work.data();
        shares = means + d_places * pair;
        solution = shares + d_places * pair;
        d_factor = solution + d_places * pair;
        d_column = d_factor + d_places * width * pair;
        d_inverse = d_column + width * pair;
    }

    void forward()
    {
        const std::size_t width = d_band + 1;
        for (std::size_t i = 0; i < d_places; ++i) {
            const float* row = gram(i);
            const std::size_t before = std::min(i, d_band);
            remainder matched{get(row, width)};
            for (std::size_t d = 0; d <= before; ++d)
                matched.take(get(row, d), get(means, i - d));
            for (std::size_t d = 1; d <= d_band && i + d < d_places; ++d)
                matched.take_conjugate(get(gram(i + d), d), get(means, i + d));

            const real own = get(shares, i).re, one = hn::Set(tag, 1);
            real pivot = hn::MulAdd(own * own, get(row, 0).re, one);
            remainder value{scaled(matched.left(), own)};
            for (std::size_t d = before; d > 0; --d) {
                const float* earlier = factor(i - d);
                remainder entry{scaled(get(row, d), own * get(shares, i - d).re)};
                for (std::size_t e = before; e > d; --e)
                    entry.take_conjugate(get(earlier, e - d), get(d_column, e));
                const number whole = entry.left(), share = scaled(whole, get(earlier, 0).re);
                put(d_column, d, whole);
                put(factor(i), d, share);
                pivot = hn::NegMulAdd(whole.re, share.re, hn::NegMulAdd(whole.im, share.im, pivot));
                value.take(share, get(solution, i - d));
            }
            // A band that has been cut may be a little short of positive.
            put(factor(i), 0, {one / hn::Max(pivot, one), one});
            put(solution, i, value.left());
        }
    }

    /// The inverse's band is kept in a ring of whole rows.
    void backward(std::size_t first)
    {
        const std::size_t width = d_band + 1;
        const number zero{hn::Zero(tag), hn::Zero(tag)};
        std::fill_n(d_column, width * (width + 1) * pair, 0.F);
        for (std::size_t i = d_places; i-- > first;) {
            const std::size_t slot = i % width;
            const real reciprocal = get(factor(i), 0).re;
            remainder value{scaled(get(solution, i), reciprocal)};
            put(d_column, slot, zero);
            for (std::size_t d = 1; d <= d_band && i + d < d_places; ++d) {
                put(d_column, slot + d - (slot + d < width ? 0 : width), get(factor(i + d), d));
                value.take_conjugate(get(factor(i + d), d), get(solution, i + d));
            }
            put(solution, i, value.left());
            remainder diagonal{{reciprocal, zero.im}};
            for (std::size_t j = 0; j < width; ++j) {
                if (j == slot)
                    continue;
                remainder entry{zero};
                for (std::size_t d = 0; d < width; ++d)
                    entry.take(get(d_inverse, j * width + d), get(d_column, d));
                put(d_inverse, j * width + slot, entry.left());
                put(d_inverse, slot * width + j, conjugate(entry.left()));
                diagonal.take_conjugate(get(d_column, j), entry.left());
            }
            put(d_inverse, slot * width + slot, {diagonal.left().re, zero.im});
            put(shares, i, {get(shares, i).re, diagonal.left().re});
        }
    }

    float* means;
    float* shares; ///< A prior's deviation, and then the share of its variance that is left.
    float* solution;

private:
    const float* gram(std::size_t i) const { return d_rows + i * (d_band + 2) * pair; }
    float* factor(std::size_t i) const { return d_factor + i * (d_band + 1) * pair; }

    std::size_t d_band, d_places;
    const float* d_rows;
    float *d_factor, *d_column, *d_inverse;
};

} // namespace

void set_banded(problem& task, std::span<const sample> gram, std::span<const sample> matched)
{
    constexpr std::size_t longest = 256;
    const std::size_t width = task.band + 1;
    task.symbols = matched.size();
    task.margin = task.band == 0 ? 0 : 2 * task.band + 8;
    task.batches = (task.symbols + longest * lanes - 1) / (longest * lanes);
    task.length = (task.symbols + task.batches * lanes - 1) / (task.batches * lanes);
    const std::size_t places = task.length + 2 * task.margin;
    task.rows.assign(task.batches * places * (width + 1) * pair, 0);
    float* row = task.rows.data();
    for (std::size_t batch = 0; batch < task.batches; ++batch)
        for (std::size_t place = 0; place < places; ++place, row += (width + 1) * pair)
            for (std::size_t lane = 0; lane < lanes; ++lane) {
                const auto k = std::size_t(symbol_at(task, batch, lane, place));
                for (std::size_t d = 0; k < task.symbols && d <= width; ++d) {
                    const sample entry = d < width ? gram[k * width + d] : matched[k];
                    row[d * pair + lane] = entry.real();
                    row[d * pair + lanes + lane] = entry.imag();
                }
            }
}

void run_banded(problem& task, std::span<const gaussian_belief> priors,
                std::span<gaussian_belief> estimates)
{
    for (std::size_t batch = 0; batch < task.batches; ++batch) {
        batch_solver solver(task, batch);
        for (std::size_t place = 0; place < task.length + 2 * task.margin; ++place)
            for (std::size_t lane = 0, at = place * pair; lane < lanes; ++lane, ++at) {
                const auto k = std::size_t(symbol_at(task, batch, lane, place));
                const gaussian_belief prior = k < task.symbols ? priors[k] : gaussian_belief{{}, 0};
                solver.means[at] = prior.mean.real();
                solver.means[at + lanes] = prior.mean.imag();
                solver.shares[at] = std::sqrt(prior.variance);
            }
        solver.forward();
        solver.backward(task.margin);
        for (std::size_t place = task.margin; place < task.margin + task.length; ++place)
            for (std::size_t lane = 0, at = place * pair; lane < lanes; ++lane, ++at) {
                const auto k = std::size_t(symbol_at(task, batch, lane, place));
                if (k >= task.symbols)
                    continue;
                const float left = solver.shares[at + lanes], learned = 1 - left;
                const sample change =
                    sample(solver.solution[at], solver.solution[at + lanes]) * solver.shares[at];
                estimates[k] = learned > 1e-5F && left > 0 && std::norm(change) < 1e12F
                                   ? gaussian_belief{priors[k].mean + change / learned,
                                                     priors[k].variance * left / learned}
                                   : gaussian_belief{{}, 1e6F};
            }
    }
}

} // namespace gr::mlse::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::mlse
{
HWY_EXPORT(set_banded);
HWY_EXPORT(run_banded);

void banded_mmse::set(std::span<const sample> gram, std::size_t band,
                      std::span<const sample> matched)
{
    d_problem.band = band;
    HWY_DYNAMIC_DISPATCH(set_banded)(d_problem, gram, matched);
}

void banded_mmse::run(std::span<const gaussian_belief> priors, std::span<gaussian_belief> estimates)
{
    HWY_DYNAMIC_DISPATCH(run_banded)(d_problem, priors, estimates);
}

} // namespace gr::mlse
#endif
