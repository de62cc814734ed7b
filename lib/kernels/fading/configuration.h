// SPDX-License-Identifier: GPL-3.0-or-later
// A checked configuration, with every choice that was left open made.
#pragma once

#include "dsp/resampler.h"

#include <gnuradio/mlse/kernel/asa.h>

namespace gr::mlse::fading
{

constexpr unsigned max_order = 16;
constexpr unsigned max_alphabet = 64, max_antennas = 16;
constexpr std::size_t block_symbols = 256; ///< Searched with one model of the channel.
constexpr std::size_t held_symbols = 32;   ///< The least that follow a symbol before its decision.

/// How a path's samples are predicted. Each has a file, named `<kind>_metric.cc`.
enum class metric_kind {
    predictor, ///< Flat fading of PSK at one sample per symbol: one predictor serves every path.
    table,     ///< The paper's: a filter for each word of digits.
    kalman,    ///< A Kalman filter on each path, for links whose table would be too large.
};

enum class spectrum_shape { jakes, flat, gaussian };

/// A path of the channel, which fades independently of the others.
struct ray {
    double power;              ///< They sum to 1.
    std::vector<sample> pulse; ///< As it arrives; symbols have unit mean energy.
};

/// A path of the search is a sequence of digits. No metric can tell it from the rotations that map
/// the constellation onto itself, so a digit holds a step between those rotations, and not a phase.
///
/// Symbols and digits are numbered `orbit * fold + phase`, where an orbit is the points that are
/// rotations of one. PSK has one orbit. With no symmetry, a digit is simply a point.
struct configuration {
    /// Throws std::invalid_argument if the configuration is bad.
    explicit configuration(asa_config config);

    /// Takes settings that differ only in what may change in a stream. Throws if they are bad.
    void update(const asa_config& config);

    /// The digits on which the prediction of one symbol's samples depends.
    unsigned word_digits(unsigned prediction_order) const;
    std::uint64_t mask(unsigned digits) const { return (std::uint64_t{1} << bits * digits) - 1; }
    std::uint8_t next_symbol(unsigned symbol, unsigned digit) const
    {
        return successors[symbol * alphabet + digit];
    }

    bool psk() const { return fold == alphabet; }
    bool symmetric() const { return fold > 1; }
    bool differential() const { return psk() && given.pilots.empty(); }
    bool one_predictor() const { return kind == metric_kind::predictor; }
    bool follows_clock() const { return given.sps > 1; }
    /// Whether this is the `selective` of another configuration.
    bool learns_profile() const { return decimator.has_value(); }
    /// What a DC offset of the input is multiplied by, as searched. It is 1 if the matched filter
    /// removes DC, since nothing is then known of the input's.
    sample dc_gain() const;
    bool soft() const { return given.format.kind == output_kind::llr; }
    /// Whether the margin follows the power of the last few samples.
    bool adaptive_margin() const
    {
        return given.pruning == pruning_rule::asa || given.pruning == pruning_rule::asa_df;
    }

    asa_config given;

    unsigned alphabet;
    unsigned bits;     ///< That hold one digit.
    unsigned fold = 1; ///< The rotations that map the points onto themselves.
    /// The point of each symbol. For PSK it is the unit phasor, and the first is 1.
    std::vector<sample> digit_values;
    std::vector<sample> digit_steps; ///< The unit phasor of each digit's step.
    std::vector<std::uint8_t> index_of_symbol;
    std::vector<std::uint8_t> pilot_symbols;

    metric_kind kind = metric_kind::table;
    spectrum_shape spectrum = spectrum_shape::jakes;
    unsigned sps = 1;                   ///< As searched.
    std::vector<sample> matched_filter; ///< If not empty, it brings the input to that rate,
    std::optional<resampler> decimator; ///< and so does this.
    double skipped = 0;    ///< Input samples from a pulse's start to the first that is searched.
    std::vector<ray> rays; ///< Their pulses are equally long.
    double leakage = 0; ///< The power per sample of the pulses' faint ends, which count as noise.

    unsigned order = 0;
    unsigned memory = 0;
    std::size_t max_survivors = 0;

    /// If the delay profile is left open: the link as it is searched when it proves not to be flat.
    std::shared_ptr<configuration> selective;

private:
    void read_points();
    void read_pilots();
    void read_channel();
    void choose_order();
    void choose_states();

    // These are in rays.cc.
    void read_pulse();
    void trim_pulses();
    void become_selective();

    std::vector<std::uint8_t> successors;
};

} // namespace gr::mlse::fading
