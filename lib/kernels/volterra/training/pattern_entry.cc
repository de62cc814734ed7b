// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/volterra/training/pattern_entry.h"

#include "kernels/volterra/training/recurrence.h"
#include "kernels/volterra/training/sync_search.h"

#include <algorithm>

namespace gr::mlse::volterra
{
namespace
{

/// A part of the stream holds the training if it correlates half as well as the best part does.
constexpr double least_match = 0.5;
/// The first symbols must match by themselves, or they are only what leads up to a burst.
constexpr std::size_t opening = 32;

std::vector<sample> looped(std::span<const sample> training, std::size_t first, std::size_t count)
{
    std::vector<sample> symbols(count);
    for (std::size_t n = 0; n < count; ++n)
        symbols[n] = training[(first + n) % training.size()];
    return symbols;
}

/// One sample of each symbol, off the carrier and at unit power.
std::vector<sample> baseband(const sample* stream, std::size_t count, signal_format format)
{
    const level normalized = level_for(measure({stream, count * format.rate}), count, 1);
    std::vector<sample> samples(count);
    for (std::size_t n = 0; n < count; ++n)
        samples[n] =
            normalized(stream[n * format.rate]) * phasor(-format.carrier_phase(std::int64_t(n)));
    return samples;
}

/// The gain from the symbols, or from their mirror image, to the samples.
double gain_between(std::span<const sample> samples, std::span<const sample> symbols,
                    std::size_t first, std::size_t count, double frequency)
{
    const sample mean = measure(symbols).mean;
    sample direct, image;
    float energy = 1e-9F;
    for (std::size_t n = first; n < first + std::min(count, longest_sync_word); ++n) {
        const sample x = samples[n] * phasor(-frequency * double(n)), symbol = symbols[n] - mean;
        direct += x * std::conj(symbol);
        image += x * symbol;
        energy += std::norm(symbol);
    }
    return std::max(std::abs(direct), std::abs(image)) / energy;
}

} // namespace

std::size_t entry_word_length(std::size_t training)
{
    return std::min(2 * training, longest_sync_word);
}

// This is the search for the training with the parts exchanged: the stream's first samples are the
// word, and the training is the signal in which to find it.
std::optional<std::size_t> find_offset(std::span<const sample> training, const sample* stream,
                                       signal_format format, double max_cfo)
{
    const std::size_t length = entry_word_length(training.size()), size = training.size();
    std::size_t period = period_of(training);
    if (!std::equal(training.begin() + std::ptrdiff_t(period), training.end(), training.begin()))
        period = size;
    std::size_t best = 0;
    float height = 0;
    for (int place = 0; place < format.rate; ++place) {
        const sync_word word(baseband(stream + place, length, format));
        sync_search search(word, {}, word.real ? 0 : max_cfo);
        while (search.settled() < std::int64_t(period)) {
            const std::vector<sample> part =
                looped(training.first(period), search.next(), search.span());
            for (const std::int64_t start : search.step(part.data())) {
                const std::size_t offset = std::size_t(start) % period;
                const sync_word there(looped(training.first(period), offset, length));
                const correlation_peak seen = find_peak(there, stream, format, max_cfo);
                const auto late = std::int64_t(std::floor(std::round(seen.peak) / format.rate));
                if (seen.height > height) {
                    height = seen.height;
                    best = (offset + start_tolerance * period - late) % period;
                }
            }
        }
    }
    if (best == 0)
        return {};
    // Of a training that repeats itself, only the last period is sure to lie ahead.
    return best + (size - 1 - best) / period * period;
}

std::optional<pattern_entry> confirm_entry(std::span<const sample> training, std::size_t offset,
                                           std::size_t length, const sample* stream,
                                           signal_format format, double max_cfo,
                                           correlation_peak& seen)
{
    pattern_entry entry{offset, looped(training, offset, length)};
    seen = find_peak(sync_word(entry.symbols), stream, format, max_cfo);
    if (!seen.certain)
        return {};
    entry.cursor = std::clamp(int(std::lround(seen.peak)), 0, format.rate - 1);
    seen.peak -= entry.cursor;
    const std::vector<sample> samples = baseband(stream + entry.cursor, length, format);
    const auto gain = [&](std::size_t first, std::size_t count) {
        return gain_between(samples, entry.symbols, first, count, seen.frequency);
    };
    const std::size_t head = std::min(training.size() - offset, length), rest = length - head;
    const auto firm_gain = [&](std::size_t first, std::size_t count) {
        return count >= std::min(opening, length / 2) ? gain(first, count) : 0;
    };
    const double least = least_match * std::max(firm_gain(0, head), firm_gain(head, rest));
    if (gain(0, std::min(head, opening)) < least || gain(0, head) < least)
        return {};
    if (gain(head, rest) < least)
        entry.symbols.resize(head);
    return entry;
}

} // namespace gr::mlse::volterra
