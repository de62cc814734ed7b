// SPDX-License-Identifier: GPL-3.0-or-later
// Choosing a detector by name.
#pragma once

#include <gnuradio/mlse/kernel/detector.h>

namespace gr::mlse
{

struct detector_options {
    std::string name = "viterbi"; ///< "viterbi", "rsse", "efdfa" or "m_algorithm".
    /// The most states of rsse or efdfa, the code's included. Unset: 16 for rsse, and for efdfa the
    /// fewest that suit the output.
    std::optional<unsigned> states;
    /// In place of `states`: for each past symbol, newest first, the state holds its subset after
    /// this many halvings of the constellation.
    std::vector<std::int32_t> partition;
    unsigned paths = 8;             ///< Of the M-algorithm.
    std::optional<unsigned> future; ///< The estimated symbols that EFDFA weighs. Unset: all.
};

/// Throws std::invalid_argument if the options are bad or the detector cannot do the task.
std::unique_ptr<detector> make_detector(const detector_options& options, const detector_task& task);

} // namespace gr::mlse
