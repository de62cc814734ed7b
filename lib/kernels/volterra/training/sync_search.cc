// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/volterra/training/sync_search.h"

#include "dsp/sample_moves.h"
#include "dsp/sample_sums.h"
#include "kernels/volterra/sample_loops.h"

#include <algorithm>
#include <bit>
#include <cmath>
#include <numeric>
#include <utility>

namespace gr::mlse::volterra
{
namespace
{

/// The log of the odds against chance at one place. The search then raises a false alarm in one
/// step of a million.
constexpr double rarity = 22;
/// The first pass raises one in so many steps, so that they add little to its time.
constexpr double quick_steps_per_alarm = 200;
/// Peaks of a training that repeats itself differ by less than this factor.
constexpr float clearly_higher = 1.2F;
/// A step's samples are brought to this power, so that a short burst in silence is no spike.
constexpr double search_power = 0.1;
/// The transform is this many times the sync word's length, or more.
constexpr std::size_t words_in_span = 4;

/// Without their mean, which any signal's own correlation would match.
std::vector<sample> products_of(std::span<const sample> symbols)
{
    std::vector<sample> products(symbols.size() - 1);
    for (std::size_t n = 0; n < products.size(); ++n)
        products[n] = symbols[n + 1] * std::conj(symbols[n]);
    const sample mean = std::reduce(products.begin(), products.end()) / float(products.size());
    for (sample& product : products)
        product -= mean;
    return products;
}

} // namespace

sync_search::correlators::correlators(std::span<const sample> symbols, signal_format format,
                                      std::size_t size)
    : transform(size)
{
    const bool real = std::ranges::all_of(symbols, [](sample s) { return s.imag() == 0; });
    std::vector<sample> word(symbols.size() * format.rate);
    for (int image = 0; image < (real ? 1 : 2); ++image) {
        for (std::int64_t n = 0; n < std::ssize(symbols); ++n)
            word[n * format.rate] =
                (image == 1 ? std::conj(symbols[n]) : symbols[n]) * phasor(format.carrier_phase(n));
        images.emplace_back(transform, word);
    }
}

sync_search::sync_search(const sync_word& known, signal_format format, double max_cfo, bool chirps)
    : d_rate(format.rate), d_lead(std::int64_t(known.first) * d_rate),
      d_length(std::ssize(known.symbols) * d_rate), d_patience(d_length), d_chirps(chirps),
      d_threshold(known.threshold(rarity)),
      d_word(std::make_shared<correlators>(known.symbols, format,
                                           std::bit_ceil(words_in_span * std::size_t(d_length))))
{
    d_quick_threshold = known.threshold(std::log(quick_steps_per_alarm * double(alignments())));
    d_products =
        std::make_shared<correlators>(products_of(known.symbols), signal_format{d_rate, 0}, span());
    // Half a cycle over the sync word from one frequency to the next loses under 1 dB between them.
    const int spacing = int(std::int64_t(span()) / (2 * d_length));
    const int steps = int(std::lround(max_cfo / d_rate * double(span()) / spacing));
    for (int step = -steps; step <= steps; ++step)
        d_frequencies.push_back(step * spacing * d_word->images[0].frequency_step());
}

std::vector<std::int64_t> sync_search::step(const sample* samples)
{
    auto& [transform, images, spectrum] = *d_word;
    const moments input = measure({samples, span()});
    const std::span<sample> in = transform.in();
    normalize(samples, {input.mean, level_for(input, span(), search_power).gain}, in);
    std::vector<double> running(span() + d_rate); // The energy of the samples that meet symbols.
    for (std::size_t i = 0; i < span(); ++i)
        running[i + d_rate] = running[i] + std::norm(in[i]);
    const std::span<const sample> bins = transform.forward();
    spectrum.assign(bins.begin(), bins.end());
    std::vector<float> heights(alignments());
    for (const word_correlator& image : images)
        image.search(transform, spectrum, d_frequencies, std::ssize(spectrum) / 2, heights);
    for (std::size_t i = 0; i < heights.size(); ++i)
        heights[i] /= float(running[i + d_length] - running[i] + 1e-6);
    return pick_peaks(heights);
}

// The products have a steady power, so one energy serves for every alignment: that of the stronger
// of the samples within a symbol.
std::vector<std::int64_t> sync_search::quick_step(const sample* samples, level input_level)
{
    auto& [transform, images, spectrum] = *d_products;
    const std::span<sample> in = transform.in();
    std::ranges::fill(in.last(d_rate), sample());
    neighbour_products(samples, input_level, d_rate, in.first(span() - d_rate));
    const auto spread = [](std::span<const sample> some) { return spread_about(some, mean(some)); };
    float stronger = d_rate == 1 ? spread(in) : 0;
    spectrum.resize(in.size() / d_rate);
    for (int place = 0; d_rate > 1 && place < d_rate; ++place) {
        pick(&in[place], d_rate, spectrum);
        stronger = std::max(stronger, spread(spectrum));
    }
    const double limit = d_quick_threshold * stronger * double(d_length) / double(in.size());
    const std::span<const sample> bins = transform.forward();
    spectrum.assign(bins.begin(), bins.end());
    for (const word_correlator& image : images)
        if (highest_power(image.correlate(transform, spectrum).first(alignments())) > limit)
            return step(samples);
    return skip();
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
        const bool may_move = same_peak || !d_chirps || d_height == 0; // A chirp's may be aliases.
        if (may_move && height > d_threshold &&
            height > d_height * (same_peak ? 1.F : clearly_higher)) {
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

} // namespace gr::mlse::volterra
