// SPDX-License-Identifier: GPL-3.0-or-later
#include "sync/sync_detector.h"

#include "dsp/pulses.h"
#include "dsp/sample_sums.h"
#include "dsp/vector_ops.h"

#include <bit>
#include <numbers>
#include <numeric>

namespace gr::mlse
{
namespace
{
constexpr std::int64_t pulse_margin = 1; // Symbols of the marker's pulses kept beyond its ends.
}

sync_detector::sync_detector(const signal_model& signal)
    : d_signal(signal), d_length((signal.sync_length + 2 * pulse_margin) * signal.sps),
      d_lead((pulse_margin - signal.sync_first) * signal.sps),
      d_fft(std::bit_ceil(std::size_t(std::max<std::int64_t>(256, 3 * d_length)))),
      d_hop(std::int64_t(d_fft.size()) - d_length)
{
    std::vector<sample> impulses(d_length), sync_word;
    for (std::int64_t k = 0; k < signal.sync_length; ++k)
        impulses[(k + pulse_margin) * signal.sps] =
            signal.training()[signal.sync_first + k] -
            (signal.config.rotation == 0 ? signal.constellation.mean : 0);
    smooth(signal.shapes[0], impulses, sync_word);
    const float scale = 1 / (std::sqrt(energy(sync_word) + 1e-20F) * float(d_fft.size()));

    // Half way between two frequencies the peak loses 1.3 dB.
    const auto symbols = double(signal.sync_length);
    const int count = 1 + 2 * int(std::ceil(signal.config.max_cfo * symbols / 0.6 - 0.5));
    d_passband.resize(d_fft.size());
    for (int i = 0; i < count; ++i) {
        const double cfo = signal.config.max_cfo * (2 * i + 1 - count) / count;
        d_frequencies.push_back(2 * std::numbers::pi * cfo / double(signal.sps));
        std::ranges::copy(sync_word, d_fft.in().begin());
        rotate(d_fft.in().first(sync_word.size()), 0, d_frequencies.back());
        std::vector<sample>& spectrum = d_sync_spectra.emplace_back();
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

void sync_detector::restart(std::int64_t position)
{
    d_next = position;
    d_found.clear();
}

std::int64_t sync_detector::searched() const
{
    return d_found.empty() ? d_next : d_found.front().position;
}

std::int64_t sync_detector::scan_needs() const
{
    const bool partial = d_signal.frame.training().size() > d_signal.sync_length;
    return std::max(d_next - d_lead + std::int64_t(d_fft.size()),
                    partial ? d_next + d_hop + d_signal.frame.training().size() * d_signal.sps : 0);
}

/// The squared correlation at each position from `first` on, over what chance would give there.
void sync_detector::measure(const sampler& source, std::int64_t first)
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
    offset_and_scale(held, &in[end - std::ssize(held)], dc_offset(held), 1 / std::sqrt(power),
                     1e4F);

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

    for (std::size_t i = 0; i < d_sync_spectra.size(); ++i) {
        multiply(d_spectrum, d_sync_spectra[i].data(), in.data());
        keep_strongest(d_fft.inverse().first(d_hop), float(i), d_strength.data(),
                       d_best_frequency.data());
    }
    for (std::int64_t n = 0; n < d_hop; ++n) {
        const double local = d_running_energy[n + d_length] - d_running_energy[n] + 1e-10 * total;
        d_strength[n] /= float(local * (share / double(d_length)));
    }
}

correlation_peak sync_detector::peak_at(std::int64_t first, std::size_t index) const
{
    return {first + std::int64_t(index), d_frequencies[std::size_t(d_best_frequency[index])],
            d_strength[index]};
}

void sync_detector::scan(const sampler& source)
{
    measure(source, d_next);
    const std::int64_t near = 3 * d_signal.sps;
    for (std::int64_t n = 0; n < d_hop; ++n) {
        if (!(d_strength[n] > d_threshold) ||
            *std::max_element(&d_strength[std::max(n - near, std::int64_t(0))],
                              &d_strength[std::min(n + near, d_hop - 1)] + 1) > d_strength[n])
            continue;
        d_found.push_back(peak_at(d_next, n));
        if (d_signal.frame.training().size() > d_signal.sync_length)
            d_found.back().strength = over_whole_training(source, d_found.back());
    }
    d_next += d_hop;
}

/// Training that repeats itself matches the marker in several places, but only once as a whole.
float sync_detector::over_whole_training(const sampler& source, const correlation_peak& found) const
{
    const std::int64_t length = std::min<std::int64_t>(d_signal.frame.training().size(), 4096),
                       part = 32;
    const std::span<const sample> held =
        source.raw(found.position, found.position + length * d_signal.sps);
    const sample dc = mean(held);
    std::vector<sample> picked(length);
    const std::int64_t missing = std::min(found.position + length * d_signal.sps, source.stop()) -
                                 found.position - std::ssize(held);
    for (std::int64_t k = 0; k < length; ++k)
        if (const std::int64_t n = k * d_signal.sps - missing; n >= 0 && n < std::ssize(held))
            picked[k] = held[n] - dc;
    rotate(picked, 0, -found.frequency * double(d_signal.sps));
    float sum = 0;
    for (std::int64_t k = 0; k < length; k += part) {
        const auto piece = std::span<const sample>(picked).subspan(k, std::min(part, length - k));
        sum += std::norm(inner(piece, &d_signal.training()[k])) / (energy(piece) + 1e-30F);
    }
    return sum;
}

std::optional<correlation_peak> sync_detector::next()
{
    if (d_found.empty())
        return {};
    const std::int64_t rivals_end =
        d_found.front().position + d_signal.frame.training().size() * d_signal.sps;
    if (d_next < rivals_end)
        return {};
    const auto best = std::ranges::max_element(
        d_found.begin(),
        std::ranges::lower_bound(d_found, rivals_end, {}, &correlation_peak::position), {},
        &correlation_peak::strength);
    const correlation_peak chosen = *best;
    d_found.erase(best);
    return chosen;
}

correlation_peak sync_detector::best_near(const sampler& source, std::int64_t hint)
{
    // The strongest path may come well after the first, which is what a hint often marks.
    const std::int64_t promised = 9 * d_signal.sps, first = hint - promised, count = 4 * promised;
    measure(source, first);
    for (std::int64_t n = 0; n < count; ++n)
        d_strength[n] = n <= 2 * promised ? d_strength[n] : 0.6F * d_strength[n];
    d_strength[promised] += 1e-6F; // On silence, the hint itself.
    return peak_at(first, std::max_element(d_strength.begin(), d_strength.begin() + count) -
                              d_strength.begin());
}

} // namespace gr::mlse
