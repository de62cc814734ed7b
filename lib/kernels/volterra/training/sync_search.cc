// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/volterra/training/sync_search.h"

#include "dsp/sample_moves.h"
#include "dsp/vector_ops.h"

#include <algorithm>
#include <array>
#include <bit>
#include <cmath>
#include <numeric>

namespace gr::mlse::volterra
{
namespace
{

/// The log of the odds against chance at one place. The first pass then raises a false alarm in one
/// step of thirty, and the search in one of a million.
constexpr double quick_rarity = 11, rarity = 22;
/// Peaks of a training that repeats itself differ by less than this factor.
constexpr float clearly_higher = 1.2F;
/// A step's samples are brought to this power, so that a short burst in silence is no spike.
constexpr double search_power = 0.1;

} // namespace

sync_search::sync_search(const sync_word& known, signal_format format, double max_cfo)
    : d_rate(format.rate), d_lead(std::int64_t(known.first) * d_rate),
      d_length(std::ssize(known.symbols) * d_rate), d_patience(d_length),
      d_threshold(known.threshold(rarity)), d_quick_threshold(known.threshold(quick_rarity)),
      d_transform(std::make_shared<fft<float>>(std::bit_ceil(std::size_t(4 * d_length)))),
      d_word(reference_for(known.symbols, format))
{
    std::vector<sample> products(known.symbols.size() - 1);
    for (std::size_t n = 0; n < products.size(); ++n)
        products[n] = known.symbols[n + 1] * std::conj(known.symbols[n]);
    const sample mean = std::reduce(products.begin(), products.end()) / float(products.size());
    for (sample& product : products)
        product -= mean;
    d_products = reference_for(products, {d_rate, 0});

    // Half a cycle over the sync word from one frequency to the next loses under 1 dB between them.
    const int spacing = int(std::int64_t(span()) / (2 * d_length));
    const int steps = int(std::lround(max_cfo / d_rate * double(span()) / spacing));
    for (int step = -steps; step <= steps; ++step)
        d_shifts.push_back(step * spacing);
}

sync_search::reference sync_search::reference_for(std::span<const sample> symbols,
                                                  signal_format format)
{
    const auto scale = float(1 / (std::sqrt(energy(symbols) + 1e-12) * double(span())));
    const bool real = std::ranges::all_of(symbols, [](sample s) { return s.imag() == 0; });
    reference spectra;
    for (std::size_t image = 0; image < (real ? 1 : 2); ++image) {
        std::ranges::fill(d_transform->in(), sample());
        for (std::int64_t n = 0; n < std::ssize(symbols); ++n)
            d_transform->in()[n * d_rate] = (image ? std::conj(symbols[n]) : symbols[n]) *
                                            phasor(format.carrier_phase(n)) * scale;
        for (const sample bin : d_transform->forward())
            spectra[image].push_back(std::conj(bin));
    }
    return spectra;
}

std::vector<std::int64_t> sync_search::step(const sample* samples)
{
    const std::span raw(samples, span());
    const moments input = measure(raw);
    std::ranges::transform(raw, d_transform->in().begin(),
                           level{input.mean, level_for(input, span(), search_power).gain});
    const std::span<const sample> in = d_transform->in();
    std::vector<double> running(span() + d_rate); // The energy of the samples that meet symbols.
    for (std::size_t i = 0; i < span(); ++i)
        running[i + d_rate] = running[i] + std::norm(in[i]);
    std::vector<float> heights = correlate(d_word, d_shifts);
    for (std::size_t i = 0; i < heights.size(); ++i)
        heights[i] /= float(running[i + d_length] - running[i] + 1e-6);
    return pick_peaks(heights);
}

// A clear signal has a steady power, so one energy serves for every alignment: that of the
// stronger of the samples within a symbol.
std::vector<std::int64_t> sync_search::quick_step(const sample* samples, level input_level)
{
    const std::span<sample> in = d_transform->in();
    copy_limited({samples, span()}, in.data(), std::numeric_limits<float>::max());
    offset_and_scale(in, in.data(), input_level.offset, input_level.gain, std::sqrt(level::spike));
    std::vector<sample> earlier(in.begin(), in.end() - d_rate);
    for (sample& x : earlier)
        x = std::conj(x);
    multiply(earlier, &in[d_rate], earlier.data());
    std::ranges::copy(earlier, in.begin());
    const std::span on_symbols = std::span(earlier).first(span() / d_rate - 1);
    pick(in.data(), d_rate, on_symbols);
    const float first = energy(on_symbols);
    const float stronger = std::max(first, energy(in) - first);
    const auto limit = float(d_quick_threshold * stronger * double(d_length) / double(span()));
    const auto passes = [limit](float height) { return height > limit; };
    return std::ranges::count_if(correlate(d_products, std::array{0}), passes) > 0 ? step(samples)
                                                                                   : skip();
}

std::vector<std::int64_t> sync_search::skip()
{
    d_thorough_from = d_next + std::int64_t(alignments());
    if (d_height > 0)
        return pick_peaks(std::vector<float>(alignments()));
    d_next = d_thorough_from;
    return {};
}

void sync_search::rewind(std::int64_t start)
{
    if (start + d_lead >= d_thorough_from)
        return;
    d_next = d_thorough_from = start + d_lead;
    d_height = 0;
}

std::vector<std::int64_t> sync_search::pick_peaks(std::span<const float> heights)
{
    std::vector<std::int64_t> starts;
    for (const float height : heights) {
        // A training that repeats itself has several equal peaks, and the first is the start.
        const bool same_peak = d_next - d_peak <= start_tolerance * d_rate;
        if (height > d_threshold && height > d_height * (same_peak ? 1.F : clearly_higher)) {
            d_height = height;
            d_peak = d_next;
        }
        if (++d_next - d_peak >= d_patience && d_height > 0) {
            starts.push_back(d_peak - d_lead);
            d_height = 0;
        }
    }
    return starts;
}

/// The squared correlation of the transform's input at each alignment, at its best shift.
std::vector<float> sync_search::correlate(const reference& pattern, std::span<const int> shifts)
{
    const std::span<sample> in = d_transform->in();
    const std::span<const sample> forward = d_transform->forward();
    const std::vector<sample> bins(forward.begin(), forward.end());
    std::vector<float> best(alignments());
    for (const std::vector<sample>& spectrum : pattern) {
        for (const int shift : spectrum.empty() ? std::span<const int>() : shifts) {
            const std::size_t first = wrapped(shift, std::int64_t(span())), rest = span() - first;
            multiply(std::span(spectrum).first(rest), &bins[first], in.data());
            multiply(std::span(spectrum).last(first), bins.data(), in.data() + rest);
            keep_strongest(d_transform->inverse().first(best.size()), 0, best.data());
        }
    }
    return best;
}

} // namespace gr::mlse::volterra
