// SPDX-License-Identifier: GPL-3.0-or-later
// What the fading and the places of the known symbols allow: a chunk's length, the rows that its
// fit reads, and the fastest fading that the fit may assume.
#pragma once

#include "kernels/receiver/link/symbol_timeline.h"

namespace gr::mlse
{

/// A quick pass follows the carrier, the clock and the gain, but learns no shapes and never
/// repeats.
enum class effort { quick, full };

/// Symbols. A longer chunk would save no time.
constexpr std::int64_t longest_chunk = 2048;
/// The most symbols that a quick fit reaches back for known ones.
constexpr std::int64_t farthest_anchor = 400;
/// Symbols past the planned ones whose interference the equalizer still allows for.
constexpr std::int64_t unplanned = 6;

/// The symbols of a chunk that starts at `first`, after so many have been `seen`.
std::int64_t length_for_fading(const path_model& model, const symbol_timeline& timeline,
                               std::int64_t first, std::int64_t seen, effort chosen);

/// The rows that a pass over these symbols reads. Only the symbols `sent` are sure to be there.
symbol_range rows_about(const path_model& model, const symbol_timeline& timeline,
                        symbol_range symbols, symbol_range sent, std::int64_t patience,
                        effort chosen);

/// Bounds the model's spread by its usual step, if it has one yet. Returns whether the known
/// symbols about these are far apart.
bool limit_spread(path_model& model, const symbol_timeline& timeline, symbol_range symbols,
                  std::optional<double> usual_step);

} // namespace gr::mlse
