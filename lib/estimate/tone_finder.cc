// SPDX-License-Identifier: GPL-3.0-or-later
#include "estimate/tone_finder.h"

#include "dsp/sample_products.h"
#include "dsp/sample_sums.h"
#include "dsp/vector_ops.h"

#include <bit>
#include <numbers>

namespace gr::mlse
{
namespace
{
/// Symbols that are searched for a line, at least and at most, and from one search to the next.
constexpr std::int64_t fewest = 96, most = 384, between_looks = 96;
/// Of the density about it. Chance passes the first in one search of 10, and the residual must
/// agree.
constexpr float least_line = 9, plain_line = 30;
/// The share of what stands above that density nearby which is the line's own.
constexpr float purity = 0.7F;
/// The residual is summed over so many symbols, and must have this share of its power in the line.
constexpr std::int64_t piece_symbols = 64;
constexpr double least_share = 0.12;

/// A driver that repeats a sample in place of lost ones makes a line too. The lock detector must
/// still see those samples as they are.
bool holds_filler(std::span<const sample> raw)
{
    constexpr std::size_t stride = 8;
    for (std::size_t n = stride; n < raw.size(); n += stride)
        if (raw[n] != sample{} && raw[n] == raw[n - 1] && raw[n] == raw[n - 2] &&
            raw[n] == raw[n - stride])
            return true;
    return false;
}

/// Moves the onset to where the tone starts to explain the samples, and fits it from there.
void find_onset(std::span<sample> samples, tone& found)
{
    rotate(samples, 0, -found.frequency);
    sample amplitude = mean(samples.last(samples.size() / 2));
    double gain = 0, best = 0;
    for (std::int64_t n = std::ssize(samples); n-- > 0;)
        if (gain += 2 *(samples[n] * std::conj(amplitude)).real() - std::norm(amplitude);
            gain > best) {
            best = gain;
            found.onset = n;
        }
    amplitude = mean(samples.subspan(found.onset));
    found.amplitude = amplitude * sample(std::polar(1.0, found.frequency * double(found.onset)));
}
} // namespace

bool tone_finder::is_due(const sync_state& sync, std::int64_t first) const
{
    return !d_signal.has_mean() &&
           (!d_looked || std::abs(sync.position_of(double(first)) - *d_looked) >=
                             double(between_looks * d_signal.sps));
}

/// Within 0.8 of the symbol rate of `centre`.
std::optional<tone> tone_finder::strongest_line(std::span<const sample> raw, double centre)
{
    const double per_symbol = d_source.ratio() * double(d_signal.sps);
    if (!d_fft)
        d_fft.emplace(std::bit_ceil(std::size_t(2 * most * per_symbol + 8)));
    d_samples.resize(raw.size());
    const sample offset = mean(raw);
    const float level = std::sqrt(spread_about(raw, offset) / float(raw.size()));
    if (!(level > 1e-15F))
        return {};
    offset_and_scale(raw, d_samples.data(), offset, 1 / level, 1e9F);
    std::fill(std::ranges::copy(d_samples, d_fft->in().begin()).out, d_fft->in().end(), sample{});
    const std::span<const sample> spectrum = d_fft->forward();
    const std::int64_t size = std::ssize(spectrum);
    const double step = 2 * std::numbers::pi / double(size);
    const auto at = [&](std::int64_t bin) { return std::norm(spectrum[wrapped(bin, size)]); };
    const std::int64_t middle = std::llround(centre / step),
                       reach = std::llround(0.8 * double(size) / per_symbol);
    std::int64_t line = middle;
    for (std::int64_t bin = middle - reach; bin <= middle + reach; ++bin)
        line = at(bin) > at(line) ? bin : line;

    // A step in the DC offset is for the tracker to follow.
    if (std::abs(std::remainder(double(line), double(size))) <
        1.5 * double(size) / double(raw.size()))
        return {};
    std::vector<float> near;
    for (std::int64_t bin = line - reach / 5; bin <= line + reach / 5; bin += 2)
        near.push_back(at(bin));
    const auto median = near.begin() + std::ssize(near) / 2;
    std::ranges::nth_element(near, median);
    const float density = *median / std::numbers::ln2_v<float>;
    const auto excess_within = [&](double resolutions) {
        const std::int64_t bins = std::llround(resolutions * double(size) / double(raw.size()));
        float sum = 0;
        for (std::int64_t bin = line - bins; bin <= line + bins; ++bin)
            sum += at(bin) - density;
        return sum;
    };
    // A narrow band of noise has a highest line too, but much of its power lies beside that.
    if (!(at(line) > least_line * density) ||
        (at(line) > plain_line * density && excess_within(2) < purity * excess_within(8)))
        return {};
    const float below = std::sqrt(at(line - 1)), above = std::sqrt(at(line + 1)),
                bend = 2 * std::sqrt(at(line)) - below - above;
    tone found{0,
               {},
               step * (double(line) + (bend > 0 ? (above - below) / (2 * bend) : 0)),
               double(density) * level * level / double(raw.size())};
    find_onset(d_samples, found);
    // What has stopped again, such as a held sample, is no tone to follow.
    constexpr float lasting = 0.6F;
    const std::span<const sample> last =
        std::span(d_samples).last(std::min(raw.size() - found.onset, raw.size() / 3));
    if (std::abs(mean(last)) * float(raw.size() - found.onset) < lasting * std::sqrt(at(line)))
        return {};
    found.amplitude *= level;
    return found;
}

bool tone_finder::is_in(std::span<const sample> residual, double frequency)
{
    d_samples.assign(residual.begin(), residual.end());
    rotate(d_samples, 0, -frequency);
    const std::size_t piece = piece_symbols * d_signal.sps;
    double along = 0;
    for (std::size_t n = 0; n < d_samples.size(); n += piece) {
        const auto some = std::span(d_samples).subspan(n, std::min(piece, d_samples.size() - n));
        along += std::norm(mean(some)) * double(some.size());
    }
    return along > least_share * energy(d_samples);
}

bool tone_finder::run(const sync_state& sync, std::int64_t first, std::span<const sample> residual)
{
    const std::int64_t sps = d_signal.sps, piece = piece_symbols * sps;
    const double ratio = d_source.ratio();
    // In a long residual, it starts where the residual first rises to near its highest level.
    std::vector<float> levels(residual.size() / piece + 1);
    energies(residual, piece, levels.data());
    const std::int64_t skipped =
        piece * std::max<std::int64_t>(
                    std::ranges::find_if(levels, [high = std::ranges::max(levels) / 2](
                                                     float level) { return level >= high; }) -
                        levels.begin() - 1,
                    0);
    const auto start = std::int64_t(sync.position_of(double(first + skipped)));
    d_looked = sync.position_of(double(first));
    residual =
        residual.subspan(skipped).first(std::min(most * sps, std::ssize(residual) - skipped));
    const double carrier = sync.carrier_at(double(start)).slope;
    bool cancelled = false;
    for (std::size_t antenna = 0; antenna < std::size_t(d_signal.antennas); ++antenna) {
        const std::span<const sample> raw = d_source.raw(start, start + most * sps, antenna);
        if (double(raw.size()) < double(fewest * sps) * ratio || holds_filler(raw))
            continue;
        const std::optional<tone> found = strongest_line(raw, carrier / ratio);
        cancelled = (found && is_in(residual, (found->frequency * ratio - carrier) * sync.rate) &&
                     d_source.cancel(antenna, start, *found)) ||
                    cancelled;
    }
    return cancelled;
}

} // namespace gr::mlse
