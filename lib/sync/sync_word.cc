// SPDX-License-Identifier: GPL-3.0-or-later
#include "sync/sync_word.h"

#include "dsp/fft.h"
#include "dsp/sample_products.h"
#include "dsp/vector_ops.h"

#include <algorithm>
#include <bit>
#include <numbers>
#include <numeric>

namespace gr::mlse
{
namespace
{

constexpr std::size_t longest_sync_word = 192;
/// A longer training's chirp is not looked for, nor a sync word further in.
constexpr std::size_t longest_examined = 4096;
/// Sidelobes that are low enough, in a long word and in a short one.
constexpr float good_when_long = 0.3F, good_when_short = 0.4F;
/// A later or shorter part must lower the sidelobe by this factor.
constexpr float clearly_lower = 0.85F;

/// The largest autocorrelation away from lag 0, as a share of that.
float sidelobe(std::span<const sample> sync_word, sample mean)
{
    std::vector<sample> padded(2 * sync_word.size()), lags(sync_word.size() / 2);
    offset_and_scale(sync_word, padded.data(), mean, 1, 1e9F);
    correlate(std::span(padded).first(sync_word.size()), padded.data(), lags);
    float worst = 0;
    for (const sample lag : std::span(lags).subspan(1))
        worst = std::max(worst, std::abs(lag));
    return lags[0].real() > 0 ? worst / lags[0].real() : 1;
}

/// The longest and earliest part with low sidelobes, or failing that the best.
std::span<const sample> best_sync_word(std::span<const sample> training, sample mean)
{
    const std::size_t reach = std::min<std::size_t>(training.size(), longest_examined);
    std::span<const sample> best = training.first(std::min(reach, longest_sync_word));
    float least = sidelobe(best, mean);
    for (std::size_t length = best.size(); length >= 24; length = length * 2 / 3)
        for (std::size_t next = 0; next < reach - length + 16; next += 16) {
            if (least < (length > 64 ? good_when_long : good_when_short))
                return best;
            const std::span<const sample> part =
                training.subspan(std::min(next, reach - length), length);
            if (const float found = sidelobe(part, mean); found < clearly_lower * least) {
                least = found;
                best = part;
            }
        }
    return best;
}

/// The earliest part that nothing before it resembles, or failing that the best.
symbol_range best_mark(std::span<const sample> training, sample mean)
{
    const std::int64_t reach = std::min(std::ssize(training), std::int64_t(longest_examined)),
                       length = std::min<std::int64_t>(reach, 64);
    std::vector<sample> padded(length + reach), likeness;
    offset_and_scale(training.first(reach), &padded[length], mean, 1, 1e9F);
    symbol_range best{0, length};
    float least = 2;
    for (std::int64_t next = 0; next < reach - length + 16 && least > good_when_short; next += 16) {
        const std::int64_t first = std::min(next, reach - length);
        likeness.resize(length + first + 1);
        correlate(std::span(padded).subspan(length + first, length), padded.data(), likeness);
        float worst = 0;
        for (const sample earlier : std::span(likeness).first(length + first))
            worst = std::max(worst, std::abs(earlier) / (likeness.back().real() + 1e-9F));
        if (worst < clearly_lower * least) {
            least = worst;
            best = {first, first + length};
        }
    }
    return best;
}

/// The frequency of a part that repeats, such as a tone or 0101, if it holds much of the energy.
std::optional<double> strongest_line(std::span<const sample> symbols)
{
    constexpr float least_gain = 12; // Over the mean of the spectrum. Random symbols reach about 7.
    fft<float> transform(std::bit_ceil(4 * symbols.size()));
    std::ranges::fill(transform.in(), sample{});
    std::ranges::copy(symbols, transform.in().begin());
    const std::span<const sample> spectrum = transform.forward();
    const auto line =
        std::ranges::max_element(spectrum, {}, [](sample bin) { return std::norm(bin); });
    if (std::norm(*line) < least_gain * energy(symbols))
        return {};
    return 2 * std::numbers::pi * double(line - spectrum.begin()) / double(spectrum.size());
}

} // namespace

// A delay is an alias if the training times its delayed conjugate is a tone.
std::optional<sync_word::alias> nearest_alias(std::span<const sample> training)
{
    if (training.size() > longest_examined)
        return {};
    for (std::size_t delay = 1; delay <= 32 && 4 * delay < training.size(); ++delay) {
        std::vector<sample> beat(training.size() - delay);
        multiply_conjugate(training.subspan(delay), training.data(), beat.data());
        const double turn = std::arg(inner(std::span<const sample>(beat).subspan(1), beat.data()));
        rotate(beat, 0, -turn);
        const double likeness = std::abs(std::reduce(beat.begin(), beat.end())) / energy(training);
        const auto length = double(training.size());
        constexpr double least_likeness = 0.7;
        if (likeness > least_likeness && std::abs(turn) > 0.5 / length &&
            std::abs(turn) < std::numbers::pi - 0.5 / length)
            return sync_word::alias{std::int64_t(delay), turn};
    }
    return {};
}

sync_word::sync_word(std::span<const sample> training, sample mean)
{
    const std::int64_t length = std::ssize(training);
    chirp = nearest_alias(training);
    // Only data can confirm a chirp's frequency, so the part next to the data is used.
    const std::span<const sample> word =
        chirp ? training.last(std::min(training.size(), longest_sync_word))
              : best_sync_word(training, mean);
    symbols = {word.data() - training.data(), word.data() - training.data() + std::ssize(word)};
    mark = best_mark(training, mean);
    fitted.end = std::min(length, symbols.first + longest_still);
    // A slow chirp must sweep the whole band before it shows the channel.
    const double sweep = chirp ? 2 * std::numbers::pi / std::abs(chirp->turn) : 0;
    fitted.first =
        std::max<std::int64_t>(0, fitted.end - std::max(longest_still, std::int64_t(sweep)));
    if (!chirp)
        line = std::abs(mean) > 0.01F
                   ? 0
                   : strongest_line(training.subspan(fitted.first, fitted.size()));
}

} // namespace gr::mlse
