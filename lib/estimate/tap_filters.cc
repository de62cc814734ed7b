// SPDX-License-Identifier: GPL-3.0-or-later
#include "estimate/tap_filters.h"

#include "dsp/vector_ops.h"
#include <numbers>
#include <numeric>

namespace gr::mlse
{
namespace
{
constexpr std::array dopplers{0.0, 1e-5, 3e-5, 1e-4, 3e-4, 1e-3, 2.5e-3, 6e-3};
constexpr double score_memory = 5000, profile_memory = 3000; // Symbols.

constexpr double tau = 2 * std::numbers::pi;
} // namespace

// These are for a tap of unit power with Clarke's spectrum. The still channel wanders just enough
// that its filter never stops listening.
double tap_filters::filter::value_noise() const { return doppler == 0 ? 2e-10 : 0; }
double tap_filters::filter::slope_noise() const { return 0.4 * tau * doppler * slope_variance(); }
double tap_filters::filter::slope_variance() const { return tau * doppler * tau * doppler / 2; }

void tap_filters::start(const channel_estimate& state, double variance)
{
    d_best = 0;
    d_sps = state.sps;
    d_profile.resize(state.taps.size());
    std::ranges::transform(state.taps, d_profile.begin(), [](sample h) { return std::norm(h); });
    spread_profile();
    for (std::size_t f = 0; f < d_filters.size(); ++f) {
        filter& each = d_filters[f] = {dopplers[f], 0, {}};
        // The fit has left out the taps that it found empty, so those are known better than the
        // rest.
        for (std::size_t i = 0; i < state.taps.size(); ++i)
            each.taps.push_back({state.taps[i],
                                 {},
                                 {variance * (d_profile[i] > variance ? 0.7 : 0.25), 0,
                                  each.slope_variance() * d_activity[i]}});
    }
}

void tap_filters::restart(const channel_estimate& state, double variance)
{
    std::array<double, dopplers.size()> scores{};
    std::ranges::transform(d_filters, scores.begin(), &filter::score);
    const std::size_t best = d_best;
    start(state, variance);
    d_best = best;
    for (std::size_t f = 0; f < scores.size(); ++f)
        d_filters[f].score = scores[f];
}

void tap_filters::set_slopes(std::span<const sample> slopes, double variance, double symbols)
{
    // A fit may have caught the paths at a crest, so the slopes show the least Doppler spread.
    const double steepness = 2 * energy(slopes) / std::reduce(d_profile.begin(), d_profile.end()),
                 measured = 12 * variance / (symbols * symbols);
    for (d_best = 1; dopplers[d_best + 1] < 2e-3 && d_filters[d_best].slope_variance() < steepness;)
        ++d_best;
    for (std::size_t f = 0; f < d_filters.size(); ++f) {
        d_filters[f].score = f < d_best ? 10 * double(d_best - f) : 0;
        for (std::size_t i = 0; f > 0 && i < slopes.size(); ++i) {
            tap& t = d_filters[f].taps[i];
            t.slope = slopes[i];
            t.covariance.slope = std::min(t.covariance.slope, measured);
        }
    }
}

void tap_filters::favour_fast()
{
    constexpr double head_start = 60;
    constexpr std::size_t fast = dopplers.size() - 2;
    if (d_best >= fast)
        return;
    for (std::size_t f = 0; f < d_filters.size(); ++f)
        d_filters[f].score = f < fast ? head_start : 0;
    d_best = fast;
}

// A path may be faded, or the clock may move it, so a tap takes some of its neighbours' power.
void tap_filters::spread_profile()
{
    const float floor = (doppler() > 2e-3 ? 1e-4F : 1e-3F) *
                        std::reduce(d_profile.begin(), d_profile.end()) / float(d_sps);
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
    std::ranges::transform(d_filters[d_best].taps, taps.begin(),
                           [&](const tap& t) { return t.value + t.slope * float(trusted); });
}

double tap_filters::uncertainty(double time) const
{
    const filter& best = d_filters[d_best];
    const double slope_noise = best.slope_noise();
    double sum = 0, energy = 1e-12;
    for (std::size_t i = 0; i < best.taps.size(); ++i) {
        const double power = std::norm(best.taps[i].value);
        sum += power * best.taps[i].covariance.predicted(time, 0, slope_noise * d_activity[i]);
        energy += power;
    }
    return sum / energy;
}

std::span<const float> tap_filters::variances(double time)
{
    const filter& best = d_filters[d_best];
    d_variances.resize(best.taps.size());
    for (std::size_t i = 0; i < best.taps.size(); ++i)
        d_variances[i] =
            float(best.taps[i].covariance.predicted(time, 0, best.slope_noise() * d_activity[i]));
    return d_variances;
}

void tap_filters::update(double time, std::span<const sample> measured, double variance,
                         double symbols)
{
    const double remembered = std::exp(-symbols / score_memory);
    for (filter& each : d_filters) {
        const double value_noise = each.value_noise(), slope_noise = each.slope_noise();
        const auto damping = float(std::exp(-each.doppler * std::abs(time)));
        double missed = 0;
        for (std::size_t i = 0; i < measured.size(); ++i) {
            tap& t = each.taps[i];
            t.value += t.slope * float(time);
            const sample error = measured[i] - t.value;
            missed += std::norm(error);
            t.covariance.advance(time, value_noise * d_activity[i], slope_noise * d_activity[i]);
            const slope_covariance::gains k = t.covariance.measure(variance);
            t.value += float(k.value) * error;
            t.slope = t.slope * damping + float(k.slope) * error;
        }
        each.score = each.score * remembered + missed / variance;
    }
    choose();
    const auto weight = float(1 - std::exp(-symbols / profile_memory));
    for (std::size_t i = 0; i < measured.size(); ++i) {
        const float power = std::norm(d_filters[d_best].taps[i].value);
        // It rises quickly, so that a path which comes out of a fade is followed at once.
        d_profile[i] +=
            std::min(1.F, power > 2 * d_profile[i] ? 8 * weight : weight) * (power - d_profile[i]);
    }
    spread_profile();
}

void tap_filters::choose()
{
    const auto cost = [&](std::size_t f) { return d_filters[f].score + 1.5 * double(f); };
    for (std::size_t f = 0; f < d_filters.size(); ++f)
        d_best = cost(f) < cost(d_best) ? f : d_best;
    const double least = d_filters[d_best].score;
    // A filter that has fallen far behind starts again from the best, or it could never catch up.
    for (std::size_t f = 0; f < d_filters.size(); ++f) {
        filter& each = d_filters[f];
        each.score = std::min(each.score - least, 300.0);
        if (each.score == 300 && f < d_best)
            for (std::size_t i = 0; i < each.taps.size(); ++i)
                each.taps[i].value = d_filters[d_best].taps[i].value;
    }
}

double tap_filters::shed_turning(double share)
{
    double turning = 0, energy = 0;
    for (const tap& t : d_filters[d_best].taps) {
        turning += (std::conj(t.value) * t.slope).imag();
        energy += std::norm(t.value);
    }
    const double usual = std::reduce(d_profile.begin(), d_profile.end()) + 1e-12;
    const double shed = std::min(share, 0.5) * turning / std::max(usual, energy);
    for (filter& each : d_filters)
        if (each.doppler > 0)
            for (tap& t : each.taps)
                t.slope -= sample(0, float(shed)) * t.value;
    return shed;
}

void tap_filters::reinitialize(std::span<const sample> taps, double variance)
{
    for (filter& each : d_filters)
        for (std::size_t i = 0; i < taps.size(); ++i)
            each.taps[i] = {taps[i],
                            {},
                            {std::min<double>(variance, d_activity[i]), 0,
                             each.slope_variance() * d_activity[i]}};
}

void tap_filters::reframe(std::int64_t lead, std::int64_t length, double variance)
{
    for (filter& each : d_filters)
        gr::mlse::reframe(each.taps, lead * d_sps, length * d_sps, {{}, {}, {variance, 0, 0}});
    gr::mlse::reframe(d_profile, lead * d_sps, length * d_sps);
    spread_profile();
}

} // namespace gr::mlse
