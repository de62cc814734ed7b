// SPDX-License-Identifier: GPL-3.0-or-later
#include "estimate/tap_filters.h"

#include "dsp/vector_ops.h"

#include <numbers>
#include <numeric>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "estimate/tap_filters.cc"
#include <hwy/foreach_target.h>

#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace gr::mlse::HWY_NAMESPACE
{

/// Moves each filter on by `time`, which may be negative, and gives it the measured taps. `model`
/// has the process noises of the value and the slope, and the slope's damping. Returns the energy
/// of what each failed to predict.
tap_filters::row step_taps(std::span<tap_filters::tap> taps, std::span<const float> activity,
                           const std::array<tap_filters::row, 3>& model, double time,
                           std::span<const sample> measured, double noise)
{
    namespace hn = hwy::HWY_NAMESPACE;
    const hn::CappedTag<double, tap_filters::dopplers.size()> d;
    const auto all = [&](double x) HWY_ATTR { return hn::Set(d, x); };
    tap_filters::row misses{};
    for (std::size_t f = 0; f < misses.size(); f += hn::Lanes(d)) {
        const auto get = [&](const auto& row) HWY_ATTR { return hn::LoadU(d, &row[f]); };
        const auto put = [&](auto& row, auto v) HWY_ATTR { hn::StoreU(v, d, &row[f]); };
        const auto t = all(time), damping = get(model[2]);
        const auto of_slope = get(model[1]) * hn::Abs(t), of_both = of_slope * all(time / 2);
        const auto of_value = get(model[0]) * hn::Abs(t) + of_slope * all(time * time / 3);
        auto missed = hn::Zero(d);
        for (std::size_t i = 0; i < measured.size(); ++i) {
            tap_filters::tap& each = taps[i];
            const auto moving = all(activity[i]);
            const auto ahead = hn::MulAdd(t, get(each.slope_variance), get(each.covariance));
            const auto variance = hn::MulAdd(t, ahead + get(each.covariance),
                                             hn::MulAdd(moving, of_value, get(each.variance)));
            const auto covariance = hn::MulAdd(moving, of_both, ahead);
            const auto inverse = all(1) / (variance + all(noise));
            const auto gain = variance * inverse, slope_gain = covariance * inverse;
            put(each.variance, gain * all(noise));
            put(each.covariance, slope_gain * all(noise));
            put(each.slope_variance,
                hn::NegMulAdd(slope_gain, covariance,
                              hn::MulAdd(moving, of_slope, get(each.slope_variance))));
            const auto follow = [&](auto& value, auto& slope, double seen) HWY_ATTR {
                const auto predicted = hn::MulAdd(t, get(slope), get(value));
                const auto error = all(seen) - predicted;
                put(value, hn::MulAdd(gain, error, predicted));
                put(slope, hn::MulAdd(slope_gain, error, get(slope) * damping));
                return error * error;
            };
            missed += follow(each.real, each.slope_real, measured[i].real()) +
                      follow(each.imag, each.slope_imag, measured[i].imag());
        }
        put(misses, missed);
    }
    return misses;
}

} // namespace gr::mlse::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::mlse
{
HWY_EXPORT(step_taps);

namespace
{
constexpr auto dopplers = tap_filters::dopplers;
constexpr double score_memory = 5000, profile_memory = 3000; // Symbols.

constexpr double tau = 2 * std::numbers::pi;

// These are for a tap of unit power with Clarke's spectrum. The still channel wanders just enough
// that its filter never stops listening.
constexpr double value_noise(double doppler) { return doppler == 0 ? 2e-10 : 0; }
constexpr double slope_variance(double doppler) { return tau * doppler * tau * doppler / 2; }
constexpr double slope_noise(double doppler)
{
    return 0.4 * tau * doppler * slope_variance(doppler);
}

tap_filters::tap new_tap(sample value, double variance, double activity)
{
    tap_filters::tap made{};
    made.real.fill(value.real());
    made.imag.fill(value.imag());
    made.variance.fill(variance);
    for (std::size_t f = 0; f < dopplers.size(); ++f)
        made.slope_variance[f] = slope_variance(dopplers[f]) * activity;
    return made;
}
} // namespace

void tap_filters::start(const channel_estimate& state, double variance)
{
    d_best = 0;
    d_scores = {};
    d_sps = state.sps;
    d_profile.resize(state.taps.size());
    std::ranges::transform(state.taps, d_profile.begin(), [](sample h) { return std::norm(h); });
    spread_profile();
    // The fit has left out the taps that it found empty, so those are known better than the rest.
    d_taps.resize(state.taps.size());
    for (std::size_t i = 0; i < d_taps.size(); ++i)
        d_taps[i] = new_tap(state.taps[i], variance * (d_profile[i] > variance ? 0.7 : 0.25),
                            d_activity[i]);
}

void tap_filters::restart(const channel_estimate& state, double variance)
{
    const std::pair record{d_best, d_scores};
    start(state, variance);
    std::tie(d_best, d_scores) = record;
}

void tap_filters::set_slopes(std::span<const sample> slopes, double variance, double symbols)
{
    // A fit may have caught the paths at a crest, so the slopes show the least Doppler spread.
    const double steepness = 2 * energy(slopes) / d_usual_energy,
                 measured = 12 * variance / (symbols * symbols);
    for (d_best = 1; dopplers[d_best + 1] < 2e-3 && slope_variance(doppler()) < steepness;)
        ++d_best;
    for (std::size_t f = 0; f < dopplers.size(); ++f) {
        d_scores[f] = f < d_best ? 10 * double(d_best - f) : 0;
        for (std::size_t i = 0; f > 0 && i < slopes.size(); ++i) {
            tap& t = d_taps[i];
            t.slope_real[f] = slopes[i].real();
            t.slope_imag[f] = slopes[i].imag();
            t.slope_variance[f] = std::min(t.slope_variance[f], measured);
        }
    }
}

void tap_filters::favour_fast()
{
    constexpr double head_start = 60;
    constexpr std::size_t fast = dopplers.size() - 2;
    if (d_best >= fast)
        return;
    for (std::size_t f = 0; f < dopplers.size(); ++f)
        d_scores[f] = f < fast ? head_start : 0;
    d_best = fast;
}

// A path may be faded, or the clock may move it, so a tap takes some of its neighbours' power.
void tap_filters::spread_profile()
{
    d_usual_energy = std::reduce(d_profile.begin(), d_profile.end());
    const float floor = (doppler() > 2e-3 ? 1e-4F : 1e-3F) * d_usual_energy / float(d_sps);
    const float decay = d_sps == 1 ? 0.1F : 0.25F;
    d_activity = d_profile;
    for (std::size_t i = 1; i < d_activity.size(); ++i)
        d_activity[i] = std::max(d_activity[i], decay * d_activity[i - 1]);
    for (std::size_t i = d_activity.size() - 1; i-- > 0;)
        d_activity[i] = std::max(d_activity[i], decay * d_activity[i + 1]);
    for (float& activity : d_activity)
        activity += floor;
}

void tap_filters::predict(double time, std::vector<sample>& taps) const
{
    // A slope says little about more than a fraction of a fading period.
    const double trusted =
        doppler() > 0 ? std::clamp(time, -0.15 / doppler(), 0.15 / doppler()) : 0;
    std::ranges::transform(d_taps, taps.begin(), [&](const tap& t) {
        return t.value(d_best) + t.slope(d_best) * float(trusted);
    });
}

double tap_filters::predicted_variance(std::size_t index, double time) const
{
    const tap& t = d_taps[index];
    return t.variance[d_best] +
           time * (2 * t.covariance[d_best] + time * t.slope_variance[d_best]) +
           std::abs(time) * time * time * slope_noise(doppler()) * (1.0 / 3) * d_activity[index];
}

double tap_filters::uncertainty(double time) const
{
    double sum = 0, energy = 1e-12;
    for (std::size_t i = 0; i < d_taps.size(); ++i) {
        const double power = std::norm(d_taps[i].value(d_best));
        sum += power * predicted_variance(i, time);
        energy += power;
    }
    return sum / energy;
}

std::span<const float> tap_filters::variances(double time)
{
    d_variances.resize(d_taps.size());
    for (std::size_t i = 0; i < d_taps.size(); ++i)
        d_variances[i] = float(predicted_variance(i, time));
    return d_variances;
}

void tap_filters::update(double time, std::span<const sample> measured, double variance,
                         double symbols)
{
    std::array<row, 3> model{};
    for (std::size_t f = 0; f < dopplers.size(); ++f) {
        model[0][f] = value_noise(dopplers[f]);
        model[1][f] = slope_noise(dopplers[f]);
        model[2][f] = std::exp(float(-dopplers[f] * std::abs(time)));
    }
    const row misses =
        HWY_DYNAMIC_DISPATCH(step_taps)(d_taps, d_activity, model, time, measured, variance);
    const double remembered = std::exp(-symbols / score_memory);
    for (std::size_t f = 0; f < dopplers.size(); ++f)
        d_scores[f] = d_scores[f] * remembered + misses[f] / variance;
    choose();
    const auto weight = float(1 - std::exp(-symbols / profile_memory));
    for (std::size_t i = 0; i < measured.size(); ++i) {
        const float power = std::norm(d_taps[i].value(d_best));
        // It rises quickly, so that a path which comes out of a fade is followed at once.
        d_profile[i] +=
            std::min(1.F, power > 2 * d_profile[i] ? 8 * weight : weight) * (power - d_profile[i]);
    }
    spread_profile();
}

void tap_filters::choose()
{
    const auto cost = [&](std::size_t f) { return d_scores[f] + 1.5 * double(f); };
    for (std::size_t f = 0; f < dopplers.size(); ++f)
        d_best = cost(f) < cost(d_best) ? f : d_best;
    const double least = d_scores[d_best];
    // A filter that has fallen far behind starts again from the best, or it could never catch up.
    constexpr double far_behind = 300;
    for (std::size_t f = 0; f < dopplers.size(); ++f) {
        d_scores[f] = std::min(d_scores[f] - least, far_behind);
        if (d_scores[f] == far_behind && f < d_best)
            for (tap& t : d_taps) {
                t.real[f] = t.real[d_best];
                t.imag[f] = t.imag[d_best];
            }
    }
}

double tap_filters::shed_turning(double share)
{
    double turning = 0, energy = 0;
    for (const tap& t : d_taps) {
        turning += (std::conj(t.value(d_best)) * t.slope(d_best)).imag();
        energy += std::norm(t.value(d_best));
    }
    const double usual = d_usual_energy + 1e-12;
    const double shed = std::min(share, 0.5) * turning / std::max(usual, energy);
    for (tap& t : d_taps)
        for (std::size_t f = 1; f < dopplers.size(); ++f) {
            t.slope_real[f] += shed * t.imag[f];
            t.slope_imag[f] -= shed * t.real[f];
        }
    return shed;
}

void tap_filters::reinitialize(std::span<const sample> taps, double variance)
{
    for (std::size_t i = 0; i < taps.size(); ++i)
        d_taps[i] = new_tap(taps[i], std::min<double>(variance, d_activity[i]), d_activity[i]);
}

void tap_filters::reframe(std::int64_t lead, std::int64_t length, double variance)
{
    gr::mlse::reframe(d_taps, lead * d_sps, length * d_sps, new_tap({}, variance, 0));
    gr::mlse::reframe(d_profile, lead * d_sps, length * d_sps);
    spread_profile();
}

} // namespace gr::mlse
#endif
