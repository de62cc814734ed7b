// SPDX-License-Identifier: GPL-3.0-or-later
// Correlates a stretch of samples with a known word by FFT, at every position and at any frequency.
// The samples are transformed once, and each frequency then takes one inverse transform.
#pragma once

#include "dsp/fft.h"

#include <gnuradio/mlse/kernel/fields.h>

namespace gr::mlse
{

/// Frequencies are in radians per sample. The word is scaled to unit energy. Every `transform` must
/// have the size of the first, and its input is overwritten.
class word_correlator
{
public:
    /// Frequencies will be rounded to a bin over `bin_parts`, which is a power of two.
    word_correlator(fft<float>& transform, std::span<const sample> word,
                    std::int64_t bin_parts = 1);

    double frequency_step() const;

    /// A conjugate spectrum of the word, and the bins by which it must move up to this frequency.
    std::pair<std::span<const sample>, std::int64_t> spectrum_at(double frequency) const;

    /// The correlation at each position of the samples that have this spectrum, around a circle.
    /// It lasts until the next transform.
    std::span<const sample> correlate(fft<float>& transform,
                                      std::span<const sample> spectrum) const;

    /// Raises each of `powers` to the squared correlation at that position, at each frequency in
    /// turn. Where it does, `label_of` then gives the frequency's index. Only the word's bins
    /// within `band` of 0 count.
    void search(fft<float>& transform, std::span<const sample> spectrum,
                std::span<const double> frequencies, std::int64_t band,
                std::span<float> powers) const;

private:
    std::int64_t d_size;
    /// At each fraction of a bin, so that any other frequency is a shift.
    std::vector<std::vector<sample>> d_spectra;
};

} // namespace gr::mlse
