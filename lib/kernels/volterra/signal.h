// SPDX-License-Identifier: GPL-3.0-or-later
// The equalizer's view of its input: working samples, at one or two per symbol, still on the
// carrier.
#pragma once

#include <gnuradio/mlse/kernel/fields.h>

#include <numbers>
#include <span>

namespace gr::mlse::volterra
{

constexpr double two_pi = 2 * std::numbers::pi;

inline sample phasor(double radians)
{
    const double cycles = radians * (1 / two_pi);
    const double part = std::abs(cycles) < 1e15 ? cycles - double(std::int64_t(cycles)) : 0;
    return std::polar(1.F, float(two_pi * part));
}

struct signal_format {
    int rate = 1;       ///< Working samples per symbol.
    double carrier = 0; ///< Cycles per symbol.

    /// The symbol in which a working sample lies, and its place there.
    std::pair<int, int> locate(int index) const
    {
        const int place = rate == 2 && index % 2 != 0 ? 1 : 0;
        return {rate == 2 ? (index - place) / 2 : index, place};
    }

    /// The carrier's phase at a symbol, wrapped.
    double carrier_phase(std::int64_t symbol) const
    {
        const double cycles = carrier * double(symbol);
        return two_pi * (cycles - std::floor(cycles));
    }
};

/// How late the transmitter's symbols come, beside the nominal rate. Both count in symbols.
struct clock_line {
    double symbol = 0, delay = 0; ///< One point of the line.
    double slope = 0;

    double delay_at(double other) const { return delay + slope * (other - symbol); }
    bool operator==(const clock_line&) const = default;
};

/// A place in the stream. The samples around `cursor` are there to be read; those outside the
/// stream are NaN.
struct position {
    const sample* cursor = nullptr;
    std::int64_t symbol = 0;

    position after(std::size_t symbols, int rate) const
    {
        return {cursor + symbols * rate, symbol + std::int64_t(symbols)};
    }
};

/// What brings the input to no offset and unit power.
struct level {
    static constexpr float spike = 64; ///< A power.

    sample offset;
    float gain = 1;

    /// A sample that is not finite, or is eight times the usual size, becomes zero.
    sample operator()(sample raw) const
    {
        const float re = (raw.real() - offset.real()) * gain,
                    im = (raw.imag() - offset.imag()) * gain;
        const bool sane = re * re + im * im < spike;
        return {sane ? re : 0.F, sane ? im : 0.F};
    }
};

double mean_power(std::span<const sample> symbols);

struct moments {
    sample mean;
    double variance = 0;
    bool real = true; ///< No sample has an imaginary part.
};

/// Leaves out spikes and samples that are not finite.
moments measure(std::span<const sample> samples);

/// The level for a run of `symbols` symbols that have the mean power `power`. An offset is
/// removed only if it is larger than random symbols would make it.
level level_for(const moments& input, std::size_t symbols, double power);

} // namespace gr::mlse::volterra
