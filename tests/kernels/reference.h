// SPDX-License-Identifier: GPL-3.0-or-later
// Textbook detectors in double precision, against which the fast ones are judged.
#pragma once

#include "signals.h"

/// Symbols sent through `taps` with silence before and after, and all that was received.
struct burst {
    samples points, taps;
    indices sent;
    samples received;
    float noise;
};

/// The energy of the received samples that these symbols leave unexplained.
double residue(const burst& given, const indices& symbols);

/// The least residue of any sequence, by dynamic programming.
double least_residue(const burst& given);

/// Max-log ln P(1)/P(0) for each bit of each index, most significant first.
std::vector<double> bit_llrs(const burst& given);

/// A search that extends each survivor by each point. Of those that agree in their newest `merged`
/// symbols it keeps the best, and of the rest the best `paths`.
indices survivor_search(const burst& given, unsigned merged, std::size_t paths);
