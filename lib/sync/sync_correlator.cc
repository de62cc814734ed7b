// SPDX-License-Identifier: GPL-3.0-or-later
#include "sync/sync_correlator.h"

#include "core/round_up.h"
#include "dsp/pulses.h"
#include "dsp/sample_products.h"
#include "dsp/sample_sums.h"
#include "dsp/vector_ops.h"
#include "sync/spectrum.h"

#include <array>
#include <bit>
#include <numbers>
#include <numeric>

namespace gr::mlse
{
namespace
{

constexpr std::int64_t pulse_margin = 1; // Symbols of the word's pulses kept beyond its ends.
/// Over this many symbols, the widest drift and clock error each lose about 1 dB.
constexpr std::int64_t longest_resolved = 96;
constexpr std::int64_t short_word = 64;
/// Cycles over the word's length between two frequencies. Half way, the peak loses 1.3 dB.
constexpr double frequency_step = 0.6;
/// Over more cycles than the first, the word or the range is long. Its sensitivity is worth less
/// than its time, and it takes the second, which loses 2.6 dB.
constexpr double many_cycles = 3.5, coarse_step = 0.84;
/// Frequencies are rounded to this part of a bin, which is at most 1/12 cycle over the word.
constexpr std::int64_t bin_parts = 4;
/// Of the word's energy, at the band's edges: 0.07 dB.
constexpr float neglected_share = 0.015F;

std::vector<sample> shaped_word(const signal_model& signal)
{
    std::vector<sample> impulses((signal.word.symbols.size() + 2 * pulse_margin) * signal.sps),
        word;
    for (std::int64_t k = 0; k < signal.word.symbols.size(); ++k)
        impulses[(k + pulse_margin) * signal.sps] =
            signal.training()[signal.word.symbols.first + k] -
            (signal.config.rotation == 0 ? signal.constellation.mean : 0);
    smooth(std::vector(signal.shapes[0].rbegin(), signal.shapes[0].rend()), impulses, word);
    return word;
}

} // namespace

sync_state correlation_peak::tuning(sample dc) const
{
    sync_state sync = tuned_to(frequency, dc);
    sync.narrow = narrow;
    sync.combining = through;
    return sync;
}

sync_correlator::sync_correlator(const signal_model& signal)
    : sync_correlator(signal, shaped_word(signal))
{
}

sync_correlator::sync_correlator(const signal_model& signal, std::span<const sample> word)
    : d_signal(signal), d_length((signal.word.symbols.size() + 2 * pulse_margin) * signal.sps),
      d_lead((pulse_margin - signal.word.symbols.first) * signal.sps),
      d_fft(std::bit_ceil(std::size_t(
          std::max<std::int64_t>(128 * std::max<std::int64_t>(signal.sps, 2), 3 * d_length)))),
      d_hop(std::int64_t(d_fft.size()) - d_length), d_word(d_fft, word, bin_parts),
      d_part_fft(std::bit_ceil(std::size_t(2 * std::min(d_length, longest_resolved * signal.sps))))
{
    add_frequencies();
    add_products(word);
}

void sync_correlator::add_frequencies()
{
    const double range = d_signal.coherent_cfo;
    const double cycles = range * double(d_signal.word.symbols.size());
    const int count =
        1 +
        2 * int(std::ceil(cycles / (cycles > many_cycles ? coarse_step : frequency_step) - 0.5));
    const double part = d_word.frequency_step();
    const std::span<const sample> centred = d_word.spectrum_at(0).first;
    const auto size = std::int64_t(d_fft.size());
    float spare = neglected_share * energy(centred);
    for (d_band = size / 2; d_band > 1; --d_band) {
        spare -= std::norm(centred[d_band - 1]) + std::norm(centred[size - d_band]);
        if (spare < 0)
            break;
    }
    d_band = std::min(round_up(d_band, std::int64_t(8)), size / 2); // Whole vectors.
    d_passband.resize(size);
    for (int i = 0; i < count; ++i) {
        const double wanted = d_signal.frequency_of(range * (2 * i + 1 - count) / count);
        d_frequencies.push_back(part * std::round(wanted / part));
        const auto [spectrum, shift] = d_word.spectrum_at(d_frequencies.back());
        for (std::int64_t bin = 0; bin < size; ++bin)
            d_passband[wrapped(bin + shift, size)] +=
                std::norm(spectrum[bin]) * (float(size) / float(count));
    }
}

void sync_correlator::add_products(std::span<const sample> word)
{
    for (std::int64_t lag = d_signal.sps; lag <= differential_lags * d_signal.sps;
         lag += d_signal.sps) {
        std::vector<sample> product(d_length - lag);
        multiply_conjugate(word.subspan(lag), word.data(), product.data());
        // A tone, or any signal's own correlation, gives a constant product. It must not match.
        offset_and_scale(product, product.data(), mean(product), 1, 1e9F);
        d_products.emplace_back(d_fft, product);
    }
    const std::int64_t length = std::min(d_length, longest_resolved * d_signal.sps);
    d_part_first = (d_length - length) / 2;
    d_part.resize(length);
    const std::span<const sample> part = word.subspan(d_part_first, length);
    offset_and_scale(part, d_part.data(), {}, 1 / std::sqrt(energy(part) + 1e-20F), 1e9F);
}

bool sync_correlator::read(sampler& source, const sync_state& sync)
{
    const std::int64_t from = d_origin.position - d_lead;
    const std::span<const sample> seen = source.read(sync, from, from + std::int64_t(d_fft.size()));
    // The level is the quietest stretch's, and the limit keeps a far louder one from drowning it in
    // the transform's rounding.
    constexpr std::size_t stretch = 128;
    d_levels.resize(seen.size() / stretch);
    energies(seen, stretch, d_levels.data());
    constexpr float widest_level = 4;
    d_is_level = std::ranges::max(d_levels) < widest_level * std::ranges::min(d_levels);
    std::erase_if(d_levels, [](float level) { return !(level > 1e-34F); });
    if (d_levels.empty())
        return false;
    d_samples.resize(seen.size());
    offset_and_scale(seen, d_samples.data(), {}, std::sqrt(stretch / std::ranges::min(d_levels)),
                     3e3F);
    std::ranges::copy(d_samples, d_fft.in().begin());
    const std::span<const sample> spectrum = d_fft.forward();
    d_spectrum.assign(spectrum.begin(), spectrum.end());
    return true;
}

/// Symbols with a mean send much of their power as a carrier, which would hide the word.
void sync_correlator::remove_carrier()
{
    const auto size = std::int64_t(d_spectrum.size()), around = size / (24 * d_signal.sps);
    const auto power = [](sample bin) { return std::norm(bin); };
    const std::int64_t line = std::ranges::max_element(d_spectrum, {}, power) - d_spectrum.begin();
    d_levels.clear();
    for (std::int64_t bin = line - 3 * around; bin <= line + 3 * around; ++bin)
        d_levels.push_back(power(d_spectrum[wrapped(bin, size)]));
    std::ranges::nth_element(d_levels, d_levels.begin() + 3 * around);
    // Noise passes four times its median in one bin of 16.
    const float most = 4 * d_levels[3 * around];
    for (std::int64_t bin = line - around; bin <= line + around; ++bin)
        if (sample& value = d_spectrum[wrapped(bin, size)]; power(value) > most)
            value = 0;
    std::ranges::copy(d_spectrum, d_fft.in().begin());
    offset_and_scale(d_fft.inverse(), d_samples.data(), {}, 1 / float(size), 1e9F);
}

bool sync_correlator::has_spectral_peak()
{
    // A tone with a quarter of the power passes this, and a signal of a few paths seldom does.
    constexpr std::size_t bands = 32;
    constexpr float peak_to_mean = 7.5F;
    std::array<float, bands> powers{};
    energies(d_spectrum, d_spectrum.size() / bands, powers.data());
    return std::ranges::max(powers) * bands >
           peak_to_mean * std::reduce(powers.begin(), powers.end());
}

bool sync_correlator::load(sampler& source, std::int64_t first, double frequency,
                           const beam& through)
{
    d_origin = {first, frequency, 0, false, through, {}};
    sync_state sync = d_origin.tuning(
        dc_offset(source.raw(window(first).first - 128 * d_signal.sps, window(first).end)));
    if (!read(source, sync))
        return false;
    d_origin.narrow = sync.narrow = has_strong_neighbour(d_signal, d_spectrum);
    if (sync.narrow && !read(source, sync))
        return false;

    if (d_signal.has_mean())
        remove_carrier();
    measure_power();
    return true;
}

/// Under the word, at each position.
void sync_correlator::measure_power()
{
    d_levels.assign(d_samples.size(), 0);
    add_powers(d_samples, d_levels.data());
    d_inverse_power.resize(d_hop);
    sliding_sums(d_levels, d_length, d_inverse_power);
    const float least = 1e-10F * energy(d_samples) + 1e-20F;
    for (const auto length = float(d_length); float& power : d_inverse_power)
        power = length / (power + least);
}

std::span<const float> sync_correlator::coherent()
{
    d_strength.resize(d_hop);
    d_strongest.assign(d_hop, 0);
    // A band with sharp edges would smear a loud stretch over a quiet one.
    const std::int64_t band = d_is_level ? d_band : std::int64_t(d_fft.size()) / 2;
    d_word.search(d_fft, d_spectrum, d_frequencies, band, d_strongest);
    // Input that lies within the signal's band correlates more, by chance, than white noise does.
    std::array<float, 8> passed{};
    for (std::size_t f = 0; f < d_spectrum.size(); f += passed.size())
        for (std::size_t i = 0; i < passed.size(); ++i)
            passed[i] += d_passband[f + i] * std::norm(d_spectrum[f + i]);
    float colour =
        std::max(std::reduce(passed.begin(), passed.end()) / (energy(d_samples) + 1e-20F), 0.05F);
    // A short word in a narrow channel has little to spare, and the acquisition is left to judge
    // it.
    if (colour > 1 && d_signal.word.symbols.size() < short_word)
        colour = std::sqrt(colour);
    for (std::int64_t n = 0; n < d_hop; ++n)
        d_strength[n] = d_strongest[n] * d_inverse_power[n] * (1 / colour);
    return d_strength;
}

correlation_peak sync_correlator::coherent_peak(std::int64_t index) const
{
    return {
        d_origin.position + index, d_origin.frequency + d_frequencies[label_of(d_strongest[index])],
        d_strength[index],         d_origin.narrow,
        d_origin.through,          {}};
}

std::span<const float> sync_correlator::differential(std::int64_t lags)
{
    d_differential.assign(d_hop, 0);
    const std::span<sample> in = d_fft.in();
    for (std::int64_t lag = 0; const word_correlator& product : std::span(d_products).first(lags)) {
        lag += d_signal.sps;
        multiply_conjugate(std::span(d_samples).subspan(lag), d_samples.data(), in.data());
        std::ranges::fill(in.last(lag), sample{});
        add_powers(product.correlate(d_fft, d_fft.forward()).first(d_hop), d_differential.data());
    }
    // Where the samples are 50 dB under their mean, the products are the transform's rounding.
    const float most = 1e5F * float(d_samples.size()) / energy(d_samples);
    for (std::int64_t n = 0; n < d_hop; ++n)
        d_differential[n] *=
            d_inverse_power[n] < most ? d_inverse_power[n] * d_inverse_power[n] : 0;
    // White noise gives 1 for each lag. Other signals give more, and so does the word beside its
    // peak.
    constexpr float spare = 1.15F;
    const float usual =
        std::reduce(d_differential.begin(), d_differential.end()) / (spare * float(d_hop * lags));
    if (usual > 1 && !d_signal.word.line && !d_signal.word.chirp)
        for (float& strength : d_differential)
            strength *= 1 / usual;
    return d_differential;
}

correlation_peak sync_correlator::resolve(std::int64_t index, double low, double high)
{
    const auto size = std::int64_t(d_part_fft.size());
    const double step = 2 * std::numbers::pi / double(size);
    const auto part_at = [&](std::int64_t at) {
        return std::span<const sample>(d_samples).subspan(at + d_part_first, d_part.size());
    };
    correlation_peak best = d_origin;
    const std::int64_t beside = d_signal.sps > 1 ? 1 : 0;
    for (std::int64_t at = std::max<std::int64_t>(index - beside, 0); at <= index + beside; ++at) {
        multiply_conjugate(part_at(at), d_part.data(), d_part_fft.in().data());
        const std::span<const sample> lines = d_part_fft.forward();
        for (std::int64_t bin = std::llround(low / step), last = std::llround(high / step);
             bin <= last; ++bin)
            if (const float power = std::norm(lines[wrapped(bin, size)]); power > best.strength) {
                best.position = d_origin.position + at;
                best.frequency = d_origin.frequency + double(bin) * step;
                best.strength = power;
            }
    }
    // Neighbouring samples that are alike, as the word's are, correlate more by chance.
    const std::span<const sample> part = part_at(index);
    const float power = energy(part) + 1e-20F;
    float colour = 1;
    for (std::int64_t lag = 1; lag < d_signal.sps; ++lag)
        colour += 2 * std::abs(inner(part.subspan(lag), part.data())) / power *
                  std::abs(inner(std::span(d_part).subspan(lag), d_part.data()));
    best.strength *= float(part.size()) / (power * colour);
    return best;
}

} // namespace gr::mlse
