// SPDX-License-Identifier: GPL-3.0-or-later
// An equalizer with a given list of terms, run a block of symbols at a time.
#pragma once

#include "volterra/algebra.h"
#include "volterra/signal.h"
#include "volterra/symbol_loop.h"

namespace gr::mlse::volterra
{

constexpr std::size_t block_size = scratch::block;

/// The output is the sum of each weight times its term, for input and symbols of unit power.
struct model {
    std::vector<term> terms;
    std::vector<sample> weights;
};

struct carrier_loop {
    double phase = 0;     ///< Radians, at the next symbol.
    double frequency = 0; ///< Radians a symbol.
    float gain = 0.1F;
};

struct adaptation {
    float step = 0;
    bool guard = true;
    rls* recursion = nullptr; ///< Takes the place of LMS.
    /// The paper divides each phase error by its symbol's power. That is noisier than the plain
    /// gradient, and pulls against least squares where the phase depends on the amplitude.
    bool weighs_phase = false;
};

struct block_result {
    std::size_t count = 0;
    std::array<sample, block_size> equalized;
    std::array<sample, block_size> symbols; ///< Those fed back: known or decided.
    std::array<std::uint8_t, block_size> indices;
    std::array<double, block_size> phases;
    double correction = 0; ///< All that the loop added to the phase.
    float error = 0;       ///< The mean squared difference of `equalized` and `symbols`.
    float power = 0;       ///< The input's mean power, after `input_level`.
};

class engine
{
public:
    /// The constellation must outlive the engine and its copies.
    engine(signal_format format, slicer& constellation);

    /// Changes the terms and weights. Past decisions, the level and the loop stay.
    void load(const model& given);
    model current() const;
    const std::vector<term>& terms() const { return d_terms; }
    signal_format format() const { return d_format; }
    const slicer& constellation() const { return *d_constellation; }
    extent reach() const { return d_reach; }
    void forget_decisions();

    /// Equalizes up to `block_size` symbols. `known` holds those that were sent, or is null.
    void run(position at, std::size_t count, const sample* known, adaptation adapt,
             block_result& result);

    /// Moves the loop's frequency towards what a block needed, by at most `limit` from zero.
    void follow_frequency(const block_result& result, double limit);

    level input_level;
    carrier_loop loop;

private:
    float take_input(const sample* cursor, int count);
    void derotate_input(int count);
    void recurse(rls& recursion, const complex_lanes* products, const turns& turn, sample error);
    void summarize(const sample* known, std::span<const float> corrections, block_result& result);

    signal_format d_format;
    slicer* d_constellation;
    std::vector<term> d_terms;
    extent d_reach;
    packing d_packing;
    std::vector<float> d_signals;
    std::vector<complex_lanes> d_weights, d_products;
    std::vector<wide> d_regressor;
};

} // namespace gr::mlse::volterra
