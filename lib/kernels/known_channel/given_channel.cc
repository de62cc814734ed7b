// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/known_channel/given_channel.h"

#include "core/check.h"

#include <algorithm>
#include <bit>

namespace gr::mlse
{
namespace
{

/// Symbols. A measured response has weak ends beyond its memory.
constexpr std::size_t longest_span = 2 * longest_memory;

/// The whitener's error is still falling if a lag leaves less than the first share of it, and is
/// good enough within 0.01 dB of its least.
constexpr double still_falling = 0.999, good_enough = 1.002;
constexpr std::size_t added_lags = 32;
/// States: a trellis that is cheap enough to model every lag, and one that is still practical.
constexpr double cheap_states = 256, practical_states = 1024;
/// A design's least noise over the squared gap, which keeps it regular at a null.
constexpr double noise_floor = 1e-4;
/// Shares of the energy that may be cut off: an echo that shapes the grid, and a filter's tails.
constexpr double weakest_echo = 1e-3, matched_tail = 1e-4, whitened_tail = 2e-3;
/// Points of a design's frequency grid: in all, and for each lag of the memory.
constexpr std::size_t least_grid = 64, most_grid = 8192, grid_per_lag = 16;

/// Lags past those given are zero if noise can be like that, and otherwise as predictable as the
/// given ones make them.
prediction whitener_for(std::span<const sample> given)
{
    check_sequence(given, "noise_autocorrelation");
    check_range(double(given.size()), 1, 256, "the length of noise_autocorrelation");
    require(given[0].real() > 0 && std::abs(given[0].imag()) < 1e-4F * given[0].real(),
            "noise_autocorrelation must start with lag 0, which is real and positive");
    std::vector<complex_double> r(given.begin(), given.end());
    r[0] = r[0].real() * (1 + 1e-4); // A floor, for noise whose spectrum has a null.
    const auto whole = [](const prediction& p, std::size_t size) {
        return p.filter.size() == size;
    };
    prediction result = predict(r);
    require(whole(result, r.size()),
            "noise_autocorrelation is not one that any noise can have: its "
            "Toeplitz matrix must be positive definite");
    // Noise that is autoregressive shows it by an error that has stopped falling.
    const std::size_t last = r.size() - 1;
    if (last > 0 && result.errors[last] < still_falling * result.errors[last - 1]) {
        r.resize(r.size() + added_lags);
        if (const prediction longer = predict(r); whole(longer, r.size()))
            result = longer;
    }
    std::size_t order = 0;
    while (result.errors[order] > good_enough * result.errors.back())
        ++order;
    return predict(std::span(r).first(order + 1));
}

template <class Values>
double power_sum(const Values& values)
{
    double sum = 0;
    for (const auto v : values)
        sum += std::norm(complex_double(v));
    return sum;
}

/// The least memory that leaves out less than `allowed` of the autocorrelation's energy.
unsigned memory_within(std::span<const sample> s, double allowed)
{
    auto memory = unsigned(s.size() - 1);
    for (double lost = 0; memory > 0 && (lost += 2 * std::norm(s[memory])) < allowed;)
        --memory;
    return memory;
}

std::vector<sample> autocorrelation_of(std::span<const sample> pulse, unsigned sps, bool real)
{
    const double energy = power_sum(pulse);
    std::vector<sample> s;
    for (std::size_t lag = 0; lag < pulse.size(); lag += sps) {
        complex_double sum;
        for (std::size_t i = 0; i + lag < pulse.size(); ++i)
            sum += std::conj(complex_double(pulse[i])) * complex_double(pulse[i + lag]);
        s.emplace_back((real ? sum.real() : sum) / energy);
    }
    return s;
}

} // namespace

channel_setting::channel_setting(const known_channel_config& config)
    : constellation(config.constellation), sps(config.sps),
      after_matched_filter(!config.autocorrelation.empty()), memory(config.memory)
{
    check_range(sps, 1, 256, "sps");
    if (memory)
        check_range(*memory, 0, longest_memory, "memory");
    if (config.max_delay) // No window is nearly this long.
        max_delay = std::int64_t(std::min<std::size_t>(*config.max_delay, 1U << 20U));
    if (after_matched_filter) {
        require(config.taps.empty(), "give taps or autocorrelation, not both");
        require(sps == 1 && config.noise_autocorrelation.empty(),
                "autocorrelation describes the output of a matched filter, so sps must be 1 and "
                "noise_autocorrelation must not be given");
    }
    if (config.noise_autocorrelation.empty())
        return;
    const prediction white = whitener_for(config.noise_autocorrelation);
    whitener.assign(white.filter.begin(), white.filter.end());
    whitened_share = white.errors.back() / white.errors.front();
}

given_channel::given_channel(const channel_setting& setting, std::vector<sample> values)
    : given(std::move(values))
{
    const std::string name = setting.after_matched_filter ? "autocorrelation" : "taps";
    check_sequence(given, name);
    require(given.size() <= longest_span * setting.sps,
            name + " must span at most " + std::to_string(longest_span) + " symbols");
    if (setting.after_matched_filter)
        take_autocorrelation(setting);
    else
        take_taps(setting);
    choose_memory(setting);
}

void given_channel::take_taps(const channel_setting& setting)
{
    const float scale = setting.constellation.scale;
    std::size_t length = given.size();
    while (given[length - 1] == sample{})
        --length;
    pulse.assign(length + setting.whitener.size() - 1, {});
    peak = 0;
    for (std::size_t i = 0; i < length; ++i) {
        peak += std::abs(given[i]) * scale * setting.constellation.peak / float(setting.sps);
        for (std::size_t j = 0; j < setting.whitener.size(); ++j)
            pulse[i + j] += given[i] * scale * setting.whitener[j];
    }
    energy = power_sum(pulse);
    raw_energy = power_sum(given) * scale * scale;
    peak = std::max(peak, float(std::sqrt(raw_energy)) * setting.constellation.peak);
    matched.taps.resize(pulse.size());
    std::ranges::transform(pulse, matched.taps.begin(), [&](sample tap) {
        return sample(std::conj(complex_double(tap)) / energy);
    });
    s = autocorrelation_of(pulse, setting.sps, setting.constellation.real);
}

void given_channel::take_autocorrelation(const channel_setting& setting)
{
    const float first = given[0].real();
    require(
        first > 0 && std::abs(given[0].imag()) < 1e-4F * first &&
            std::ranges::all_of(given, [&](sample lag) { return std::abs(lag) < 1.0001F * first; }),
        "autocorrelation must start with lag 0, which is real, positive and the largest; give "
        "only the lags from 0 on");
    energy = raw_energy = double(first) * setting.constellation.scale;
    matched.taps = {float(1 / energy)};
    peak = 0;
    for (const sample lag : given) {
        s.push_back((setting.constellation.real ? sample(lag.real()) : lag) / first);
        peak += 2 * std::abs(lag) * setting.constellation.scale * setting.constellation.peak;
    }
}

void given_channel::choose_memory(const channel_setting& setting)
{
    const unsigned exact = memory_within(s, 1e-9);
    // Interference 30 dB below QPSK's, or as far below another constellation's gap, does not
    // matter.
    const double negligible = 5e-4 * setting.constellation.gap_squared;
    const auto states = [&](unsigned lags) {
        return std::pow(double(setting.constellation.points.size()), lags);
    };
    if (setting.memory) {
        memory = *setting.memory;
    } else if (setting.sps == 1 && setting.whitener.size() == 1 && states(exact) <= cheap_states) {
        memory = exact;
    } else {
        memory = memory_within(s, negligible);
        if (setting.whitener.size() > 1) {
            // The whitener's long tail alone must not make the trellis impractical.
            const unsigned own = memory_within(
                autocorrelation_of(given, setting.sps, setting.constellation.real), negligible);
            while (memory > own && states(memory) > practical_states)
                --memory;
        }
    }
    searched = memory;
    d_exact_memory = exact;
}

void given_channel::analyse(prefilter_designer& designer, const channel_setting& setting,
                            double noise, unsigned max_memory, std::size_t grid) const
{
    std::vector<sample> scaled(pulse.empty() ? s : std::vector<sample>());
    for (sample& lag : scaled)
        lag *= float(energy);
    designer.analyse({pulse,
                      setting.sps,
                      {},
                      scaled,
                      setting.constellation.real,
                      noise * energy,
                      noise_floor * setting.constellation.gap_squared},
                     max_memory, grid);
}

double given_channel::shortening_loss(const channel_setting& setting, unsigned shortened) const
{
    constexpr double gaps_in_noise = 24; // A slicer then errs about once in a thousand symbols.
    const unsigned whole = std::max(shortened, std::min(memory, longest_memory));
    prefilter_designer designer;
    analyse(designer, setting, setting.constellation.gap_squared / gaps_in_noise, whole,
            std::bit_ceil(grid_per_lag / 2 * std::max<std::size_t>(s.size(), whole + 1)));
    return designer.errors()[shortened] / designer.errors().back();
}

prefilter given_channel::design(const channel_setting& setting, observation form, double noise,
                                std::size_t most_ahead) const
{
    prefilter result{matched, {s, 0, float(noise)}};
    if (is_exact(form)) {
        result.model.taps.resize(memory + 1);
        return result;
    }
    if (searched < memory)
        form = observation::whitened;
    prefilter_designer designer;
    // The filter must reach as far as the pulse and its own decay on both sides. A lone echo makes
    // it a comb, whose teeth must not straddle the sixteenth of the grid that shows wrapping.
    std::size_t grid = std::bit_ceil(std::max<std::size_t>(
        least_grid, std::max<std::size_t>(
                        4 * s.size(),
                        grid_per_lag * std::max(memory + 1, memory_within(s, weakest_echo) + 1))));
    do {
        analyse(designer, setting, noise, memory, grid);
        designer.design(memory, form, form == observation::matched ? matched_tail : whitened_tail,
                        result);
    } while (result.wraps && (grid *= 2) <= most_grid);
    filter_taps& filter = result.filter;
    filter.taps.resize(filter.back + std::min(filter.ahead(), std::max(most_ahead, pulse.size())));
    return result;
}

} // namespace gr::mlse
