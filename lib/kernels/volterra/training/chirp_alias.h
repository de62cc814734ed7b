// SPDX-License-Identifier: GPL-3.0-or-later
// A chirp that comes late looks like one that is off in frequency. Only its two ends tell them
// apart.
#pragma once

#include "kernels/volterra/signal.h"
#include "sync/sync_word.h"

namespace gr::mlse::volterra
{

struct chirp_place {
    std::int64_t delay; ///< Symbols.
    double frequency;   ///< Radians per symbol.
    double likeness;    ///< The share of the samples' amplitude there that is the chirp's.
};

struct chirp_search {
    mlse::sync_word::alias alias;
    signal_format format;
    double max_cfo;
    symbol_range delays;            ///< Those to try, which include 0.
    std::optional<double> expected; ///< The delay at which it is said to be.
};

/// The alias that matches the whole chirp best. A good part of the chirp must lie under the one at
/// `cursor`.
chirp_place place_chirp(std::span<const sample> chirp, const sample* cursor,
                        const chirp_search& how);

} // namespace gr::mlse::volterra
