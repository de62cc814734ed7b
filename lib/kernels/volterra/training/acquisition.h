// SPDX-License-Identifier: GPL-3.0-or-later
// Finds the training sequence in time and frequency.
#pragma once

#include "dsp/fft.h"
#include "kernels/volterra/signal.h"

#include <deque>

namespace gr::mlse::volterra
{

/// A start is looked for this many symbols on each side of where it is said to be.
constexpr int start_tolerance = 8;

/// The part of the training to correlate with: the first that is not silence or a short pattern
/// repeated. Its mean is removed, so an offset in the input does not correlate.
struct sync_word {
    explicit sync_word(std::span<const sample> training);

    std::size_t end() const { return first + symbols.size(); }
    /// The squared correlation coefficient that chance passes with the probability exp(-rarity).
    double threshold(double rarity) const;

    std::size_t first = 0;
    std::vector<sample> symbols;
    bool real = true;
};

struct correlation_peak {
    double peak = 0;      ///< Working samples from the given cursor to the strongest path.
    bool near = true;     ///< The given cursor is itself on a strong path.
    bool certain = false; ///< Chance would hardly correlate so well.
    double frequency = 0; ///< Radians per symbol.
};

/// Looks around `cursor`, the supposed first symbol of the training.
correlation_peak find_peak(const sync_word& known, const sample* cursor, signal_format format,
                           double max_cfo);

/// Looks everywhere, by a correlation for each of a row of frequencies.
class sync_search
{
public:
    sync_search(const sync_word& known, signal_format format, double max_cfo);

    /// A step reads `span()` working samples from index `next()`.
    std::int64_t next() const { return d_next; }
    std::size_t span() const { return d_transform.size(); }
    /// Every start before this working sample has been found.
    std::int64_t settled() const { return d_next - d_lead - d_patience; }

    void step(const sample* samples, std::deque<std::int64_t>& starts);

private:
    std::vector<float> match(const sample* samples);
    std::vector<float> energies();

    int d_rate;
    std::int64_t d_lead;     ///< Working samples from the training's start to the sync word.
    std::int64_t d_length;   ///< Of the sync word, in working samples.
    std::int64_t d_patience; ///< How long a peak waits for a higher one.
    double d_threshold;
    fft<float> d_transform;
    std::vector<sample> d_spectrum; ///< The sync word's, conjugated.
    std::vector<int> d_shifts;      ///< The frequencies to try, in bins.
    std::int64_t d_next = 0;
    std::int64_t d_peak = 0;
    float d_height = 0;
};

} // namespace gr::mlse::volterra
