// SPDX-License-Identifier: GPL-3.0-or-later
// Looks everywhere for the training, upright or with its spectrum inverted.
#pragma once

#include "kernels/volterra/training/acquisition.h"
#include "sync/word_correlator.h"

#include <memory>

namespace gr::mlse::volterra
{

class sync_search
{
public:
    /// Of a word that `chirps` it finds the first alias, however weak.
    sync_search(const sync_word& known, signal_format format, double max_cfo, bool chirps = false);

    /// A step reads `span()` working samples from index `next()`.
    std::int64_t next() const { return d_next; }
    std::size_t span() const { return d_word->transform.size(); }

    /// Every start before this working sample has been found.
    std::int64_t settled() const { return d_next - d_lead - d_patience; }

    /// Correlates at each of a row of frequencies, and returns the starts that are now settled.
    std::vector<std::int64_t> step(const sample* samples);

    /// The same for a clear signal at this level, several times faster. It first correlates the
    /// products of neighbouring symbols, which no frequency offset changes.
    std::vector<std::int64_t> quick_step(const sample* samples, level input_level);

    /// Passes over a step's samples.
    std::vector<std::int64_t> skip();

    /// Goes back for starts from this working sample on, if any may have been passed over.
    void rewind(std::int64_t start);

private:
    /// Nothing here lasts from one step to the next, so copies of a search share it.
    struct correlators {
        /// For symbols that lie `format.rate` samples apart, in a transform of this size.
        correlators(std::span<const sample> symbols, signal_format format, std::size_t size);

        fft<float> transform;
        std::vector<word_correlator> images; ///< Upright and mirrored, unless they are the same.
        std::vector<sample> spectrum;
    };

    std::vector<std::int64_t> pick_peaks(std::span<const float> heights);
    std::size_t alignments() const { return span() - std::size_t(d_length); }

    int d_rate;
    std::int64_t d_lead;     ///< Working samples from the training's start to the sync word.
    std::int64_t d_length;   ///< Of the sync word, in working samples.
    std::int64_t d_patience; ///< How long a peak waits for a higher one.
    bool d_chirps;
    double d_threshold, d_quick_threshold = 0;
    std::shared_ptr<correlators> d_word, d_products;
    std::vector<double> d_frequencies; ///< Radians per working sample.
    std::int64_t d_next = 0;
    std::int64_t d_thorough_from = 0; ///< No later alignment has been passed over.
    std::int64_t d_peak = 0;
    float d_height = 0;
};

} // namespace gr::mlse::volterra
