// SPDX-License-Identifier: GPL-3.0-or-later
#include "sync/drift_bank.h"

#include <algorithm>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "sync/drift_bank.cc"
#include <hwy/foreach_target.h>

#include <hwy/highway.h>

#include <hwy/contrib/math/math-inl.h>

HWY_BEFORE_NAMESPACE();
namespace gr::mlse::HWY_NAMESPACE
{

/// `drift_covariance::after` and `measure`, with a model in each lane.
void step_filters(drift_bank::filters& f, std::size_t count, double time, double value,
                  double variance)
{
    namespace hn = hwy::HWY_NAMESPACE;
    const hn::ScalableTag<double> d;
    const auto all = [&](double x) HWY_ATTR { return hn::Set(d, x); };
    const double half = time * time / 2, length = std::abs(time);
    const auto t = all(time), h = all(half);
    for (std::size_t i = 0; i < count; i += hn::Lanes(d)) {
        const auto get = [&](const auto& row) HWY_ATTR { return hn::LoadU(d, &row[i]); };
        const auto put = [&](auto& row, auto v) HWY_ATTR { hn::StoreU(v, d, &row[i]); };
        const auto ahead = [&](auto a, auto b, auto c)
                               HWY_ATTR { return hn::MulAdd(h, c, hn::MulAdd(t, b, a)); };
        const auto a0 = ahead(get(f.p00), get(f.p01), get(f.p02)),
                   a1 = ahead(get(f.p01), get(f.p11), get(f.p12)),
                   a2 = ahead(get(f.p02), get(f.p12), get(f.p22));
        const auto b1 = hn::MulAdd(t, get(f.p12), get(f.p11)),
                   b2 = hn::MulAdd(t, get(f.p22), get(f.p12));
        const auto slope = get(f.q1) * all(length), curvature = get(f.q2) * all(length);
        const auto p00 = ahead(a0, a1, a2) + get(f.q0) * all(length) +
                         slope * all(half * (2.0 / 3)) + curvature * all(half * half * 0.2);
        const auto p01 =
            hn::MulAdd(t, a2, a1) + slope * all(time / 2) + curvature * all(time * half / 4);
        const auto p02 = a2 + curvature * all(half * (1.0 / 3));
        const auto p11 = hn::MulAdd(t, b2, b1) + slope + curvature * all(half * (2.0 / 3));
        const auto p12 = b2 + curvature * all(time / 2);

        const auto x0 = ahead(get(f.x0), get(f.x1), get(f.x2));
        const auto error = all(value) - x0, total = p00 + all(variance), inverse = all(1) / total;
        const auto k1 = p01 * inverse, k2 = p02 * inverse, kept = all(variance) * inverse;
        put(f.x0, hn::MulAdd(p00 * inverse, error, x0));
        put(f.x1, hn::MulAdd(k1, error, hn::MulAdd(t, get(f.x2), get(f.x1))));
        put(f.x2, hn::MulAdd(k2, error, get(f.x2)));
        put(f.p00, p00 * kept);
        put(f.p01, p01 * kept);
        put(f.p02, p02 * kept);
        put(f.p11, hn::NegMulAdd(k1, p01, p11));
        put(f.p12, hn::NegMulAdd(k1, p02, p12));
        put(f.p22, hn::NegMulAdd(k2, p02, get(f.p22) + curvature));
        put(f.misfit, hn::MulAdd(error * error, inverse, get(f.misfit)));
        put(f.spread, get(f.spread) * total);
    }
}

/// Takes each model's evidence since the last call into its score.
void score_filters(drift_bank::filters& f, std::size_t count, double kept)
{
    namespace hn = hwy::HWY_NAMESPACE;
    const hn::ScalableTag<double> d;
    for (std::size_t i = 0; i < count; i += hn::Lanes(d)) {
        const auto cost = hn::LoadU(d, &f.misfit[i]) + hn::Log(d, hn::LoadU(d, &f.spread[i]));
        hn::StoreU(hn::MulSub(hn::Set(d, kept), hn::LoadU(d, &f.score[i]), cost * hn::Set(d, 0.5)),
                   d, &f.score[i]);
    }
}

/// The models' mean square errors and process noises, weighted by their probabilities.
drift_belief mix_filters(const drift_bank::filters& f, std::size_t count)
{
    namespace hn = hwy::HWY_NAMESPACE;
    const hn::ScalableTag<double> d;
    hn::Vec<decltype(d)> sums[10];
    for (auto& sum : sums)
        sum = hn::Zero(d);
    for (std::size_t i = 0; i < count; i += hn::Lanes(d)) {
        const auto get = [&](const auto& row) HWY_ATTR { return hn::LoadU(d, &row[i]); };
        const auto weight = hn::IfThenElseZero(hn::FirstN(d, count - i),
                                               hn::Exp(d, get(f.score) + get(f.log_prior)));
        const auto x0 = get(f.x0), x1 = get(f.x1), x2 = get(f.x2);
        const hn::Vec<decltype(d)> terms[] = {hn::Set(d, 1),
                                              hn::MulAdd(x0, x0, get(f.p00)),
                                              hn::MulAdd(x0, x1, get(f.p01)),
                                              hn::MulAdd(x0, x2, get(f.p02)),
                                              hn::MulAdd(x1, x1, get(f.p11)),
                                              hn::MulAdd(x1, x2, get(f.p12)),
                                              hn::MulAdd(x2, x2, get(f.p22)),
                                              get(f.q0),
                                              get(f.q1),
                                              get(f.q2)};
        for (std::size_t k = 0; k < std::size(sums); ++k)
            sums[k] = hn::MulAdd(weight, terms[k], sums[k]);
    }
    const auto share = hn::Set(d, 1) / hn::SumOfLanes(d, sums[0]);
    const auto mean = [&](std::size_t k)
                          HWY_ATTR { return hn::GetLane(hn::SumOfLanes(d, sums[k]) * share); };
    return {0, {mean(1), mean(2), mean(3), mean(4), mean(5), mean(6)}, {mean(7), mean(8), mean(9)}};
}

} // namespace gr::mlse::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::mlse
{
HWY_EXPORT(step_filters);
HWY_EXPORT(score_filters);
HWY_EXPORT(mix_filters);

namespace
{
/// Symbols over which a model's record fades.
constexpr double score_memory = 4096;
/// A model falls no further behind the best than this many nats, so that it can take over quickly.
constexpr double deepest_deficit = 25;
constexpr double unknown_value = 10; ///< The variance of a value that was never measured.
/// So many variances, each from 1e-12 to 1e12, multiply within a double's range.
constexpr std::size_t longest_product = 24;
} // namespace

void drift_bank::start(std::span<const drift_model> models, double time, drift_state expected)
{
    d_models = models;
    d_time = time;
    filters& f = d_filters = {};
    for (std::size_t i = 0; i < models.size(); ++i) {
        f.x1[i] = expected.slope;
        f.x2[i] = expected.curvature;
        f.p00[i] = unknown_value;
        f.p11[i] = models[i].slope_variance;
        f.p22[i] = models[i].curvature_variance;
        f.q0[i] = models[i].noise.value;
        f.q1[i] = models[i].noise.slope;
        f.q2[i] = models[i].noise.curvature;
        f.log_prior[i] = models[i].log_prior;
    }
    d_best = 0;
    d_belief.reset();
}

drift_state drift_bank::update(std::span<const drift_measurement> measurements)
{
    filters& f = d_filters;
    const std::size_t count = d_models.size();
    while (!measurements.empty()) {
        const std::span<const drift_measurement> some =
            measurements.first(std::min(measurements.size(), longest_product));
        measurements = measurements.subspan(some.size());
        const double elapsed = std::abs(some.back().time - d_time);
        f.misfit.fill(0);
        f.spread.fill(1);
        for (const drift_measurement& seen : some) {
            const double time = seen.time - d_time;
            HWY_DYNAMIC_DISPATCH(step_filters)(f, count, time, seen.value,
                                               std::clamp(seen.variance, 1e-9, 1e6));
            d_time = seen.time;
        }
        weigh(elapsed);
    }
    const drift_state correction{f.x0[d_best], f.x1[d_best], f.x2[d_best]};
    for (std::size_t i = 0; i < count; ++i) {
        f.x0[i] -= correction.value;
        f.x1[i] -= correction.slope;
        f.x2[i] -= correction.curvature;
    }
    d_belief.reset();
    return correction;
}

void drift_bank::weigh(double elapsed)
{
    filters& f = d_filters;
    HWY_DYNAMIC_DISPATCH(score_filters)(f, d_models.size(), std::exp(-elapsed / score_memory));
    double most = -std::numeric_limits<double>::max();
    for (std::size_t i = 0; i < d_models.size(); ++i)
        if (const double score = f.score[i] + f.log_prior[i]; score > most) {
            most = score;
            d_best = i;
        }
    const double best = f.score[d_best];
    for (std::size_t i = 0; i < d_models.size(); ++i) {
        f.score[i] -= best;
        if (f.score[i] >= -deepest_deficit)
            continue;
        f.score[i] = -deepest_deficit;
        // A filter too slow for what has happened is far off, and would never catch up.
        if (f.p00[i] >= f.p00[d_best])
            continue;
        for (filters::row* row : {&f.x0, &f.x1, &f.p00, &f.p01, &f.p11})
            (*row)[i] = (*row)[d_best];
        for (filters::row* row : {&f.x2, &f.p02, &f.p12, &f.p22})
            (*row)[i] = d_models[i].curvature_variance > 0 ? (*row)[d_best] : (*row)[i];
    }
}

const drift_belief& drift_bank::belief() const
{
    if (!d_belief) {
        d_belief = HWY_DYNAMIC_DISPATCH(mix_filters)(d_filters, d_models.size());
        d_belief->time = d_time;
    }
    return *d_belief;
}

} // namespace gr::mlse
#endif
