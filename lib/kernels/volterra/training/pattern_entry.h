// SPDX-License-Identifier: GPL-3.0-or-later
// Finds where in the training a stream begins, as the capture of a looped pattern does.
#pragma once

#include "kernels/volterra/training/acquisition.h"

namespace gr::mlse::volterra
{

struct pattern_entry {
    std::size_t offset = 0; ///< The symbol of the training that comes first.
    /// Those that follow from there, and on through the training's start if it loops.
    std::vector<sample> symbols;
    int cursor = 0; ///< The working sample of the first.
};

/// The symbols that `find_offset` reads, for a training of this length.
std::size_t entry_word_length(std::size_t training);

/// The symbol of the training at which the stream seems to begin, if that is not the first.
std::optional<std::size_t> find_offset(std::span<const sample> training, const sample* stream,
                                       signal_format format, double max_cfo);

/// Checks an offset on the stream's first `length` symbols, and fills in what was `seen` there.
std::optional<pattern_entry> confirm_entry(std::span<const sample> training, std::size_t offset,
                                           std::size_t length, const sample* stream,
                                           signal_format format, double max_cfo,
                                           correlation_peak& seen);

} // namespace gr::mlse::volterra
