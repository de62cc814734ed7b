// SPDX-License-Identifier: GPL-3.0-or-later
#include "receiver/training_search.h"

#include "dsp/sample_sums.h"
#include "dsp/vector_ops.h"
#include "receiver/pulses.h"

#include <bit>
#include <numbers>
#include <numeric>

namespace gr::mlse
{
namespace
{
constexpr std::int64_t pulse_margin = 1; // Symbols of the marker's pulses kept beyond its ends.
}

training_search::training_search(const receiver_setup& setup)
    : d_setup(setup), d_length((setup.marker_length + 2 * pulse_margin) * setup.phases),
      d_lead((pulse_margin - setup.marker_first) * setup.phases),
      d_fft(std::bit_ceil(std::size_t(std::max<std::int64_t>(256, 3 * d_length)))),
      d_hop(std::int64_t(d_fft.size()) - d_length)
{
    std::vector<sample> impulses(d_length), marker;
    for (std::int64_t k = 0; k < setup.marker_length; ++k)
        impulses[(k + pulse_margin) * setup.phases] =
            setup.training[setup.marker_first + k] -
            (setup.config.rotation == 0 ? setup.constellation.mean : 0);
    smooth(setup.shapes[0], impulses, marker);
    const float scale = 1 / (std::sqrt(energy(marker) + 1e-20F) * float(d_fft.size()));

    // Half way between two frequencies the peak loses 1.3 dB.
    const auto symbols = double(setup.marker_length);
    const int count = 1 + 2 * int(std::ceil(setup.config.max_cfo * symbols / 0.6 - 0.5));
    d_passband.resize(d_fft.size());
    for (int i = 0; i < count; ++i) {
        const double cfo = setup.config.max_cfo * (2 * i + 1 - count) / count;
        d_frequencies.push_back(2 * std::numbers::pi * cfo / double(setup.phases));
        std::ranges::copy(marker, d_fft.in().begin());
        spin(d_fft.in().first(marker.size()), 0, d_frequencies.back());
        std::vector<sample>& spectrum = d_markers.emplace_back();
        for (const sample bin : d_fft.forward()) {
            d_passband[spectrum.size()] +=
                std::norm(bin * scale) * float(d_fft.size()) / float(count);
            spectrum.push_back(std::conj(bin) * scale);
        }
    }
    // A false trigger in about 1000 symbols if the marker is short, and in 20,000 if it is long.
    const double surprise = (symbols < 96 ? 7 : 10) + std::log(count);
    d_threshold = float(symbols * (1 - std::exp(-surprise / symbols)));
}

void training_search::restart(std::int64_t position)
{
    d_next = position;
    d_found.clear();
}

std::int64_t training_search::searched() const
{
    return d_found.empty() ? d_next : d_found.front().position;
}

std::int64_t training_search::scan_needs() const
{
    const bool partial = d_setup.training_length() > d_setup.marker_length;
    return std::max(d_next - d_lead + std::int64_t(d_fft.size()),
                    partial ? d_next + d_hop + d_setup.training_length() * d_setup.phases : 0);
}

/// The squared correlation at each position from `first` on, over what chance would give there.
void training_search::measure(const sampler& source, std::int64_t first)
{
    const std::int64_t from = first - d_lead, size = std::ssize(d_passband);
    const std::span<const sample> held = source.raw(from, from + size);
    const std::span<sample> in = d_fft.in();
    d_strength.assign(d_hop, 0);
    d_best_frequency.assign(d_hop, 0);
    // The level is the quietest stretch's, and the limit keeps a far louder one from drowning it in
    // the transform's rounding.
    constexpr std::size_t stretch = 128;
    d_levels.resize((held.size() + stretch - 1) / stretch);
    energies(held, stretch, d_levels.data());
    std::erase_if(d_levels, [](float level) { return !(level > 1e-34F); });
    if (d_levels.empty())
        return;
    const float power = std::ranges::min(d_levels) / stretch;
    std::ranges::fill(in, sample{});
    const std::int64_t end = std::min(from + size, source.stop()) - from;
    level(held, &in[end - std::ssize(held)], dc_offset(held), 1 / std::sqrt(power), 1e4F);

    d_running_energy.resize(in.size() + 1);
    for (std::size_t n = 0; n < in.size(); ++n)
        d_running_energy[n + 1] = d_running_energy[n] + std::norm(in[n]);
    const auto spectrum = d_fft.forward();
    d_spectrum.assign(spectrum.begin(), spectrum.end());
    // Input that lies within the signal's band correlates more, by chance, than white noise does.
    float passed = 0;
    for (std::size_t f = 0; f < d_spectrum.size(); ++f)
        passed += d_passband[f] * std::norm(d_spectrum[f]);
    const double total = d_running_energy.back() + 1e-20, share = std::max(passed / total, 0.05);

    for (std::size_t i = 0; i < d_markers.size(); ++i) {
        multiply(d_spectrum, d_markers[i].data(), in.data());
        keep_strongest(d_fft.inverse().first(d_hop), float(i), d_strength.data(),
                       d_best_frequency.data());
    }
    for (std::int64_t n = 0; n < d_hop; ++n) {
        const double local = d_running_energy[n + d_length] - d_running_energy[n] + 1e-10 * total;
        d_strength[n] /= float(local * (share / double(d_length)));
    }
}

candidate training_search::candidate_at(std::int64_t first, std::size_t index) const
{
    return {first + std::int64_t(index), d_frequencies[std::size_t(d_best_frequency[index])],
            d_strength[index]};
}

void training_search::scan(const sampler& source)
{
    measure(source, d_next);
    const std::int64_t near = 3 * d_setup.phases;
    for (std::int64_t n = 0; n < d_hop; ++n) {
        if (!(d_strength[n] > d_threshold) ||
            *std::max_element(&d_strength[std::max(n - near, std::int64_t(0))],
                              &d_strength[std::min(n + near, d_hop - 1)] + 1) > d_strength[n])
            continue;
        d_found.push_back(candidate_at(d_next, n));
        if (d_setup.training_length() > d_setup.marker_length)
            d_found.back().strength = over_whole_training(source, d_found.back());
    }
    d_next += d_hop;
}

/// Training that repeats itself matches the marker in several places, but only once as a whole.
float training_search::over_whole_training(const sampler& source, const candidate& found) const
{
    const std::int64_t length = std::min<std::int64_t>(d_setup.training_length(), 4096), part = 32;
    const std::span<const sample> held =
        source.raw(found.position, found.position + length * d_setup.phases);
    const sample dc = mean(held);
    std::vector<sample> picked(length);
    const std::int64_t missing = std::min(found.position + length * d_setup.phases, source.stop()) -
                                 found.position - std::ssize(held);
    for (std::int64_t k = 0; k < length; ++k)
        if (const std::int64_t n = k * d_setup.phases - missing; n >= 0 && n < std::ssize(held))
            picked[k] = held[n] - dc;
    spin(picked, 0, -found.frequency * double(d_setup.phases));
    float sum = 0;
    for (std::int64_t k = 0; k < length; k += part) {
        const auto piece = std::span<const sample>(picked).subspan(k, std::min(part, length - k));
        sum += std::norm(inner(piece, &d_setup.training[k])) / (energy(piece) + 1e-30F);
    }
    return sum;
}

std::optional<candidate> training_search::next()
{
    if (d_found.empty())
        return {};
    const std::int64_t rivals_end =
        d_found.front().position + d_setup.training_length() * d_setup.phases;
    if (d_next < rivals_end)
        return {};
    const auto best = std::ranges::max_element(
        d_found.begin(), std::ranges::lower_bound(d_found, rivals_end, {}, &candidate::position),
        {}, &candidate::strength);
    const candidate chosen = *best;
    d_found.erase(best);
    return chosen;
}

candidate training_search::best_near(const sampler& source, std::int64_t hint)
{
    // The strongest path may come well after the first, which is what a hint often marks.
    const std::int64_t promised = 9 * d_setup.phases, first = hint - promised, count = 4 * promised;
    measure(source, first);
    for (std::int64_t n = 0; n < count; ++n)
        d_strength[n] = n <= 2 * promised ? d_strength[n] : 0.6F * d_strength[n];
    d_strength[promised] += 1e-6F; // On silence, the hint itself.
    return candidate_at(first, std::max_element(d_strength.begin(), d_strength.begin() + count) -
                                   d_strength.begin());
}

} // namespace gr::mlse
