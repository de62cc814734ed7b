// SPDX-License-Identifier: GPL-3.0-or-later
// Finds the training sequence in time and frequency.
#pragma once

#include "dsp/fft.h"
#include "kernels/volterra/signal.h"

namespace gr::mlse::volterra
{

/// A start is looked for this many symbols on each side of where it is said to be.
constexpr int start_tolerance = 8;
constexpr std::size_t longest_sync_word = 256;

/// The part of the training to correlate with: the first that is not silence or a short pattern
/// repeated. Its mean is removed, so an offset in the input does not correlate.
///
/// The receiver chooses otherwise. It takes the end of a chirp, for which decisions here would wait
/// 765 symbols longer on one of 1021.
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
    double peak = 0;        ///< Working samples from the given cursor to the strongest path.
    float height = 0;       ///< That path's squared correlation coefficient.
    bool near = true;       ///< The given cursor is itself on a strong path.
    bool certain = false;   ///< Chance would hardly correlate so well.
    bool doubted = false;   ///< Yet it may be data, and must prove itself by a fit that gives lock.
    double frequency = 0;   ///< Radians per symbol.
    std::vector<int> paths; ///< Like `peak`, to each path of over half its power.
};

/// Looks around `cursor`, the supposed first symbol of the training.
correlation_peak find_peak(const sync_word& known, const sample* cursor, signal_format format,
                           double max_cfo);

} // namespace gr::mlse::volterra
