// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/volterra/training/acquisition.h"

#include <algorithm>
#include <bit>
#include <numeric>

namespace gr::mlse::volterra
{
namespace
{

constexpr std::size_t longest_sync_word = 256;

std::vector<sample> centred(std::span<const sample> symbols)
{
    const sample mean =
        std::accumulate(symbols.begin(), symbols.end(), sample()) / float(symbols.size());
    std::vector<sample> result(symbols.size());
    std::ranges::transform(symbols, result.begin(), [&](sample s) { return s - mean; });
    return result;
}

float energy_of(std::span<const sample> values)
{
    return float(mean_power(values) * double(values.size()));
}

/// The highest sidelobe of the autocorrelation, or the part that is silent if that is more.
float ambiguity(std::span<const sample> symbols)
{
    const std::vector<sample> values = centred(symbols);
    const float energy = energy_of(values) + 1e-12F;
    float worst = float(std::ranges::count(symbols, sample())) / float(symbols.size());
    for (std::size_t lag = 1; lag <= std::min<std::size_t>(32, values.size() / 2); ++lag) {
        sample sum;
        for (std::size_t n = lag; n < values.size(); ++n)
            sum += values[n] * std::conj(values[n - lag]);
        worst = std::max(worst, std::abs(sum) / energy);
    }
    return worst;
}

/// The squared correlation coefficient at each frequency, for one alignment of the sync word.
class correlator
{
public:
    correlator(const sync_word& known, double max_cfo)
        : d_known(known), d_group(std::size_t(std::clamp(0.1 / (max_cfo + 1e-9), 1.0, 8.0))),
          d_transform(std::bit_ceil(4 * (known.symbols.size() / d_group + 1))),
          d_reach(int(std::ceil(max_cfo * double(d_group * d_transform.size()))))
    {
    }

    double frequency(double bin) const
    {
        return two_pi * (bin - d_reach) / double(d_group * d_transform.size());
    }

    /// Either the symbols or their mirror image may be the stronger in the input.
    std::vector<float> spectrum(const sample* baseband, int rate, bool image)
    {
        std::ranges::fill(d_transform.in(), sample());
        float energy = 1e-12F;
        for (std::size_t n = 0; n < d_known.symbols.size(); ++n) {
            const sample x = baseband[n * rate], symbol = d_known.symbols[n];
            d_transform.in()[n / d_group] += x * (image ? symbol : std::conj(symbol));
            energy += std::norm(x);
        }
        const float scale = 1 / (energy * energy_of(d_known.symbols) + 1e-12F);
        const std::span<const sample> bins = d_transform.forward();
        std::vector<float> result;
        for (int bin = -d_reach; bin <= d_reach; ++bin)
            result.push_back(std::norm(bins[std::size_t(bin) % bins.size()]) * scale);
        return result;
    }

private:
    const sync_word& d_known;
    std::size_t d_group; ///< Symbols summed before the transform.
    fft<float> d_transform;
    int d_reach;
};

double interpolated_peak(const std::vector<float>& values)
{
    const std::size_t top = std::ranges::max_element(values) - values.begin();
    if (top == 0 || top + 1 == values.size())
        return double(top);
    const double left = values[top - 1], right = values[top + 1];
    return double(top) + (right - left) / (2 * (2 * values[top] - left - right) + 1e-30);
}

} // namespace

sync_word::sync_word(std::span<const sample> training)
{
    const std::size_t length = std::min(training.size(), longest_sync_word);
    float least = 2;
    for (std::size_t at = 0;
         at + length <= std::min<std::size_t>(training.size(), 2048) && least > 0.25F; at += 16)
        if (const float found = ambiguity(training.subspan(at, length)); found < least) {
            least = found;
            first = at;
        }
    symbols = centred(training.subspan(first, length));
    real = std::ranges::all_of(symbols, [](sample s) { return std::abs(s.imag()) < 1e-6F; });
}

double sync_word::threshold(double rarity) const
{
    return 1 - std::exp(-rarity * (real ? 2 : 1) / double(symbols.size()));
}

correlation_peak find_peak(const sync_word& known, const sample* cursor, signal_format format,
                           double max_cfo)
{
    const int reach = start_tolerance * format.rate;
    const std::span raw(cursor + known.first * format.rate - reach,
                        known.symbols.size() * format.rate + 2 * reach);
    const moments input = measure(raw);
    const level normalized = level_for(input, known.symbols.size(), 1);
    std::vector<sample> baseband(raw.size());
    for (std::size_t i = 0; i < raw.size(); ++i)
        baseband[i] =
            normalized(raw[i]) * phasor(-two_pi * format.carrier * double(i) / format.rate);

    correlator against(known, input.real && format.carrier == 0 ? 0 : max_cfo);
    std::vector<float> heights, combined;
    for (int lag = 0; lag <= 2 * reach; ++lag) {
        heights.push_back(0);
        for (const bool image : {false, true}) {
            const std::vector<float> spectrum =
                against.spectrum(&baseband[lag], format.rate, image);
            combined.resize(spectrum.size());
            for (std::size_t bin = 0; bin < spectrum.size();
                 ++bin) // Squared, so strong paths decide.
                combined[bin] += spectrum[bin] * spectrum[bin];
            heights.back() = std::max(heights.back(), std::ranges::max(spectrum));
        }
    }
    const auto top = std::ranges::max_element(heights);
    const bool certain = *top > known.threshold(12);
    return {.peak = *top > known.threshold(7) ? interpolated_peak(heights) - reach : 0,
            .near = heights[reach] > 0.5F * *top,
            .certain = certain,
            .frequency = against.frequency(interpolated_peak(combined))};
}

sync_search::sync_search(const sync_word& known, signal_format format, double max_cfo)
    : d_rate(format.rate), d_lead(std::int64_t(known.first) * d_rate),
      d_length(std::ssize(known.symbols) * d_rate), d_patience(d_length),
      d_threshold(known.threshold(22)), d_transform(std::bit_ceil(std::size_t(4 * d_length)))
{
    const double scale = 1 / (std::sqrt(energy_of(known.symbols) + 1e-12) * double(span()));
    for (std::int64_t n = 0; n < std::ssize(known.symbols); ++n)
        d_transform.in()[n * d_rate] =
            known.symbols[n] * phasor(format.carrier_phase(n)) * float(scale);
    for (const sample bin : d_transform.forward())
        d_spectrum.push_back(std::conj(bin));
    // Half a cycle over the sync word from one frequency to the next loses under 1 dB between them.
    const int spacing = int(std::int64_t(span()) / (2 * d_length));
    const int steps = int(std::lround(max_cfo / d_rate * double(span()) / spacing));
    for (int step = -steps; step <= steps; ++step)
        d_shifts.push_back(step * spacing);
}

void sync_search::step(const sample* samples, std::deque<std::int64_t>& starts)
{
    for (const float height : match(samples)) {
        // A training that repeats itself has several equal peaks, and the first is the start.
        const bool same_peak = d_next - d_peak <= start_tolerance * d_rate;
        if (height > d_threshold && height > d_height * (same_peak ? 1.F : 1.2F)) {
            d_height = height;
            d_peak = d_next;
        }
        if (++d_next - d_peak >= d_patience && d_height > 0) {
            starts.push_back(d_peak - d_lead);
            d_height = 0;
        }
    }
}

/// The squared correlation coefficient at each alignment, at its best frequency.
std::vector<float> sync_search::match(const sample* samples)
{
    const std::span raw(samples, span());
    const moments input = measure(raw);
    std::ranges::transform(raw, d_transform.in().begin(),
                           level{input.mean, level_for(input, span(), 0.1).gain});
    const std::vector<float> energy = energies();
    const std::span<const sample> bins = d_transform.forward();
    std::vector<sample> twice(bins.begin(), bins.end());
    twice.insert(twice.end(), bins.begin(), bins.end());
    std::vector<float> best(energy.size());
    for (const int shift : d_shifts) {
        const sample* shifted = &twice[std::size_t(shift) % span()];
        std::transform(d_spectrum.begin(), d_spectrum.end(), shifted, d_transform.in().begin(),
                       [](sample a, sample b) {
                           return sample(a.real() * b.real() - a.imag() * b.imag(),
                                         a.real() * b.imag() + a.imag() * b.real());
                       });
        const std::span<const sample> sums = d_transform.inverse();
        for (std::size_t i = 0; i < best.size(); ++i)
            best[i] = std::max(best[i], std::norm(sums[i]));
    }
    std::ranges::transform(best, energy, best.begin(), std::divides());
    return best;
}

/// The energy of the samples that meet the sync word's symbols, at each alignment.
std::vector<float> sync_search::energies()
{
    std::vector<double> running(span() + d_rate);
    for (std::size_t i = 0; i < span(); ++i)
        running[i + d_rate] = running[i] + std::norm(d_transform.in()[i]);
    std::vector<float> result(span() - d_length);
    for (std::size_t i = 0; i < result.size(); ++i)
        result[i] = float(running[i + d_length] - running[i] + 1e-6);
    return result;
}

} // namespace gr::mlse::volterra
