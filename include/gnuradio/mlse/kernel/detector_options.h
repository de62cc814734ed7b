// SPDX-License-Identifier: GPL-3.0-or-later
// Choosing a sequence detector, and the code that it decodes.
#pragma once

#include <gnuradio/mlse/kernel/fields.h>

namespace gr::mlse
{

/// A finite-state encoder. Both tables are read at `state * inputs + input`.
struct trellis_code {
    unsigned inputs = 0;
    unsigned symbols_per_step = 1;
    std::vector<std::int32_t> next_state;
    std::vector<std::uint8_t> symbols; ///< `symbols_per_step` indices of points for each entry.

    unsigned states() const { return unsigned(next_state.size()) / inputs; }
};

struct detector_options {
    std::string name = "viterbi"; ///< One of `detector_names()`.
    /// The most states of rsse or efdfa, the code's included. Unset, like `paths`, it is chosen
    /// from the constellation, the channel and the code.
    std::optional<unsigned> states;
    /// In place of `states`: for each past symbol, newest first, the state holds its subset after
    /// this many halvings of the constellation.
    std::vector<std::int32_t> partition;
    std::optional<unsigned> paths;  ///< Of the M-algorithm.
    std::optional<unsigned> future; ///< The estimated symbols that EFDFA weighs. Unset: all.
    /// Viterbi's LLRs compare the best paths, "max_log", or the sums over all paths, "bahl".
    std::string llr_algorithm = "max_log";
};

} // namespace gr::mlse
