// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/volterra/training/acquisition.h"

#include <algorithm>
#include <bit>
#include <numeric>

namespace gr::mlse::volterra
{
namespace
{

/// The sync word lies within this many symbols of the training's start, at a multiple of the step.
constexpr std::size_t latest_sync_word = 2048, sync_word_step = 16;
/// Random symbols have sidelobes below this at so many lags, so no better word is looked for.
constexpr float good_ambiguity = 0.25F;
constexpr std::size_t sidelobe_lags = 32;
/// Symbols are summed before the transform over at most this many cycles of the offset, which loses
/// 0.15 dB, and never more than so many symbols.
constexpr double cycles_in_group = 0.1, largest_group = 8;
/// The log of the odds against chance, for a peak that may be used and for one that is certain.
constexpr double usable_rarity = 7, certain_rarity = 12;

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
    for (std::size_t lag = 1; lag <= std::min<std::size_t>(sidelobe_lags, values.size() / 2);
         ++lag) {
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
        : d_known(known),
          d_group(std::size_t(std::clamp(cycles_in_group / (max_cfo + 1e-9), 1.0, largest_group))),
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
         at + length <= std::min<std::size_t>(training.size(), latest_sync_word) &&
         least > good_ambiguity;
         at += sync_word_step)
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
    const bool certain = *top > known.threshold(certain_rarity);
    std::vector<int> paths;
    for (int lag = 0; lag <= 2 * reach; ++lag)
        if (heights[lag] > 0.5F * *top)
            paths.push_back(lag - reach);
    return {.peak = *top > known.threshold(usable_rarity) ? interpolated_peak(heights) - reach : 0,
            .height = *top,
            .near = heights[reach] > 0.5F * *top,
            .certain = certain,
            .frequency = against.frequency(interpolated_peak(combined)),
            .paths = std::move(paths)};
}

} // namespace gr::mlse::volterra
