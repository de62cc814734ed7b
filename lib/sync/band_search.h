// SPDX-License-Identifier: GPL-3.0-or-later
// Finds where in a window's spectrum a signal of unknown symbols lies, and then its symbol clock.
#pragma once

#include "dsp/fft.h"
#include "sync/sampler.h"

namespace gr::mlse
{

/// A pulse that the transmitter may be using.
struct pulse_guess {
    pulse_guess(std::vector<float> shape, std::int64_t sps);

    /// Its power spectrum has this many bands for a cycle per symbol, the first at 0.
    static constexpr std::int64_t resolution = 16;
    std::vector<float> taps, power;
};

std::vector<pulse_guess> pulse_guesses(const signal_model& signal);

struct band {
    const pulse_guess* pulse;
    double offset; ///< Cycles per symbol, from the frequency loaded.
    double gain;   ///< The density that its matched filter passes, over the mean.
};

struct symbol_clock {
    double delay = 0; ///< Of the first symbol, as a share of one.
    double rate = 1;  ///< The symbols' spacing, over the nominal.
    double score = 0; ///< The log of the odds against chance.
};

class band_search
{
public:
    /// `length` is in symbols, and a power of two.
    band_search(const signal_model& signal, std::span<const pulse_guess> pulses,
                std::int64_t length);

    /// Takes the window that starts at index 0, and sets the gain, and `narrow` if that is needed.
    /// Returns false if it is silent.
    bool load(sampler& source, sync_state& sync);

    /// The bands from `low` to `high` that stand out from white noise, the likeliest first.
    std::vector<band> bands(double low, double high) const;

    /// The frequency of a tone that holds much of the power, in radians per sample.
    std::optional<double> tone() const;

    /// Filters for this band. Returns the least kurtosis at four timing phases of the nominal
    /// clock, and makes that phase the clock's.
    float select(const band& chosen, symbol_clock& nominal);

    /// The likeliest clocks in the selected band.
    std::vector<symbol_clock> clocks();

private:
    static constexpr std::int64_t fine = 4; ///< Samples per symbol after the filter.

    std::vector<symbol_clock> clocks_from_envelope();
    std::vector<symbol_clock> clock_from_square();

    const signal_model& d_signal;
    std::span<const pulse_guess> d_pulses;
    std::int64_t d_length;
    fft<float> d_fft, d_fine_fft, d_line_fft;
    std::vector<std::vector<sample>> d_responses; ///< Of each pulse's matched filter.
    std::vector<sample> d_spectrum, d_filtered, d_phase;
    std::vector<float> d_bands, d_power;
};

} // namespace gr::mlse
