// SPDX-License-Identifier: GPL-3.0-or-later
// Turns what the detector decided into what the user asked for, where the two differ: it joins the
// parts of staggered symbols, and takes the steps between differentially encoded ones.
#pragma once

#include "core/symbol_writer.h"
#include "sync/signal_model.h"

namespace gr::mlse
{

/// A staggered symbol from the estimates of its two parts, of which the first is symbol `first`.
sample joined(std::int64_t first, const sample* parts);

class symbol_mapper
{
public:
    explicit symbol_mapper(const signal_model& signal);

    static bool is_needed(const signal_model& signal)
    {
        return signal.config.staggered || signal.config.differential;
    }

    /// The next run follows these symbols, one of the user's, which have unit scale and no
    /// rotation. They start at symbol `first`, and are taken to be certain.
    void follow(std::int64_t first, std::span<const sample> before);
    /// The symbol after the last run, if there was one since `follow`.
    std::int64_t next() const { return d_next; }

    /// The run starts at symbol `first`. Its LLRs are for `detector_labels`, and its estimates are
    /// at unit scale.
    void write(std::int64_t first, const symbol_run& run, symbol_writer& writer, placement place,
               output& out);

private:
    /// The log-likelihood of each of the user's points, from the LLRs of its parts.
    void weigh_points(std::int64_t first, std::span<const float> llrs,
                      std::vector<float>& out) const;
    std::uint8_t index_of(std::int64_t first, const std::uint8_t* parts) const;
    void weigh_steps(std::uint8_t index);
    void add_llrs(const symbol_writer& writer, std::span<const float> weights);

    const signal_model& d_signal;
    std::size_t d_alphabet, d_parts;
    std::vector<std::uint8_t> d_detector_labels;
    std::vector<std::uint8_t> d_joined; ///< The point of each pair of levels.

    std::int64_t d_next = 0;
    std::uint8_t d_last = 0;
    std::vector<float> d_weights, d_last_weights, d_step_weights, d_llrs;
    std::vector<std::uint8_t> d_indices;
    std::vector<sample> d_estimates;
};

} // namespace gr::mlse
