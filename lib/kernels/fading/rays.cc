// SPDX-License-Identifier: GPL-3.0-or-later
// The part of a configuration that follows from the pulse and the delay profile: equations 6 to 10
// of the paper.
#include "core/check.h"
#include "dsp/prediction.h"
#include "dsp/vector_ops.h"
#include "kernels/fading/delay_basis.h"

#include <algorithm>
#include <numeric>

namespace gr::mlse::fading
{
namespace
{

/// -25 dB. A root-raised cosine of roll-off 0.2 and 8 symbols leaves less after its matched filter.
constexpr double negligible_isi = 3e-3;
/// -30 dB: the share of the energy that is left out at each end of the pulses.
constexpr double faint_share = 1e-3;
constexpr std::size_t max_pulse_samples = 4096, max_rays = 64;
/// In cycles per symbol. The decimator then passes a roll-off of 0.4 untouched.
constexpr double decimator_transition = 0.6;

bool is_root_nyquist(std::span<const sample> pulse, unsigned sps)
{
    double interference = 0;
    for (std::size_t lag = sps; lag < pulse.size(); lag += sps) {
        complex_double sum;
        for (std::size_t i = lag; i < pulse.size(); ++i)
            sum += pulse[i] * std::conj(pulse[i - lag]);
        interference += 2 * std::norm(sum / double(energy(pulse)));
    }
    return interference < negligible_isi;
}

/// How many taps from `tap` on hold no more than `allowed` energy. Each is a power.
std::size_t faint_taps(auto tap, double allowed)
{
    std::size_t count = 0;
    double sum = *tap;
    while (sum <= allowed) {
        sum += *++tap;
        ++count;
    }
    return count;
}

/// The mean energy per symbol, with the tone that a constellation's mean sends.
double symbol_energy(std::span<const sample> points, std::span<const sample> pulse, unsigned sps)
{
    const auto count = double(points.size());
    const double tone = std::norm(std::reduce(points.begin(), points.end())) / (count * count);
    std::vector<sample> folded(sps);
    for (std::size_t i = 0; i < pulse.size(); ++i)
        folded[i % sps] += pulse[i];
    return (energy(points) / count - tone) * energy(pulse) + tone * energy(folded);
}

void scale(std::vector<sample>& values, double factor)
{
    for (sample& v : values)
        v *= float(factor);
}

/// The paths that have any power, as shares of the whole, and their delays in samples.
std::vector<std::pair<double, double>> read_profile(const asa_config& given)
{
    require(given.path_delays.empty() || given.path_delays.size() == given.delay_profile.size(),
            "path_delays must hold one delay for each power in delay_profile");
    if (given.delay_profile.empty())
        return {{1, 0}};
    for (const double power : given.delay_profile)
        check_range(power, 0, 1e30, "each power in delay_profile (linear, not dB)");
    const double total = std::reduce(given.delay_profile.begin(), given.delay_profile.end(), 0.0);
    require(total > 0, "delay_profile must not be all zero");
    std::vector<std::pair<double, double>> paths;
    for (std::size_t l = 0; l < given.delay_profile.size(); ++l) {
        const double delay = given.path_delays.empty() ? double(l) : given.path_delays[l];
        check_range(delay, 0, max_pulse_samples, "each delay of delay_profile or path_delays");
        if (given.delay_profile[l] > 0)
            paths.emplace_back(given.delay_profile[l] / total, delay);
    }
    check_range(double(paths.size()), 1, max_rays, "the number of paths in delay_profile");
    return paths;
}

/// Equation 10: a path between samples is a sinc function over them.
sample delayed(std::span<const sample> pulse, double delay, std::int64_t time)
{
    if (delay != std::round(delay))
        return standard_interpolator().at(pulse, double(time) - delay);
    const std::int64_t index = time - std::int64_t(delay);
    return index >= 0 && index < std::ssize(pulse) ? pulse[index] : sample();
}

} // namespace

void configuration::read_pulse()
{
    check_range(given.sps, 1, 64, "sps");
    require(given.sps == 1 || !given.pulse.empty(),
            "pulse must hold the transmitter's pulse when sps is more than 1");
    std::vector<sample> pulse = given.pulse.empty() ? std::vector<sample>{1} : given.pulse;
    check_sequence(pulse, "pulse");
    check_range(double(pulse.size()), 1, max_pulse_samples, "the length of pulse");
    const std::vector<std::pair<double, double>> paths = read_profile(given);

    const double first_delay = paths[0].second;
    const bool no_isi = paths.size() == 1 && is_root_nyquist(pulse, given.sps) &&
                        (follows_clock() || first_delay == std::round(first_delay));
    if (no_isi && psk() && !adaptive_margin())
        kind = metric_kind::predictor;
    else if (no_isi && symmetric() && !given.order && given.pruning == pruning_rule::threshold)
        kind = metric_kind::kalman;
    if (kind != metric_kind::table || (no_isi && pulse.size() > 2 * given.sps)) {
        scale(pulse, 1 / std::sqrt(energy(pulse)));
        if (given.sps > 1 || pulse.size() > 1)
            matched_filter = std::move(pulse);
        skipped = first_delay;
        rays = {{1, {1}}};
        scale(rays[0].pulse, 1 / std::sqrt(symbol_energy(digit_values, rays[0].pulse, 1)));
        return;
    }
    sps = given.sps;
    const std::int64_t reach = standard_interpolator().reach();
    const auto last =
        std::int64_t(std::ranges::max(paths, {}, &std::pair<double, double>::second).second);
    for (const auto& [power, delay] : paths) {
        ray& added = rays.emplace_back(ray{power, {}});
        for (std::int64_t time = -reach; time < last + std::ssize(pulse) + reach; ++time)
            added.pulse.push_back(delayed(pulse, delay, time));
    }
    skipped = -double(reach);
    trim_pulses();
}

/// Each symbol of the pulses' faint ends would multiply the work by the size of the alphabet.
void configuration::trim_pulses()
{
    std::vector<double> powers(rays[0].pulse.size());
    for (const ray& one : rays)
        for (std::size_t i = 0; i < powers.size(); ++i)
            powers[i] += one.power * std::norm(complex_double(one.pulse[i]));
    const double whole = std::reduce(powers.begin(), powers.end());
    const auto head = std::ptrdiff_t(faint_taps(powers.begin(), faint_share * whole)),
               tail = std::ptrdiff_t(faint_taps(powers.rbegin(), faint_share * whole));
    skipped += double(head);
    leakage =
        std::max(1 - std::reduce(powers.begin() + head, powers.end() - tail) / whole, 0.0) / sps;
    double received = 0;
    for (ray& one : rays) {
        one.pulse = {one.pulse.begin() + head, one.pulse.end() - tail};
        received += one.power * symbol_energy(digit_values, one.pulse, sps);
    }
    for (ray& one : rays)
        scale(one.pulse, 1 / std::sqrt(received));
}

void configuration::become_selective()
{
    kind = metric_kind::kalman;
    sps = 2;
    matched_filter.clear();
    decimator.emplace(1.0 / given.sps, decimator_transition / given.sps);
    double moment = 0, whole = 0;
    for (std::size_t i = 0; i < given.pulse.size(); ++i) {
        whole += std::norm(complex_double(given.pulse[i]));
        moment += double(i) * std::norm(complex_double(given.pulse[i]));
    }
    skipped = moment / whole - delay_basis::precursor * given.sps;
}

} // namespace gr::mlse::fading
