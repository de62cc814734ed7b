// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/volterra/training/acquisition.h"

#include "dsp/sample_moves.h"
#include "dsp/sample_products.h"
#include "dsp/vector_ops.h"
#include "kernels/volterra/sample_loops.h"

#include <algorithm>
#include <array>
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

/// The highest sidelobe of the autocorrelation, or the part that is silent if that is more.
float ambiguity(std::span<const sample> symbols)
{
    std::vector<sample> values = centred(symbols);
    std::vector<sample> lags(std::min(sidelobe_lags, symbols.size() / 2) + 1);
    values.resize(symbols.size() + lags.size());
    correlate(std::span(values).first(symbols.size()), values.data(), lags);
    float worst = float(std::ranges::count(symbols, sample())) / float(symbols.size());
    for (const sample sidelobe : std::span(lags).subspan(1))
        worst = std::max(worst, std::abs(sidelobe) / (lags[0].real() + 1e-12F));
    return worst;
}

/// The squared correlation coefficient at each frequency, for one alignment of the sync word. A
/// few alignments at finely spaced frequencies suit this better than `word_correlator`, which takes
/// a longer transform for each frequency.
class correlator
{
public:
    correlator(const sync_word& known, double max_cfo)
        : d_images{known.symbols, known.symbols}, d_energy(energy(known.symbols)),
          d_samples(known.symbols.size()),
          d_group(std::size_t(std::clamp(cycles_in_group / (max_cfo + 1e-9), 1.0, largest_group))),
          d_transform(std::bit_ceil(4 * (known.symbols.size() / d_group + 1))),
          d_reach(int(std::ceil(max_cfo * double(d_group * d_transform.size()))))
    {
        for (sample& symbol : d_images[1])
            symbol = std::conj(symbol);
    }

    double frequency(double bin) const
    {
        return two_pi * (bin - d_reach) / double(d_group * d_transform.size());
    }

    /// Either the symbols or their mirror image may be the stronger in the input.
    std::vector<float> spectrum(const sample* baseband, int rate, bool image)
    {
        pick(baseband, rate, d_samples);
        group_inners(d_samples, d_images[image ? 1 : 0].data(), d_group, d_transform.in().data());
        const float scale = 1 / ((energy(d_samples) + 1e-12F) * d_energy + 1e-12F);
        const std::span<const sample> bins = d_transform.forward();
        std::vector<float> result(2 * d_reach + 1);
        for (int bin = -d_reach; bin <= d_reach; ++bin)
            result[bin + d_reach] = std::norm(bins[wrapped(bin, std::ssize(bins))]) * scale;
        return result;
    }

private:
    std::array<std::vector<sample>, 2> d_images;
    float d_energy;
    std::vector<sample> d_samples;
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
    std::vector<sample> baseband(raw.size());
    normalize(raw.data(), level_for(input, known.symbols.size(), 1), baseband);
    rotate(baseband, 0, -two_pi * format.carrier / format.rate);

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
