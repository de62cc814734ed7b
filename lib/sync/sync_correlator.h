// SPDX-License-Identifier: GPL-3.0-or-later
// Correlates a stretch of the stream with the sync word, at any level and over one band of carrier
// offsets. A strength is a squared correlation over what chance would give at that place.
//
// Near the carrier it tries each frequency. That would cost too much over the whole band, so there
// it correlates products of samples a few symbols apart, which no offset changes but in phase, and
// looks for the frequency only where those match.
#pragma once

#include "sync/beam_former.h"
#include "sync/word_correlator.h"

namespace gr::mlse
{

struct correlation_peak {
    std::int64_t position = 0; ///< Of the first training symbol's strongest path.
    double frequency = 0;      ///< Radians per working sample.
    float strength = 0;
    bool narrow = false;              ///< As in `sync_state`.
    beam through;                     ///< Null for the first antenna as it is.
    std::optional<std::int64_t> hint; ///< The position near which it was looked for, if any.

    /// Reads the stream at the peak's frequency, as it was read to find the peak.
    sync_state tuning(sample dc) const;
};

class sync_correlator
{
public:
    explicit sync_correlator(const signal_model& signal);

    /// The positions that one `load` serves, and the position up to which it reads.
    std::int64_t hop() const { return d_hop; }
    std::int64_t reads_to(std::int64_t first) const
    {
        return first - d_lead + std::int64_t(d_fft.size()) + margin;
    }

    /// The positions that it transforms.
    symbol_range window(std::int64_t first) const
    {
        return {first - d_lead, reads_to(first) - margin};
    }

    /// Takes the samples about this frequency. Returns false if they are silent.
    bool load(sampler& source, std::int64_t first, double frequency, const beam& through);
    /// Whether a narrow part of their spectrum holds much of their power.
    bool has_spectral_peak();

    std::int64_t position_of(std::int64_t index) const { return d_origin.position + index; }

    /// The strength at each position, at the best of the frequencies near the carrier.
    std::span<const float> coherent();
    std::size_t frequencies() const { return d_frequencies.size(); }
    correlation_peak coherent_peak(std::int64_t index) const;

    /// The sum of so many strengths at each position, whatever the frequency.
    static constexpr std::int64_t differential_lags = 3;
    std::span<const float> differential(std::int64_t lags = differential_lags);

    /// The best frequency from `low` to `high` of the loaded one, at or beside this position. Its
    /// strength is that of `resolved_symbols()` symbols.
    correlation_peak resolve(std::int64_t index, double low, double high);
    std::int64_t resolved_symbols() const { return std::ssize(d_part) / d_signal.sps; }

private:
    static constexpr std::int64_t margin = 32; ///< For the sampler's filters.

    sync_correlator(const signal_model& signal, std::span<const sample> word);

    void add_frequencies();
    void add_products(std::span<const sample> word);
    void measure_power();
    void remove_carrier();
    bool read(sampler& source, const sync_state& sync);

    const signal_model& d_signal;
    std::int64_t d_length; ///< Of the shaped word, in samples.
    std::int64_t d_lead;   ///< From its first sample to the training's first symbol.
    fft<float> d_fft;
    std::int64_t d_hop;
    std::vector<double> d_frequencies;
    word_correlator d_word;
    std::vector<word_correlator> d_products; ///< At each lag.
    std::int64_t d_band = 0; ///< Bins on each side of 0 that hold nearly all of the word.
    std::vector<float> d_passband;
    std::vector<sample> d_part; ///< The word's middle, short enough that no drift spoils it.
    std::int64_t d_part_first = 0;
    fft<float> d_part_fft;

    correlation_peak d_origin;
    bool d_is_level = false; ///< No part of the samples is much louder than another.
    std::vector<sample> d_samples, d_spectrum;
    std::vector<float> d_levels, d_inverse_power, d_strength, d_strongest, d_differential;
};

} // namespace gr::mlse
