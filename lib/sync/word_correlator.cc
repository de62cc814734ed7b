// SPDX-License-Identifier: GPL-3.0-or-later
#include "sync/word_correlator.h"

#include "dsp/vector_ops.h"

#include <algorithm>
#include <numbers>

namespace gr::mlse
{

word_correlator::word_correlator(fft<float>& transform, std::span<const sample> word,
                                 std::int64_t bin_parts)
    : d_size(std::int64_t(transform.size())), d_spectra(bin_parts)
{
    const std::span<sample> shifted = transform.in().first(word.size());
    std::ranges::fill(transform.in(), sample{});
    for (std::int64_t part = 0; part < bin_parts; ++part) {
        std::ranges::copy(word, shifted.begin());
        rotate(shifted, 0, frequency_step() * double(part));
        const float scale = 1 / (std::sqrt(energy(shifted) + 1e-20F) * float(d_size));
        d_spectra[part].resize(d_size);
        std::ranges::transform(transform.forward(), d_spectra[part].begin(),
                               [scale](sample bin) { return std::conj(bin) * scale; });
    }
}

double word_correlator::frequency_step() const
{
    return 2 * std::numbers::pi / double(std::ssize(d_spectra) * d_size);
}

std::pair<std::span<const sample>, std::int64_t>
word_correlator::spectrum_at(double frequency) const
{
    const std::size_t steps =
        wrapped(std::lrint(frequency / frequency_step()), std::ssize(d_spectra) * d_size);
    return {d_spectra[steps % d_spectra.size()], steps / d_spectra.size()};
}

std::span<const sample> word_correlator::correlate(fft<float>& transform,
                                                   std::span<const sample> spectrum) const
{
    multiply(spectrum, d_spectra[0].data(), transform.in().data());
    return transform.inverse();
}

// The signal moves down instead of the word up, which changes no correlation's power.
void word_correlator::search(fft<float>& transform, std::span<const sample> spectrum,
                             std::span<const double> frequencies, std::int64_t band,
                             std::span<float> powers) const
{
    std::ranges::fill(transform.in().subspan(band, d_size - 2 * band), sample{});
    for (std::size_t i = 0; i < frequencies.size(); ++i) {
        const auto [word, shift] = spectrum_at(frequencies[i]);
        for (std::int64_t bin = -band; bin < band;) {
            const std::size_t own = wrapped(bin, d_size), moved = wrapped(bin + shift, d_size);
            const auto count =
                std::min<std::int64_t>(band - bin, d_size - std::int64_t(std::max(own, moved)));
            multiply(spectrum.subspan(moved, count), &word[own], &transform.in()[own]);
            bin += count;
        }
        keep_strongest(transform.inverse().first(powers.size()), i & label_mask, powers.data());
    }
}

} // namespace gr::mlse
