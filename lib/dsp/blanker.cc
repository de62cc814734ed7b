// SPDX-License-Identifier: GPL-3.0-or-later
#include "dsp/blanker.h"

#include "dsp/sample_sums.h"
#include "dsp/vector_ops.h"

#include <algorithm>
#include <numbers>
#include <numeric>

namespace gr::mlse
{
namespace
{
/// Gaussian noise passes this many times its mean power once in 1e10 samples.
constexpr float spike_ratio = 24;
/// It passes this once in 150. Among frequent impulses, that costs less than to let them through.
constexpr float frequent_ratio = 5;
/// The same for the error of its interpolation, which it passes once in 20,000.
constexpr float hidden_ratio = 10;
/// Impulses are frequent if there have been so many spikes in about so many groups.
constexpr float frequent_spikes = 2.5F, spike_memory = 512;
/// A spike that leaves its group's energy within this factor of the usual is harmless.
constexpr float usual_ratio = 1.5F;
/// Groups over which the power, and the correlation that the interpolation rests on, are averaged.
constexpr float power_memory = 8, correlation_memory = 8;
/// Rounds of interpolation. More would amplify the noise in a run of hits.
constexpr int interpolation_rounds = 3;

float averaged(float power, float latest)
{
    return power * (1 - 1 / power_memory) + latest * (1 / power_memory);
}

/// The power of a Gaussian signal with the same upper quartile, which impulses hardly move.
float robust_power(std::span<const sample> group, std::vector<float>& powers)
{
    constexpr std::size_t enough = 32;
    powers.clear();
    for (std::size_t n = 0; n < group.size(); n += std::max<std::size_t>(group.size() / enough, 1))
        powers.push_back(std::norm(group[n]));
    const auto quartile = powers.begin() + (3 * std::ssize(powers) - 1) / 4;
    std::ranges::nth_element(powers, quartile);
    return *quartile / (2 * std::numbers::ln2_v<float>);
}
} // namespace

bool blanker::is_impulsive() const { return d_spikes > frequent_spikes; }

/// Takes the powers of groups that have passed.
void blanker::remember(std::span<const float> powers)
{
    for (const float power : powers.last(std::min(powers.size(), neighbours)))
        d_passed = {d_passed[1], d_passed[2], d_passed[3], power};
    constexpr float forgotten = 1e-3F;
    for (std::size_t i = 0; i < powers.size() && d_spikes > 0; ++i)
        d_spikes = d_spikes > forgotten ? d_spikes * (1 - 1 / spike_memory) : 0;
}

std::size_t blanker::pass_plain_groups(std::span<const sample> samples)
{
    constexpr std::size_t at_once = 32; // Groups. Those after a spike are measured in vain.
    const float share = 1 / float(d_group);
    for (std::size_t passed = 0;;) {
        d_energies.resize(std::min((samples.size() - passed) / d_group, at_once));
        if (d_energies.empty() || is_impulsive())
            return passed;
        energies(samples.subspan(passed, d_energies.size() * d_group), d_group, d_energies.data());
        float power = d_power;
        std::size_t plain = 0;
        for (; plain < d_energies.size(); ++plain, passed += d_group) {
            const float own = d_energies[plain] *= share;
            if (own > usual_ratio * power &&
                std::ranges::any_of(
                    samples.subspan(passed, d_group),
                    [most = spike_ratio * power](sample x) { return std::norm(x) > most; }))
                break;
            power = averaged(power, own);
        }
        d_power = power;
        remember(std::span(d_energies).first(plain));
        if (plain < d_energies.size())
            return passed;
    }
}

/// The highest median of five groups in a row that hold the first of these, or have it at one end.
float blanker::level_about(std::span<const sample> ahead)
{
    std::array<float, 2 * neighbours + 1> levels{};
    std::ranges::copy(d_passed, levels.begin());
    for (std::size_t g = 0; g <= neighbours && g * d_group < ahead.size(); ++g)
        levels[neighbours + g] = robust_power(
            ahead.subspan(g * d_group, std::min(d_group, ahead.size() - g * d_group)), d_powers);
    if (d_power == 0) // Nothing is known of what came before the stream, so it may be as strong.
        return std::ranges::max(levels);
    float highest = 0;
    for (std::size_t first = 0; first <= neighbours; first += neighbours / 2) {
        std::array<float, neighbours + 1> five{};
        std::copy_n(&levels[first], five.size(), five.begin());
        std::ranges::sort(five);
        highest = std::max(highest, five[neighbours / 2]);
    }
    return highest;
}

void blanker::mend_group(std::span<sample> samples, std::size_t first)
{
    const std::span<sample> ahead =
        samples.subspan(first, std::min(samples.size() - first, (neighbours + 1) * d_group));
    const std::span<sample> group = ahead.first(std::min(ahead.size(), d_group));
    const float level = std::max(level_about(ahead), d_power);
    const auto exceeds = [&](float ratio) {
        return [most = ratio * level](sample x) { return std::norm(x) > most && most > 0; };
    };
    const bool spiked = std::ranges::any_of(group, exceeds(spike_ratio));
    const auto is_hit = exceeds(spiked || is_impulsive() ? frequent_ratio : spike_ratio);
    d_spikes = std::min(d_spikes + (spiked ? 1 : 0), 4 * frequent_spikes);

    if (is_impulsive() || std::ranges::any_of(group, is_hit)) {
        const std::size_t held = std::min(first, order);
        d_work.assign(d_last.begin() + std::ptrdiff_t(held), d_last.end());
        d_work.insert(d_work.end(), ahead.data() - held, ahead.data() + ahead.size());
        d_hits.clear();
        for (std::size_t n = order; n < d_work.size(); ++n)
            if (is_hit(d_work[n])) {
                d_work[n] = 0;
                d_hits.push_back(n);
            }
        learn_spectrum();
        do
            interpolate_hits(group.size());
        while (is_impulsive() && find_hidden_hit(group.size()));
        if (std::ranges::any_of(d_hits, [&](std::size_t n) { return n < order + group.size(); }))
            d_impulses.push_back(first);
        std::copy_n(&d_work[order], group.size(), group.begin());
    }
    const float power = energy(group) / float(group.size());
    d_power = std::max(d_power, std::min(level, power)); // A burst has begun.
    d_power = averaged(d_power, power);
    remember({&power, 1});
}

void blanker::learn_spectrum()
{
    const std::size_t size = d_work.size();
    d_work.resize(size + order);
    std::array<sample, order + 1> lags{};
    correlate(std::span(d_work).first(size), d_work.data(), lags);
    for (std::size_t l = 0; l <= order; ++l)
        d_correlation[l] +=
            (complex_double(std::conj(lags[l])) - d_correlation[l]) / double(correlation_memory);
    const std::vector<complex_double> filter = predict(d_correlation).filter;
    d_interpolator = {};
    for (std::size_t i = 0; i < filter.size(); ++i)
        for (std::size_t j = 0; j < filter.size(); ++j)
            d_interpolator[order + j - i] += sample(filter[i] * std::conj(filter[j]));
    offset_and_scale(d_interpolator, d_interpolator.data(), {}, 1 / d_interpolator[order].real(),
                     1e9F);
}

/// Gives the hits near the first `count` samples the values that leave the least prediction error.
void blanker::interpolate_hits(std::size_t count)
{
    for (int round = 0; round < interpolation_rounds; ++round)
        for (const std::size_t n : d_hits)
            if (n < count + 2 * order)
                d_work[n] -= std::inner_product(d_interpolator.begin(), d_interpolator.end(),
                                                &d_work[n - order], sample{});
}

/// An impulse that is no stronger than the signal still stands out from what its neighbours
/// predict.
bool blanker::find_hidden_hit(std::size_t count)
{
    d_errors.resize(d_work.size() - 2 * order);
    fir(d_interpolator, d_work.data(), d_errors);
    const float usual = robust_power(d_errors, d_powers);
    d_error_power = std::max(usual, d_error_power + (usual - d_error_power) / power_memory);
    const auto worst = std::ranges::max_element(
        d_errors.begin(), d_errors.begin() + std::ptrdiff_t(std::min(count + 2, d_errors.size())),
        {}, [](sample error) { return std::norm(error); });
    const std::size_t n = worst - d_errors.begin() + order;
    if (!(std::norm(*worst) > hidden_ratio * d_error_power) || std::ranges::count(d_hits, n) > 0)
        return false;
    d_hits.push_back(n);
    return true;
}

std::size_t blanker::clean(std::span<sample> samples, bool ended)
{
    d_impulses.clear();
    std::size_t done = pass_plain_groups(samples);
    while (samples.size() - done >= (ended ? 1 : (neighbours + 1) * d_group)) {
        mend_group(samples, done);
        done = std::min(done + d_group, samples.size());
        done += pass_plain_groups(samples.subspan(done));
    }
    const auto fresh = std::ptrdiff_t(std::min(done, order));
    std::shift_left(d_last.begin(), d_last.end(), fresh);
    std::copy_n(samples.data() + done - fresh, fresh, d_last.end() - fresh);
    return done;
}

} // namespace gr::mlse
