// SPDX-License-Identifier: GPL-3.0-or-later
// An equalizer with a given list of terms, run a block of symbols at a time.
#pragma once

#include "kernels/volterra/filter/block_loop.h"
#include "kernels/volterra/filter/symbol_loop.h"

namespace gr::mlse::volterra
{

/// Symbols after which the usual feedback holds nothing from before a training.
constexpr std::size_t feedback_start = 12;

/// The output is the sum of each weight times its term, for input and symbols of unit power.
struct model {
    std::vector<term> terms;
    std::vector<sample> weights;
};

/// It has two loops for one sum. The block loop is the faster, and serves when the weights move
/// slowly. The symbol loop does everything, and takes any block that the other declines.
class engine
{
public:
    /// The constellation must outlive the engine and its copies.
    engine(signal_format format, const unit_constellation& constellation)
        : d_format(format), d_constellation(&constellation)
    {
    }

    /// Changes the terms and weights. Past decisions, the level and the loop stay.
    void load(const model& given);
    const model& current() const { return d_model; }
    const std::vector<term>& terms() const { return d_model.terms; }
    signal_format format() const { return d_format; }
    const unit_constellation& constellation() const { return *d_constellation; }
    extent reach() const { return d_reach; }
    void forget_decisions() { d_past.fill(0); }

    /// Equalizes up to `block_size` symbols. `known` holds those that were sent, or is null.
    void run(position at, std::size_t count, const sample* known, adaptation adapt,
             block_result& result);

    /// Moves the loop's frequency towards what a block needed, to at most `limit` from zero.
    void follow_frequency(const block_result& result, double limit);

    level input_level;
    carrier_loop loop;

private:
    signal_format d_format;
    const unit_constellation* d_constellation;
    model d_model;
    extent d_reach;
    std::array<sample, max_lag> d_past{}; ///< The latest decision is last.
    std::optional<block_loop> d_block_loop;
    std::optional<symbol_loop> d_symbol_loop;
};

} // namespace gr::mlse::volterra
