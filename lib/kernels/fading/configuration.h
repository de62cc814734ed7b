// SPDX-License-Identifier: GPL-3.0-or-later
// A checked configuration, with every choice that was left open made.
#pragma once

#include <gnuradio/mlse/kernel/asa.h>

namespace gr::mlse::fading
{

constexpr unsigned max_order = 16;
constexpr std::size_t block_symbols = 256; ///< Searched with one model of the channel.
constexpr std::size_t held_symbols = 32;   ///< The least that follow a symbol before its decision.

/// A path is a sequence of digits. For PSK a digit is a phase step, since no metric can tell a path
/// from its rotations. For other constellations it is the index of a point.
struct configuration {
    /// Throws std::invalid_argument if the configuration is bad.
    explicit configuration(asa_config config);

    /// The digits on which the prediction of one symbol's samples depends.
    unsigned word_digits(unsigned prediction_order) const;
    std::uint64_t mask(unsigned digits) const { return (std::uint64_t{1} << bits * digits) - 1; }

    bool differential() const { return psk && given.pilots.empty(); }
    bool soft() const { return given.format.kind == output_kind::llr; }
    /// Whether the margin follows the power of the last few samples.
    bool adaptive_margin() const
    {
        return given.pruning == pruning_rule::asa || given.pruning == pruning_rule::asa_df;
    }

    asa_config given;

    unsigned alphabet;
    unsigned bits; ///< That hold one digit.
    bool psk = false;
    /// For PSK, the unit phasor of each step; otherwise the points.
    std::vector<sample> digit_values;
    /// For PSK a symbol counts steps from the first point; otherwise it is the digit.
    std::vector<std::uint8_t> index_of_symbol;
    std::vector<std::uint8_t> pilot_symbols;

    /// Flat fading of PSK at one sample per symbol, where one predictor serves every path.
    bool one_predictor = false;
    std::vector<sample> matched_filter; ///< If not empty, it brings the input to that rate.
    std::size_t skipped = 0;            ///< Samples of the pulse's faint start that are left out.
    unsigned sps = 1;                   ///< As searched.
    std::vector<sample> pulse;          ///< As searched; symbols have unit mean energy.
    double leakage = 0; ///< The power per sample of the faint ends, which count as noise.
    std::vector<double> path_powers; ///< They sum to 1.

    unsigned order = 0;
    unsigned memory = 0;
    std::size_t max_survivors = 0;

private:
    void read_points();
    void read_pilots();
    void read_channel();
    void read_pulse();
    void trim_pulse();
    void choose_order();
    void choose_states();
};

} // namespace gr::mlse::fading
